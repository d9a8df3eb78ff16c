"""Conduction and flow along one axis. The solvers are in Rust; this module sets them up and reads their fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.labels import OUTSIDE
from volsynth._core.pieces import Pieces
from volsynth._core.types import Array, Shape
from .descent import Solution, descend

# Real volumes take 4 to 40 steps.
MOST_STEPS = 300
# Beyond this ratio to the phase that limits the flux, a phase is as good as an insulator or a perfect conductor.
_LARGEST_CONTRAST = 1e8


@dataclass(frozen=True)
class Passage:
    """The way through a box, and how the solvers see it: in 3D, with the flux along the first axis."""

    shape: Shape
    axis: int
    periodic: bool

    @property
    def _turned(self) -> list[int]:
        return [self.shape[self.axis], *self.shape[: self.axis], *self.shape[self.axis + 1 :], 1][:3]

    @property
    def wraps(self) -> list[bool]:
        """Across one voxel nothing flows, so such an axis need not wrap."""
        return [self.periodic and (axis == 0 or length > 1) for axis, length in enumerate(self._turned)]

    @property
    def copies(self) -> list[int]:
        """The solvers colour the voxels as on a chessboard, so they take an odd length that wraps twice over."""
        return [1 + length % 2 * wraps for length, wraps in zip(self._turned, self.wraps, strict=True)]

    def for_solver(self, labels: Array) -> Array:
        turned = np.ascontiguousarray(np.atleast_3d(np.moveaxis(labels, self.axis, 0)), np.uint8)
        return turned if max(self.copies) == 1 else np.tile(turned, self.copies)

    def _from_solver(self, values: Array) -> Array:
        first = values[*map(slice, self._turned)]
        return np.moveaxis(first if len(self.shape) == 3 else first[..., 0], 0, self.axis)

    def potential(self, values: Array, labels: Array) -> Array:
        """It falls by 1 along the box, and is NaN where nothing passes."""
        found = self._from_solver(np.where(labels > 0, values * self.copies[0], np.float32(np.nan)))
        return found + (np.float32(0.5) - np.nanmean(found)) if self.periodic else found

    def vectors(self, upper: Sequence[Array], scale: float) -> Array:
        """From what passes each voxel's upper faces to the mean in it, as (x, y, z), under a fall of 1 a voxel."""
        lower = [np.roll(flux, 1, axis) for axis, flux in enumerate(upper)]
        if not self.periodic:
            # What enters through the first face is what leaves through the others.
            lower[0][0] = upper[0][0] + sum(upper[axis][0] - lower[axis][0] for axis in (1, 2))
        factor = np.float32(scale * len(upper[0]) / 2)
        along, *across = (self._from_solver(low + high) * factor for low, high in zip(lower, upper, strict=True))
        parts = across[: len(self.shape) - 1]
        parts.insert(self.axis, along)
        return np.stack([*parts[::-1], *across[len(self.shape) - 1 :]], -1)


def _conduct(
    job: Job, stage: str, way: Passage, tolerance: float, labels: Array, values: Sequence[float], scale: float
) -> Solution:
    """Label `n` conducts `scale` times `values[n - 1]`."""
    labels = way.for_solver(labels)
    descent = _kernels.Descent.conduction(job.workers, labels, values, way.wraps)
    found = descend(job, stage, descent, tolerance, MOST_STEPS)

    def fields() -> dict[str, Array]:
        potential, upper = descent.field(job.workers).reshape(labels.shape), []
        halves = np.array([np.inf, *(0.5 / value for value in values)], np.float32)[labels]
        for axis, wraps in enumerate(way.wraps):
            falls, resistances = potential - np.roll(potential, -1, axis), halves + np.roll(halves, -1, axis)
            if axis == 0:
                falls[-1], resistances[-1] = (falls[-1] + 1, resistances[-1]) if wraps else (potential[-1], halves[-1])
            elif not wraps:
                np.moveaxis(falls, axis, 0)[-1] = 0
            upper.append(falls / resistances)
        return {"potential": way.potential(potential, labels), "flux": way.vectors(upper, scale)}

    return Solution(found.value * scale, found.error, fields)


def diffusivity(job: Job, stage: str, way: Passage, tolerance: float, paths: Array) -> Solution:
    """The relative diffusivity: the flux through `paths`, as a share of that through an empty box."""
    return _conduct(job, stage, way, tolerance, paths, [1.0], 1.0) if paths.any() else Solution(0.0)


def conductivity(
    job: Job, stage: str, way: Passage, tolerance: float, indices: Array, values: Sequence[float]
) -> Solution:
    """The effective conductivity, where the voxels of index `n` have `values[n]`."""
    given, wraps = np.pad(np.array(values, float), (0, OUTSIDE + 1 - len(values))), [way.periodic] * indices.ndim
    # The flux is limited by the poorest phase that a path across cannot avoid.
    levels = sorted(set(values) - {0}, reverse=True)
    limit = next((level for level in levels if Pieces((given >= level)[indices], wraps).span(way.axis)), None)
    if limit is None:
        return Solution(0.0)
    conducts = given >= limit / _LARGEST_CONTRAST
    relative = [min(max(value / limit, 1 / _LARGEST_CONTRAST), _LARGEST_CONTRAST) for value in values]
    labels = (indices + np.uint8(1)) * Pieces(conducts[indices], wraps).paths(way.axis)
    return _conduct(job, stage, way, tolerance, labels, relative, limit)


def permeability(
    job: Job, stage: str, way: Passage, tolerance: float, paths: Array, pixel: float, rough: bool = False
) -> Solution:
    """The permeability, for voxels whose side is `pixel`. With no wall to hold the fluid back it is infinite."""
    if paths.all() or not paths.any():
        return Solution(math.inf if paths.all() else 0.0)
    labels = way.for_solver(paths)
    # The fields are less accurate than the figure, so unless that is rough they get closer solutions for the velocity.
    descent = _kernels.Descent.stokes(job.workers, labels, tolerance if rough else tolerance / 10, way.wraps)
    found = descend(job, stage, descent, tolerance, MOST_STEPS, rough)

    def fields() -> dict[str, Array]:
        pressure, *upper = descent.field(job.workers).reshape(4, *labels.shape)
        return {"pressure": way.potential(pressure, labels), "velocity": way.vectors(upper, pixel**2)}

    return Solution(found.value * pixel**2, found.error, fields)


def electrode_resistivity(job: Job, stage: str, way: Passage, tolerance: float, pores: Array) -> Solution:
    """That of an electrode with its separator at the first face, over the electrolyte's.

    It is infinite if no pore opens there, and NaN with no wall to charge. Only the other axes can be periodic.
    """
    reached = Pieces(pores, [way.periodic and axis != way.axis for axis in range(pores.ndim)]).at_first_face(way.axis)
    if reached.all() or not reached.any():
        return Solution(math.nan if reached.all() else math.inf)
    labels = way.for_solver(reached)[: way.shape[way.axis]]
    descent = _kernels.Descent.charging(job.workers, labels, [False, *way.wraps[1:]])
    return descend(job, stage, descent, tolerance, MOST_STEPS)
