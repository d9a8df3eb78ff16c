"""Choosing what the first level starts from: noise, or bodies that are fitted to the sections."""

import numpy as np

from volsynth._core.job import Job
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._exemplar.outlines import Outlines, domain_size, find_outlines, local_alignment
from volsynth._exemplar.period import dominant_wave
from volsynth._exemplar.picture import Picture, all_pixels
from ..encodings.depth import GreySplit
from ..fields.grid import PLANES
from ..fields.problem import Problem
from .base import Bodies
from .fibres import Fibres
from .lamellae import Lamellae
from .spheres import Spheres

STARTS = ("auto", "noise", "spheres", "fibres")
# Fewer whole bodies than this give no size to speak of.
_FEWEST_BODIES = 5


def choose_start(problem: Problem, start: str, job: Job) -> tuple[Bodies, Array] | None:
    """The bodies to start from, and each channel's correlation with their depth; None to start from noise."""
    if start == "noise" or (start == "auto" and problem.orientation):
        return None
    if problem.orientation:
        raise ValueError(f"start={start} cannot follow an orientation, which bends layers; leave the start at auto")
    if start == "auto" and (lamellae := _lamellae(problem)):
        note(f"start: lamellae {4 * lamellae.radius:.3g} px apart, in domains (set start=noise to do without)")
        return lamellae, np.corrcoef(all_pixels(problem.pictures)).reshape(problem.channels, -1)[0]
    # A section through a 3D arrangement is no better a start for an image than noise is.
    if start == "auto" and (problem.labels is None or problem.is_image):
        return None
    split = GreySplit.at_otsu(problem.pictures) if problem.labels is None else None
    labels = problem.labels or tuple(picture.map(split.labels) for picture in problem.pictures if split)
    phases = all_pixels(labels)[0]
    shown = [(phase, find_outlines(labels, phase)) for phase in range(phases.max() + 1)]
    fitting = [
        (_likeness(kind, outlines), kind, phase, outlines)
        for phase, outlines in shown
        for kind in ("spheres", "fibres")
        if len(outlines) >= _FEWEST_BODIES and (kind == start or (start == "auto" and _is_clear(kind, outlines)))
    ]
    if not fitting:
        if start == "auto":
            return None
        raise ValueError(
            f"start={start} needs at least {_FEWEST_BODIES} whole bodies of 12 pixels or more in the exemplar, to fit "
            "their size; use a larger crop, or start=noise"
        )
    _, kind, phase, outlines = max(fitting, key=lambda fit: fit[0])
    fraction = float(np.mean(phases == phase))
    if kind == "spheres":
        bodies: Bodies = Spheres(outlines, fraction, job)
    else:
        bodies = Fibres(outlines, fraction, _picture_axes(problem), problem.symmetry)
    way_out = " (set start=noise to do without)" * (start == "auto")
    note(f"start: {kind} of radius {bodies.radius:.2g} px, fitted to {len(outlines)} in the sections{way_out}")
    return bodies, _correlations(problem.pictures, phases == phase)


def _is_clear(kind: str, outlines: Outlines) -> bool:
    if kind == "spheres":
        return outlines.are_round or outlines.are_cells
    return outlines.are_fibres


def _likeness(kind: str, outlines: Outlines) -> float:
    """Which phase to take if several qualify: the one with the most discs, or the most ellipses."""
    return outlines.round_share if kind == "spheres" else outlines.median(outlines.fill)


def _correlations(pictures: tuple[Picture, ...], inside: Array) -> Array:
    """How far each channel follows the bodies, relative to the channel that follows them best."""
    channels = all_pixels(pictures)
    found = np.array([values[inside].mean() - values[~inside].mean() for values in channels]) / (channels.std(1) + 1e-9)
    return np.asarray(found / (np.abs(found).max() + 1e-12))


def _picture_axes(problem: Problem) -> Array:
    """For each picture, the field steps along its rows, down its columns and out of its plane."""
    planes = [PLANES[problem.planes_of(index)[0]] for index in range(len(problem.pictures))]
    return np.array([[one.step(0, 1), one.step(1, 0), np.cross(one.step(0, 1), one.step(1, 0))] for one in planes])


def _lamellae(problem: Problem) -> Lamellae | None:
    """Fine layers that keep one direction over a few periods, and none over the whole picture.

    The coarse levels cannot show such layers, so from noise their domains would be no larger than a patch.
    """
    if problem.symmetry != "isotropic" or problem.known:
        return None
    tiles = problem.main.channel(0).tiles(256, 1 << 17)
    period, sample = dominant_wave(tiles[:, 0]), [Picture.of(tile) for tile in tiles]
    if period < 2.5 or problem.alignment >= 0.2 or local_alignment(sample, period) < 0.45:
        return None
    return Lamellae(period, domain_size(sample, period))
