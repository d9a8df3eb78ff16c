"""The constants of `optimize`, by kind of job. Triples are for the finest level, the next, and all coarser ones."""

from dataclasses import dataclass

from .._problem import Problem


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


_LAYERED = Tuning((1, 1.6, 3), 3.0, (1.0, 0.3, 0.2), (1.6, 1.46, 1.46))
_CURVED = Tuning((1, 2, 3), 4.0, (0.25, 0.25, 0.25), (1.46, 1.46, 1.46))
_OTHER = Tuning((1, 0.85, 2.6), 1.8, (0.5, 0.3, 0.2), (2.2, 1.7, 1.7))


def tuning(problem: Problem) -> Tuning:
    return _CURVED if problem.orientation else _LAYERED if problem.symmetry == "layered" else _OTHER
