"""How elongated the profiles of one parent are, and how that would change if a slab of it twinned."""

from collections.abc import Sequence

import numpy as np

from volsynth._core.types import Array
from .profiles import LEAST_AREA


class SampledProfiles:
    """The profiles in every `stride`th section. A profile's excess is the log of its elongation over the `wanted`."""

    def __init__(self, points: Array, normals: Sequence[int], stride: int, wanted: float) -> None:
        """`points` are the parent's voxels as (axis, voxel). `normals` are the axes across which it is sectioned."""
        indices, sections, places = [], [], []
        for normal in normals if len(points) == 3 else [None]:
            levels = np.zeros(points.shape[1], np.intp) if normal is None else points[normal].astype(np.intp)
            indices.append(taken := np.flatnonzero(levels % stride == 0))
            sections.append(3 * levels[taken] + (normal or 0))
            places.append(points[[axis for axis in range(len(points)) if axis != normal]][:, taken])
        down, across = np.hstack(places).astype(np.float64)
        self.indices, self._wanted = np.concatenate(indices), wanted
        self._terms = np.stack([np.ones_like(down), down, across, down * down, down * across, across * across])
        self._profiles = _renumbered(np.concatenate(sections))
        self.totals = self._count()
        """The sum of the excesses, and the number of profiles."""

    def _count(self) -> Array:
        moments = np.stack([np.bincount(self._profiles, term, 1) for term in self._terms])
        return np.array([self._excess(moments).sum(), np.count_nonzero(moments[0] >= LEAST_AREA)])

    def changes(self, is_host: Array, heights: Array, starts: Array, ends: Array) -> Array:
        """What each slab would add to the sum of the excesses. The first two arrays go with `indices`."""
        if not is_host.any():
            return np.zeros(len(starts))
        profiles, heights = _renumbered(self._profiles[is_host]), heights[is_host]
        levels = (heights - heights.min()).astype(np.intp) + 1
        shape = int(profiles.max()) + 1, int(levels.max()) + 1
        cells = profiles * shape[1] + levels
        sums = [np.bincount(cells, term[is_host], np.prod(shape)).reshape(shape) for term in self._terms]
        below = np.cumsum(sums, 2)
        low, high = (below[..., np.rint(at - heights.min()).astype(int).clip(0, shape[1] - 1)] for at in (starts, ends))
        whole = below[..., -1:]
        parts = self._excess(np.concatenate([low, high - low, whole - high, whole], 2)).sum(0)
        return np.asarray(parts[:-1].reshape(3, -1).sum(0) - parts[-1])

    def split(self, is_host: Array, heights: Array, start: float, end: float) -> None:
        sides = np.digitize(heights, (start, end)) * is_host
        self._profiles = _renumbered(3 * self._profiles + sides)
        self.totals = self._count()

    def _excess(self, moments: Array) -> Array:
        down, across, first, mixed, second = moments[1:] / np.maximum(moments[0], 1)
        first, mixed, second = first - down * down, mixed - down * across, second - across * across
        # A pixel has a variance of 1 / 12 of its own.
        mean, half_gap = (first + second) / 2 + 1 / 12, np.hypot((first - second) / 2, mixed)
        ratios = np.maximum(mean + half_gap, 1 / 12) / np.maximum(mean - half_gap, 1 / 12)
        return np.where(moments[0] >= LEAST_AREA, np.log(ratios / self._wanted**2) / 2, 0)


def _renumbered(labels: Array) -> Array:
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
