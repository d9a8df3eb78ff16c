"""The constants of `optimize`, by kind of job. Triples are for the finest level, the next, and all coarser ones."""

from dataclasses import dataclass

from ..._fields.problem import Problem


@dataclass(frozen=True)
class Tuning:
    sweeps: tuple[float, float, float]
    """Times `iterations`."""
    sigma: float
    """Of the vote. A wide one joins fringes, and a narrow one keeps small particles round."""
    diversity: tuple[float, float, float]
    """Strong prices keep ordered and disordered regions in proportion, but roughen particles and turn curved layers
    off their course. A coarse level has few patches, and fast prices swing to and fro there."""
    most_gain: tuple[float, float, float]
    """The limit of the filter between sweeps. Its overshoot rings, which breaks fringes soonest."""


_PATCHY_LAYERS = Tuning((1, 1.6, 3), 3.0, (1.2, 0.3, 0.3), (1.46, 1.46, 1.46))
# With no disordered regions to keep in proportion, strong prices would only lengthen the fringes.
_ORDERLY_LAYERS = Tuning((1, 1.6, 3.3), 3.0, (1.1, 0.3, 0.2), (1.6, 1.46, 1.46))
_ORDERLY_FROM = 0.7
_CURVED = Tuning((1, 2, 3), 4.0, (0.25, 0.25, 0.25), (1.46, 1.46, 1.46))
_ISOTROPIC = Tuning((1, 0.85, 2.6), 1.8, (0.5, 0.3, 0.2), (2.2, 1.7, 1.7))
# Images, separate views, and known voxels, whose edge would ring under a stronger filter.
_OTHER = Tuning((1, 1.5, 3), 2.0, (0.5, 0.3, 0.3), (1.8, 1.8, 1.8))


def tuning(problem: Problem) -> Tuning:
    """For the finest level's `problem`."""
    if problem.orientation:
        return _CURVED
    if problem.symmetry == "layered":
        return _ORDERLY_LAYERS if problem.alignment >= _ORDERLY_FROM else _PATCHY_LAYERS
    return _ISOTROPIC if problem.symmetry and not problem.known else _OTHER
