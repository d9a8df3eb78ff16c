"""Corrections after the last sweep. Each measures the field beside the exemplar, and acts only on what differs."""

import math

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.types import Array, Floats
from volsynth._exemplar.picture import sorted_channels
from ...fields import histograms
from ...fields.grid import PLANES
from ...fields.problem import Problem

# These constants were set by hand on the reference micrographs and on drawn, noisy crystal fringes.
# The grids of the two coarser levels repeat after this many voxels.
_PERIOD = 4
# Slices are shifted in at most `_MOST_PASSES` passes, and by at most `_MOST_SHIFT` of a voxel in each.
_MOST_PASSES, _MOST_SHIFT = 6, 0.3
# A step is the mean difference between neighbouring slices. Steps that differ by less than this share are left alone.
_EVEN = 0.01
# An exemplar whose own steps differ by more than this has layers of four or eight pixels, whose pattern is real.
_REAL_PATTERN = 0.25
# The least and the most of the last filter's effect that may be kept.
_EFFECTS = (0.7, 1.3)
# One unit of misfit is `_STEP_UNIT` in the log of the mean step, and `_DIRECTION_UNIT` in the directions' correlation.
_STEP_UNIT, _DIRECTION_UNIT = 0.04, 0.02
# For layers, weakening the filter by this share costs one unit of misfit, because their directions have a large
# sampling error, and a weaker filter lets them run together.
_DOUBT = 0.2
# Edge directions are gradients at `_GRADIENT_SIGMA`, averaged over `_TENSOR_WINDOW`, compared `_DIRECTION_LAG` apart.
_GRADIENT_SIGMA, _TENSOR_WINDOW, _DIRECTION_LAG = 0.8, 7, 8


def _unevenness(workers: _kernels.Workers, values: Floats) -> Array:
    """For each axis and each slice number modulo 4, the relative excess of the step to the next slice over the mean."""
    found = np.zeros((3, _PERIOD))
    for axis, sums in enumerate(_kernels.measure_steps(workers, values)):
        if values.shape[axis] > 4 * _PERIOD and sum(sums) > 0:
            means = sums / np.bincount(np.arange(values.shape[axis] - 1) % _PERIOD)
            found[axis] = means / means.mean() - 1
    return found


def axes_to_even(workers: _kernels.Workers, problem: Problem) -> list[int]:
    """The field axes along which the exemplar has no pattern of its own that repeats every four pixels."""
    real = set()
    for name, index in problem.planes.items():
        tile = np.ascontiguousarray(PLANES[name].orient(problem.pictures[index].tiles(256, 1 << 18)[0, :1]))
        spreads = np.ptp(_unevenness(workers, tile), axis=1)[1:]
        real |= {axis for axis, spread in zip(PLANES[name].axes, spreads, strict=True) if spread > _REAL_PATTERN}
    return sorted({0, 1, 2} - real)


def even_steps(workers: _kernels.Workers, field: Floats, axes: list[int]) -> None:
    """Move the slices of `field` by fractions of a voxel, until its steps have no pattern that repeats every four.

    Edges lock on to the grids of the coarser levels, straight layers most of all. Reading slice k from u[k] further on
    multiplies the step after it by 1 + u[k + 1] - u[k]. That holds only for smooth fields, so it is repeated.
    """
    for _ in range(_MOST_PASSES):
        excess = _unevenness(workers, field[0])
        uneven = [axis for axis in axes if np.ptp(excess[axis]) > _EVEN]
        for axis in uneven:
            shifts = excess[axis] - np.cumsum(excess[axis])
            shifts = np.clip(shifts - shifts.mean(), -_MOST_SHIFT, _MOST_SHIFT)
            for values in field:
                _kernels.shift_slices(workers, values, axis, shifts.tolist())
        if not uneven:
            return


def _crispness(sections: Array) -> Array:
    """The logarithm of the mean step between neighbours, and the correlation of edge directions, in their units."""
    step = sum(np.abs(np.diff(sections, axis=axis)).mean() for axis in (1, 2))
    down, across = np.gradient(ndimage.gaussian_filter(sections, _GRADIENT_SIGMA, axes=(1, 2)), axis=(1, 2))
    rim = min(min(sections.shape[1:]) // 8, _TENSOR_WINDOW - 1)
    products = np.stack([across * across - down * down, 2 * across * down, across * across + down * down])
    # The window reaches beyond the picture near its edges, so those are left out.
    tensors = ndimage.uniform_filter(products, _TENSOR_WINDOW, axes=(2, 3))[..., rim : -rim or None, rim : -rim or None]
    directions, lag = tensors[:2] / (tensors[2] + 1e-6), min(_DIRECTION_LAG, min(tensors.shape[2:]) - 1)
    alike = np.mean(directions[:, :, lag:] * directions[:, :, :-lag]) + np.mean(
        directions[..., lag:] * directions[..., :-lag]
    )
    return np.array([math.log(step + 1e-9) / _STEP_UNIT, alike / _DIRECTION_UNIT])


class Sharpness:
    """Fits how much of the last filter's effect to keep, so that the field is as crisp as the exemplar.

    The filter matches the squares of the steps, but it cannot tell an edge from noise. It spreads an edge's power over
    the pixels round it, which makes stones grainy. And its gain is limited, which leaves noisy fringes too clean, and
    so too long.
    """

    def __init__(self, problem: Problem) -> None:
        self._plane, self._ordered = PLANES[problem.planes_of(0)[0]], sorted_channels(problem.pictures)[0]
        self._doubt = 1 / _DOUBT if problem.labels is None else 0.0
        self._wanted = _crispness(problem.main.channel(0).tiles(128, 1 << 17)[:, 0])

    def fit(self, workers: _kernels.Workers, filtered: Floats, undoing: Floats) -> Floats:
        """`filtered` is the first channel of the field, and adding `undoing` would take the filter's effect off it."""
        after, back, misfits = self._sections(filtered), self._sections(undoing), []
        for share in _EFFECTS:
            sections = after + (1 - share) * back
            histograms.remap(workers, sections, histograms.matching_edges(workers, sections, self._ordered))
            misfits.append(_crispness(sections) - self._wanted)
        # The figures change about linearly between the two trials, so least squares finds the best share.
        slope = (misfits[1] - misfits[0]) / np.ptp(_EFFECTS)
        pull = -np.mean(misfits, axis=0) @ slope
        stiffness = slope @ slope + (self._doubt**2 if pull < 0 else 0) + 1e-9
        return np.array(np.clip(1 + pull / stiffness, *_EFFECTS), np.float32)

    def _sections(self, values: Floats) -> Floats:
        stack = np.moveaxis(values, self._plane.axes, (1, 2))
        return np.array(stack[:: -(-len(stack) // 10), :256, :256], order="C")
