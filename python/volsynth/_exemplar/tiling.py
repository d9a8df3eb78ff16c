"""Cutting tiles of one size from sections that have masks, or that differ in size."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from volsynth._core import masks
from volsynth._core.types import Array, Shape

# Tiles shrink until they cover `_COVERED` of the material, but not below `_SMALLEST_TILE` pixels, which still holds
# a patch of a diagonal plane.
_COVERED, _SMALLEST_TILE = 0.9, 15
# Neighbouring tiles lie at most this share of a side apart, so that patches across their seams are not lost.
_STEP = 0.85


class Region:
    """Where squares fit in one section. What is measured here is kept, since sections are tiled many times."""

    def __init__(self, size: Shape, mask: Array | None) -> None:
        self.size, self.mask = size, mask
        self.area = math.prod(size) if mask is None else int(np.count_nonzero(mask))
        self._corners: dict[int, tuple[Array, float]] = {}

    @cached_property
    def clear(self) -> Array:
        """Where patches may lie: on the material, and across holes that are only specks."""
        return np.ones(self.size, bool) if self.mask is None else masks.bridged(self.mask)

    @cached_property
    def room(self) -> Array:
        return masks.room(self.clear)

    @cached_property
    def unbroken(self) -> Shape:
        """The section's size, or with a mask that of its largest square of material."""
        return self.size if self.mask is None else (int(self.room.max()),) * 2

    def corners(self, side: int) -> tuple[Array, float]:
        """The (tile, axis) corners of squares that cover the material evenly, and the area that they cover."""
        if side not in self._corners:
            self._corners[side] = self._place(side) if side <= min(self.unbroken) else (np.empty((0, 2), int), 0.0)
        return self._corners[side]

    def _place(self, side: int) -> tuple[Array, float]:
        counts = [round((length - side) / (_STEP * side) + 0.3) + 1 for length in self.size]
        lines = (np.linspace(0, length - side, n).astype(int) for length, n in zip(self.size, counts, strict=True))
        grid = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, 2)
        if self.mask is None:
            return grid, self.area
        # A square of the grid that crosses the mask's edge moves to the nearest place where it fits, unless that is
        # so far that it would mostly repeat another.
        half, fits = side // 2, self.room >= side
        step = max(side // 16, 1) if fits[:: max(side // 16, 1), :: max(side // 16, 1)].any() else 1
        way, nearest = ndimage.distance_transform_edt(~fits[::step, ::step], return_indices=True)
        asked = tuple(((grid + half) // step).T)
        near = way[asked] * step <= max(0.6 * side, way[asked].min() * step)
        corners = np.unique(nearest[:, *asked].T[near] * step - half, axis=0)
        covered = np.zeros(self.size, bool)
        for top, left in corners:
            covered[top : top + side, left : left + side] = True
        return corners, int(np.count_nonzero(covered & self.mask))


def place_tiles(regions: Sequence[Region], side: int, most_pixels: int) -> tuple[int, list[tuple[int, int, int]]]:
    """A side of at most `side`, and for each tile the number of its region and its corner's row and column."""
    side = min(side, max(min(region.unbroken) for region in regions))
    sides = [side]
    while sides[-1] > _SMALLEST_TILE:
        sides.append(max(int(0.8 * sides[-1]), _SMALLEST_TILE))
    total = sum(region.area for region in regions)

    def covered(side: int) -> float:
        return sum(region.corners(side)[1] for region in regions)

    side = next((one for one in sides if covered(one) >= _COVERED * total), 0)
    # Narrow parts may be out of every tile's reach. Larger tiles are then preferred if they cover nearly as much.
    side = side or next(one for one in sides if covered(one) >= _COVERED * max(map(covered, sides)))
    places = [(number, *corner) for number, region in enumerate(regions) for corner in region.corners(side)[0].tolist()]
    return side, [places[index] for index in spread(len(places), max(most_pixels // side**2, 1))]


def spread(count: int, most: int) -> Array:
    """A stratified sample of up to `most` numbers below `count`: one from each equal run, at a varying place in it."""
    if count <= most:
        return np.arange(count)
    return np.unique(((np.arange(most) + np.arange(most) * 0.6180339887 % 1) * count / most).astype(int))
