"""Conduction and flow along one axis. The solvers are in Rust; this module sets them up and decides when to stop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array

# Real volumes take 4 to 40 steps.
MOST_STEPS = 300
# A restart recomputes the figure from the field. If it still drifts after this many, rounding limits the accuracy.
_MOST_RESTARTS = 12
# Rounding errors scale with the figure at the last restart, so the solver restarts once it has fallen by this factor.
_FALL_BEFORE_RESTART = 1e4
# Beyond this ratio to the phase that limits the flux, a phase is as good as an insulator or a perfect conductor.
_LARGEST_CONTRAST = 1e8


@dataclass(frozen=True)
class Solution:
    value: float
    error: float = 0.0
    """An estimate of the relative error that the solver has left."""


class Pieces:
    """The parts of a phase that are joined through the faces of voxels."""

    def __init__(self, phase: Array) -> None:
        self._pieces, self._count = ndimage.label(phase)

    def _spanning(self, axis: int) -> Array:
        touches = np.zeros((2, self._count + 1), bool)
        for end in (0, -1):
            touches[end, self._pieces.take(end, axis)] = True
        touches[:, 0] = False
        return np.asarray(touches.all(0))

    def span(self, axis: int) -> bool:
        return bool(self._spanning(axis).any())

    def paths(self, axis: int) -> Array:
        """True in the pieces that join the two faces across `axis`. The others carry nothing."""
        return np.asarray(self._spanning(axis)[self._pieces])


def diffusivity(job: Job, stage: str, paths: Array, axis: int, tolerance: float) -> Solution:
    """The relative diffusivity: the flux through `paths`, as a share of that through an empty box."""
    if not paths.any():
        return Solution(0.0)
    return _descend(job, stage, _kernels.Descent.conduction(job.workers, _along(paths, axis), [1.0]), tolerance)


def permeability(job: Job, stage: str, paths: Array, axis: int, tolerance: float) -> Solution:
    """The permeability in square voxels. With no wall to hold the fluid back it is infinite."""
    if paths.all() or not paths.any():
        return Solution(math.inf if paths.all() else 0.0)
    return _descend(job, stage, _kernels.Descent.stokes(job.workers, _along(paths, axis), tolerance), tolerance)


def conductivity(
    job: Job, stage: str, indices: Array, values: Sequence[float], axis: int, tolerance: float
) -> Solution:
    """The effective conductivity, where the voxels of index `n` have `values[n]`."""
    given = np.array(values, float)
    # The flux is limited by the poorest phase that a path across cannot avoid.
    levels = sorted(set(values) - {0}, reverse=True)
    limit = next((level for level in levels if Pieces((given >= level)[indices]).span(axis)), None)
    if limit is None:
        return Solution(0.0)
    conducts = given >= limit / _LARGEST_CONTRAST
    relative = [min(max(value / limit, 1 / _LARGEST_CONTRAST), _LARGEST_CONTRAST) for value in values]
    labels = _along((indices + np.uint8(1)) * Pieces(conducts[indices]).paths(axis), axis)
    found = _descend(job, stage, _kernels.Descent.conduction(job.workers, labels, relative), tolerance)
    return Solution(found.value * limit, found.error)


def _along(labels: Array, axis: int) -> Array:
    """The labels as the solvers take them: a 3D array of bytes, with the flux along its first axis."""
    return np.ascontiguousarray(np.atleast_3d(np.moveaxis(labels, axis, 0)), np.uint8)


def _error_left(gains: list[float]) -> float:
    """Estimate the remaining error as the summed decrease of the last steps. A slower descent counts more of them."""
    judged = max(2, len(gains) // 3)
    return sum(gains[-judged:]) if len(gains) > judged else math.inf


def _descend(job: Job, stage: str, descent: _kernels.Descent, tolerance: float) -> Solution:
    """Step the solver until the figure has settled, and recomputing it from the field confirms that."""
    value = restarted = descent.restart(job.workers)
    gains, error, done, restarts = list[float](), math.inf, 0.0, 0
    while len(gains) < MOST_STEPS and restarts < _MOST_RESTARTS:
        gains.append(descent.step(job.workers))
        value -= gains[-1]
        error = _error_left(gains) / value if value > 0 else math.inf
        if error <= tolerance or value * _FALL_BEFORE_RESTART < restarted:
            restarted, restarts = descent.restart(job.workers), restarts + 1
            error, value = max(error, abs(restarted - value) / restarted), restarted
        done = max(done, math.log(min(max(error, tolerance), 1)) / math.log(tolerance))
        job.report(done, stage, error=min(error, 1.0))
        if error <= tolerance:
            return Solution(value, error)
    return Solution(descent.restart(job.workers), error)
