"""Neighbourhoods over two pyramid levels: as rows of an exemplar's table, and as taps into a field."""

from dataclasses import dataclass

import numpy as np

from ._grid import PLANES, Step
from ._problem import Problem
from ._sites import square
from ._types import Array, Floats, Shape

_MOST_PLACES = 1 << 16
_MOST_TABLE_BYTES = 1 << 26


def as_bytes(values: Array) -> Array:
    return np.rint(np.clip(values, 0, 127)).astype(np.uint8)


def repeated(coarse: Array, shape: Shape) -> Array:
    """(channel, ...) values on the finer grid, each site holding its parent's. A step of two is then the
    step to the parent's neighbour."""
    for axis, length in enumerate(shape, 1):
        coarse = coarse.take(np.arange(length) * coarse.shape[axis] // length, axis)
    return coarse


def places(shape: Shape, reach: int, most: int) -> Array:
    """(axis, place) coordinates of the sites whose window fits; an even sample if there are over `most`."""
    inner = np.subtract(shape, 2 * reach)
    total = int(inner.prod())
    picks = np.arange(total) if total <= most else np.sort(np.random.default_rng(0).choice(total, most, replace=False))
    return np.array(np.unravel_index(picks, inner)) + reach


@dataclass(frozen=True)
class Window:
    side: int
    parent_side: int
    causal: bool

    def taps(self, channels: int, with_parent: bool) -> list[tuple[int, Array]]:
        """(layer, (row, column) offset). The parent's channels are the layers after the level's own."""
        own = square(self.side)[: self.side**2 // 2 if self.causal else None]
        above = 2 * square(self.parent_side) if with_parent and self.parent_side else []
        return [
            (first + c, offset)
            for first, offsets in ((0, own), (channels, above))
            for c in range(channels)
            for offset in offsets
        ]

    def table(self, picture: Floats, parent: Floats | None) -> tuple[Array, Floats]:
        """The picture's neighbourhoods and their centres. A parent's window may be mirrored at the edge."""
        layers = picture if parent is None else np.concatenate([picture, repeated(parent, picture.shape[1:])])
        layers = np.pad(as_bytes(layers), [(0, 0), *[(self.side, self.side)] * 2], "reflect")
        taps = self.taps(len(picture), parent is not None)
        rows, columns = places(picture.shape[1:], self.side // 2, min(_MOST_PLACES, _MOST_TABLE_BYTES // len(taps)))
        vectors = [
            layers[layer, rows + self.side + down, columns + self.side + across] for layer, (down, across) in taps
        ]
        return np.stack(vectors, 1), np.ascontiguousarray(picture[:, rows, columns].T)

    def views(self, problem: Problem, with_parent: bool) -> list[tuple[int, list[tuple[int, Step]]]]:
        """For each plane, the number of its exemplar and the same taps as steps in the field."""
        numbers = [id(picture) for picture in problem.distinct]
        taps = self.taps(problem.channels, with_parent)
        return [
            (numbers.index(id(picture)), [(layer, PLANES[name].step(*offset)) for layer, offset in taps])
            for name, picture in problem.pictures.items()
        ]
