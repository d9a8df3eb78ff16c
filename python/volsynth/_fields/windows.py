"""Neighbourhoods over two pyramid levels: as rows of an exemplar's table, and as taps into a field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array, Floats, Shape
from .grid import PLANES, Step
from .problem import Problem
from .sites import square

_MOST_PLACES = {2: 1 << 16, 3: 1 << 18}
_MOST_TABLE_BYTES = 1 << 27

# A layer, and an offset in the exemplar's axes.
Tap = tuple[int, Array]


def as_bytes(values: Array) -> Array:
    return np.asarray(np.rint(np.clip(values, 0, 127)), np.uint8)


def repeated(coarse: Array, shape: Shape) -> Array:
    """(channel, ...) values on the finer grid, each site holding its parent's. A step of two is then the
    step to the parent's neighbour."""
    for axis, length in enumerate(shape, 1):
        coarse = coarse.take(np.arange(length) * coarse.shape[axis] // length, axis)
    return coarse


def table(layers: Array, taps: Sequence[Tap], values: Floats, margin: int) -> tuple[Array, Floats]:
    """The neighbourhoods of the sites at least `margin` from the edge, and the `values` there; of a large
    exemplar, an even sample. Taps that reach further, as a parent's may, are mirrored."""
    inner = np.subtract(values.shape[1:], 2 * margin)
    total, most = int(inner.prod()), min(_MOST_PLACES[len(inner)], _MOST_TABLE_BYTES // len(taps))
    picks = np.arange(total) if total <= most else np.sort(np.random.default_rng(0).choice(total, most, replace=False))
    places = np.array(np.unravel_index(picks, inner)) + margin
    reach = max(int(np.abs(offset).max()) for _, offset in taps)
    padded = np.pad(as_bytes(layers), [(0, 0), *[(reach, reach)] * len(inner)], "reflect").copy()
    centres = (places.T + reach) @ padded.strides[1:]
    offsets = np.array([(layer, *offset) for layer, offset in taps]) @ padded.strides
    vectors = [padded.ravel()[part[:, None] + offsets] for part in np.array_split(centres, len(centres) // 1024 + 1)]
    return np.concatenate(vectors), np.ascontiguousarray(values[:, *places].T)


def in_field(plane: str, taps: Sequence[Tap]) -> list[tuple[int, Step]]:
    """The taps as steps in a field. A solid exemplar is in field order already."""
    return [(layer, tuple(offset) if plane == "solid" else PLANES[plane].step(*offset)) for layer, offset in taps]


@dataclass(frozen=True)
class Window:
    side: int
    parent_side: int
    causal: bool
    dimensions: int = 2

    def offsets(self, with_parent: bool) -> tuple[Array, Array]:
        """On the level itself, and on the one above."""
        own = square(self.side, self.dimensions)
        above = 2 * square(self.parent_side if with_parent else 0, self.dimensions)
        return own[: len(own) // 2 if self.causal else None], above

    def taps(self, channels: int, with_parent: bool) -> list[Tap]:
        """The parent's channels are the layers after the level's own."""
        groups = zip((0, channels), self.offsets(with_parent), strict=True)
        return [(first + c, offset) for first, offsets in groups for c in range(channels) for offset in offsets]

    def table(self, picture: Floats, parent: Floats | None) -> tuple[Array, Floats]:
        layers = picture if parent is None else np.concatenate([picture, repeated(parent, picture.shape[1:])])
        return table(layers, self.taps(len(picture), parent is not None), picture, self.side // 2)

    def views(self, problem: Problem, with_parent: bool) -> list[tuple[int, list[tuple[int, Step]]]]:
        """For each plane, the number of its exemplar and its taps."""
        numbers, taps = [id(picture) for picture in problem.distinct], self.taps(problem.channels, with_parent)
        return [(numbers.index(id(picture)), in_field(name, taps)) for name, picture in problem.pictures.items()]
