"""Stepping a solver until its figure has settled."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array

# A restart recomputes the figure from the field. If it still drifts after this many, rounding limits the accuracy.
_MOST_RESTARTS = 12
# Rounding errors scale with the figure at the last restart, so the solver restarts once it has fallen by this factor.
_FALL_BEFORE_RESTART = 1e4


@dataclass(frozen=True)
class Solution:
    value: float
    error: float = 0.0
    """An estimate of the relative error that the solver has left."""
    fields: Callable[[], Mapping[str, Array]] = dict
    """Makes the fields, by name. The solver's memory is in use for as long as this is kept."""


def _error_left(gains: list[float], fewest: int) -> float:
    """Estimate the remaining error as the summed change of the last steps. A slower descent counts more of them."""
    judged = max(fewest, len(gains) // 3)
    return abs(sum(gains[-judged:])) if len(gains) > judged else math.inf


def descend(
    job: Job,
    stage: str,
    descent: _kernels.Descent | _kernels.Elasticity,
    tolerance: float,
    most_steps: int,
    rough: bool = False,
) -> Solution:
    """Step the solver until the figure has settled, and recomputing it from the field confirms that.

    A `rough` figure is not recomputed, and while it falls fast, one small step is proof enough.
    """
    value = restarted = descent.restart(job.workers)
    gains, error, done, restarts = list[float](), math.inf, 0.0, 0
    while len(gains) < most_steps and restarts < _MOST_RESTARTS:
        gains.append(descent.step(job.workers))
        value -= gains[-1]
        error = _error_left(gains, 1 if rough else 2) / value if value > 0 else math.inf
        if (error <= tolerance and not rough) or value * _FALL_BEFORE_RESTART < restarted:
            restarted, restarts = descent.restart(job.workers), restarts + 1
            drift = abs(restarted - value) / restarted if restarted > 0 else math.inf
            error, value = max(error, drift), restarted
        done = max(done, math.log(min(max(error, tolerance), 1)) / math.log(tolerance))
        job.report(done, stage, error=min(error, 1.0))
        if error <= tolerance:
            return Solution(value, error)
    return Solution(descent.restart(job.workers), error)
