"""Curved layers: the field of their normals, and the exemplar rotated to every angle that they may take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array, Box, Floats, Shape
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.symmetry import alignment
from .grid import result_order

# From coordinates in the result's axis order, as arrays that broadcast, to the normal's components in that order.
Normals = Callable[..., Sequence[Any]]


@dataclass(frozen=True)
class Orientation:
    """The normals of the layers, and where a field lies among them."""

    normals: Normals
    shape: Shape
    """The shape of the result."""
    period: tuple[float, ...]
    """The extent that a field covers, in the result's axes."""
    origin: tuple[float, ...]
    """Where in the result a field's first voxel lies."""
    whole: Shape
    """The period of the whole volume, at which positions wrap round. A block's `period` is smaller."""
    tensors: Array | None = None
    """The structure tensors of the guide, if the normals came from one."""
    is_tensor_field: bool = False

    def positions(self, shape: Shape) -> list[Array]:
        """The coordinates along each axis of the result, for a field of `shape`."""
        spans = zip(self.origin, self.period, self.whole, result_order(shape, len(self.shape)), strict=True)
        return [(start + np.arange(count) * period / count) % whole for start, period, whole, count in spans]

    def within(self, box: Box, shape: Shape) -> "Orientation":
        """The same normals, for a field that covers only the `box` of a field of `shape`."""
        spans = zip(*(result_order(one, len(self.shape)) for one in (box, shape)), self.period, strict=True)
        origin, period = zip(*((span.start * end / n, len(span) * end / n) for span, n, end in spans), strict=True)
        return replace(self, origin=origin, period=period)

    def at(self, shape: Shape) -> Array:
        """(3, *shape) normals of length 127, with components and voxels in field order."""
        normals, (first, *rest) = np.empty((3, *shape), np.int8), self.positions(shape)
        for start in range(0, len(first), 16):
            grid = np.ix_(first[start : start + 16], *rest)
            found = self.normals(*grid)
            try:
                parts = np.array(np.broadcast_arrays(*found, *grid)[: -len(grid)], np.float32)
            except (TypeError, ValueError):
                parts = np.empty(0, np.float32)
            if len(parts) != len(grid) or not np.isfinite(parts).all():
                raise ValueError(
                    f"orientation must give {len(grid)} finite parts, each a number or an array like the coordinates"
                )
            length = np.sqrt((parts**2).sum(0))
            # Where there is no direction, as at a centre, any will do.
            parts[0][length == 0] = 1
            parts = np.rint(parts * (127 / np.where(length == 0, 1, length)))
            if len(grid) == 2:
                normals[:, start : start + 16, 0] = parts[0], np.zeros_like(parts[0]), parts[1]
            else:
                normals[..., start : start + 16] = parts[[1, 2, 0]].transpose(0, 2, 3, 1)
        return normals


def stretched(values: Array, shape: Shape, position: Sequence[Array]) -> Array:
    """The nearest of `values` to each position, when they are stretched over `shape`."""
    spans = zip(position, values.shape, shape, strict=False)
    return np.asarray(
        values[tuple(np.minimum(part * have / want, have - 1).astype(np.intp) for part, have, want in spans)]
    )


def _turned_part(source: Picture) -> Array:
    return np.asarray(Picture.of(source.whole()).tiles(384, 384**2)[0])


def turned_side(source: Picture, most: int) -> int:
    """The side of the largest square, up to `most`, that `turned_tiles` can cut from the picture at any angle."""
    return min(most, int((min(_turned_part(source).shape[1:]) - 1) / math.sqrt(2)))


def turned_tiles(source: Picture, turns: int, spacing: tuple[float, float], side: int, order: int = 3) -> Floats:
    """(turn, channel, row, column) pieces of a layered picture, sampled `spacing` apart.

    In turn k, the direction down the picture's rows has been rotated toward the columns by k / turns of a full
    circle. Half a circle would not do, because layers may have an up and a down.
    """
    picture, side = _turned_part(source), turned_side(source, side)
    down, across = np.ix_(*(np.arange(0, side, step) - (side - 1) / 2 for step in spacing))
    splines = [ndimage.spline_filter(channel, order, mode="mirror") for channel in picture]
    tilt = math.radians(alignment(picture)[1])
    tiles = np.empty((turns, len(picture), down.size, across.size), np.float32)
    for turn in range(turns):
        # Every second copy is a mirror image. Otherwise a slight tilt of the layers in the picture would have the
        # same sign at every angle, and closed shells would come out as spirals.
        hand = 1 - 2 * (turn % 2)
        angle = math.tau * turn / turns - hand * tilt
        cosine, sine = math.cos(angle), math.sin(angle)
        # Each turn is cut from another place, as far as the picture has room.
        room = np.subtract(picture.shape[1:], 1) - side * (abs(cosine) + abs(sine))
        centre = np.subtract(picture.shape[1:], 1) / 2 + room * (turn * np.array([0.7549, 0.5698]) % 1 - 0.5)
        points = [centre[0] + down * cosine + across * sine, centre[1] + hand * (across * cosine - down * sine)]
        tiles[turn] = [
            ndimage.map_coordinates(spline, points, order=order, mode="mirror", prefilter=False) for spline in splines
        ]
    return tiles
