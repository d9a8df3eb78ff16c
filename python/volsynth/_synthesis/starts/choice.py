"""Choosing what the first level starts from: noise, or bodies that are fitted to the sections."""

from typing import NamedTuple

import numpy as np

from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.job import Job
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._exemplar.outlines import find_outlines
from volsynth._exemplar.picture import Picture, all_pixels
from ..encodings.depth import GreySplit
from ..fields.problem import Problem
from .base import Bodies, OutlinedBodies
from .fibres import Fibres
from .lamellae import Lamellae
from .spheres import Spheres

_KINDS: tuple[type[OutlinedBodies], ...] = (Spheres, Fibres)
STARTS = ("auto", "noise", *(kind.name for kind in _KINDS))
# Fewer whole bodies than this give no reliable size.
_FEWEST_BODIES = 5


class Start(NamedTuple):
    bodies: Bodies
    correlations: Array
    """Each channel's correlation with the depth in the bodies."""


def choose_start(problem: Problem, start: str, job: Job) -> Start | None:
    """Fit the bodies that the setting `start` asks for. None stands for noise."""
    refuse_clashes({Use.ORIENTATION: problem.orientation, Use.BODY_START: start not in ("auto", "noise")})
    if start == "noise" or problem.orientation:
        return None
    if start == "auto" and (lamellae := Lamellae.find(problem)):
        note(f"start: lamellae {4 * lamellae.radius:.3g} px apart, in domains (set start=noise to do without)")
        return Start(lamellae, np.corrcoef(all_pixels(problem.pictures)).reshape(problem.channels, -1)[0])
    # A section through a 3D arrangement is no better a start for an image than noise is.
    if start == "auto" and (problem.labels is None or problem.is_image):
        return None
    split = GreySplit.at_otsu(problem.pictures) if problem.labels is None else None
    labels = problem.labels or tuple(picture.map(split.labels) for picture in problem.pictures if split)
    phases = all_pixels(labels)[0]
    shown = [(phase, find_outlines(labels, phase)) for phase in range(phases.max() + 1)]
    fitting = [
        (kind.judge(outlines)[1], kind, phase, outlines)
        for phase, outlines in shown
        for kind in _KINDS
        if len(outlines) >= _FEWEST_BODIES and (kind.judge(outlines)[0] if start == "auto" else kind.name == start)
    ]
    if not fitting:
        if start == "auto":
            return None
        raise ValueError(
            f"start={start} needs at least {_FEWEST_BODIES} whole bodies of 12 pixels or more in the exemplar, to fit "
            "their size; use a larger crop, or start=noise"
        )
    _, kind, phase, outlines = max(fitting, key=lambda fit: fit[0])
    bodies = kind.fit(outlines, float(np.mean(phases == phase)), problem, job)
    way_out = " (set start=noise to do without)" * (start == "auto")
    note(f"start: {kind.name} of radius {bodies.radius:.2g} px, fitted to {len(outlines)} in the sections{way_out}")
    return Start(bodies, _correlations(problem.pictures, phases == phase))


def _correlations(pictures: tuple[Picture, ...], inside: Array) -> Array:
    """How far each channel follows the bodies, relative to the channel that follows them best."""
    channels = all_pixels(pictures)
    found = np.array([values[inside].mean() - values[~inside].mean() for values in channels]) / (channels.std(1) + 1e-9)
    return np.asarray(found / (np.abs(found).max() + 1e-12))
