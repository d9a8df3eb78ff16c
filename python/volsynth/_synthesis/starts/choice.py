"""Choosing what the first level starts from: noise, or the bodies whose sections are most like the exemplar's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volsynth._core import machine
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.job import Job
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._exemplar.picture import Picture, all_pixels
from ..encodings.depth import GreySplit
from ..fields.problem import Problem
from .base import Bodies
from .blobs import Blobs
from .bundles import Bundles
from .cells import Cells
from .evidence import as_weights, excess_of_noise, shows_bodies
from .fibres import Fibres
from .fitting import Candidate, fit
from .lamellae import Lamellae
from .polyhedra import Polyhedra
from .sections import Sections
from .spheres import Dispersed, Spheres
from .spheroids import Needles, Plates
from .webs import Webs

_KINDS: tuple[type[Bodies], ...] = (
    Spheres,
    Dispersed,
    Polyhedra,
    Cells,
    Plates,
    Needles,
    Fibres,
    Bundles,
    Webs,
    Lamellae,
)
_NAMED: tuple[type[Bodies], ...] = (*_KINDS, Blobs)
STARTS = ("auto", "noise", *dict.fromkeys(kind.name for kind in _NAMED))
# Bodies cannot be fitted to a picture whose area is less than this many times the square of its `Sections.length`.
_FEWEST_FEATURES = 16


class Start(NamedTuple):
    bodies: Bodies | None = None
    """None stands for noise."""
    correlations: Sequence[float] = ()
    """Each channel's correlation with the depth in the bodies."""
    weight: float = 1.0
    """How likely this start is, given the sections. The weights of all that were compared sum to 1."""
    network: int | None = None
    """A phase that is joined in 3D, however far apart its sections stand."""

    @property
    def name(self) -> str:
        return self.bodies.name if self.bodies else "noise"


def choose_starts(problem: Problem, asked: str, job: Job) -> list[Start]:
    """The starts that the setting `asked` and the sections allow, the likeliest first."""
    refuse_clashes({Use.ORIENTATION: problem.orientation, Use.BODY_START: asked not in ("auto", "noise")})
    is_open = asked in ("auto", "noise")
    kinds = _possible_kinds(problem) if is_open else [kind for kind in _NAMED if kind.name == asked]
    # Even from noise, only a fit tells separate particles from the sections of a network of fibres.
    if not kinds or (asked == "noise" and not problem.seems_separate):
        return [Start()]
    split = GreySplit.at_otsu(problem.pictures) if problem.labels is None else None
    labels = problem.labels or tuple(picture.map(split.labels) for picture in problem.pictures if split)
    phases = all_pixels(labels)[0]
    counts = np.bincount(phases, minlength=2)
    # Of two phases, one set of statistics serves both. Of more, trying every kind on each would take too long.
    tried = [1] if len(counts) == 2 else np.argsort(-counts, kind="stable")[: 2 if is_open else None].tolist()
    shown = [Sections(problem, labels, phase, job.workers) for phase in tried]
    candidates = [one for sections in shown for one in _candidates(sections, kinds, len(counts) == 2)]
    if not candidates and is_open:
        return [Start()]
    if not candidates:
        raise ValueError(
            f"start={asked} needs an exemplar that is several bodies wide, to fit their size and shape; use a larger "
            "crop, or start=noise"
        )
    with machine.serial_blas():
        # Lamellae that are far worse than blobs cannot beat noise, so fine layers need wait no longer.
        bodies_left, blobs = fit(job, candidates, 0 if is_open and not shows_bodies(problem) else math.inf)
    fitted = [*bodies_left] + [blobs] * (is_open and shows_bodies(problem))
    starts = [_as_start(one, problem.pictures, phases) for one in fitted] + [Start()] * is_open
    weights = as_weights([one.excess for one in fitted] + [excess_of_noise(problem, fitted, blobs)] * is_open)
    starts = [starts[rank]._replace(weight=float(weights[rank])) for rank in np.argsort(-weights, kind="stable")]
    if asked == "noise":
        return [Start(network=starts[0].network)]
    if bodies := starts[0].bodies:
        way_out = f", the best match of the sections (weight {starts[0].weight:.2f}; set start=noise to do without)"
        note(f"start: {bodies.name} of radius {bodies.radius:.2g} px{way_out * (asked == 'auto')}")
    return starts


def _possible_kinds(problem: Problem) -> list[type[Bodies]]:
    kinds = _KINDS if shows_bodies(problem) else [Lamellae]
    return [kind for kind in kinds if problem.symmetry in kind.symmetries and not problem.orientation]


def _candidates(sections: Sections, kinds: list[type[Bodies]], with_rest: bool) -> list[Candidate]:
    """Each kind as the phase that the sections show, and `with_rest` as the other phase too."""
    if not 0 < sections.fraction < 1 or sections.area < _FEWEST_FEATURES * sections.length**2:
        return []
    shares = {True: sections.fraction} | ({False: 1 - sections.fraction} if with_rest else {})
    pairs = [(kind, is_phase) for is_phase in shares for kind in kinds]
    fitting = [(kind, is_phase) for kind, is_phase in pairs if kind.fills[0] <= shares[is_phase] <= kind.fills[1]]
    return [Candidate(kind, sections, is_phase) for kind, is_phase in fitting or pairs]


def _as_start(candidate: Candidate, pictures: tuple[Picture, ...], phases: Array) -> Start:
    phase = candidate.sections.phase if candidate.is_phase else 0
    inside, channels = phases == phase, all_pixels(pictures)
    contrasts = np.array([one[inside].mean() - one[~inside].mean() for one in channels]) / (channels.std(1) + 1e-9)
    bodies = candidate.bodies(candidate.sections.scale)
    correlations = (contrasts / (np.abs(contrasts).max() + 1e-12)).tolist()
    return Start(bodies, correlations, network=phase if bodies.is_network else None)
