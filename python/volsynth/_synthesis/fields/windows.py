"""Neighbourhoods over two pyramid levels: as rows of an exemplar's table, and as taps into a field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsynth._core.offsets import square
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.picture import Picture
from .grid import PLANES, Step
from .problem import Problem

_MOST_PLACES = {2: 1 << 16, 3: 1 << 18}
_MOST_TABLE_BYTES = 1 << 27

# One value of a neighbourhood: the layer (channel) that it is read from, and its offset from the centre.
Tap = tuple[int, Array]


def as_bytes(values: Array) -> Array:
    return np.asarray(np.rint(np.clip(values, 0, 127)), np.uint8)


def repeated(coarse: Array, shape: Shape) -> Array:
    """Enlarge (channel, ...) values to the finer grid by repeating them. A step of two sites there is one step on
    the coarser level."""
    for axis, length in enumerate(shape, 1):
        coarse = coarse.take(np.arange(length) * coarse.shape[axis] // length, axis)
    return coarse


def table(layers: Picture, taps: Sequence[Tap], values: Picture, margin: int) -> tuple[Array, Floats]:
    """The neighbourhoods in `layers` of the pixels at least `margin` from the edge, and the `values` of those pixels.

    A large exemplar is sampled. Taps that reach past the edge, as those on the coarser level may, are mirrored.
    """
    most = min(_MOST_PLACES[len(values.size)], _MOST_TABLE_BYTES // len(taps))
    reach = max(int(np.abs(offset).max()) for _, offset in taps)
    vectors, centre_values = [], []
    for section, own, places in zip(layers.sections, values.sections, values.places(margin, most), strict=True):
        padded = np.pad(as_bytes(section.pixels), [(0, 0), *[(reach, reach)] * len(places)], "reflect").copy()
        centres = (places.T + reach) @ padded.strides[1:]
        offsets = np.array([(layer, *offset) for layer, offset in taps]) @ padded.strides
        vectors += [
            padded.ravel()[part[:, None] + offsets] for part in np.array_split(centres, len(centres) // 1024 + 1)
        ]
        centre_values.append(own.pixels[:, *places].T)
    return np.concatenate(vectors), np.ascontiguousarray(np.concatenate(centre_values))


def in_field(plane: str, taps: Sequence[Tap]) -> list[tuple[int, Step]]:
    """The taps as steps in a field. Offsets with three parts, from a 3D exemplar, are such steps already."""
    return [(layer, tuple(offset) if len(offset) == 3 else PLANES[plane].step(*offset)) for layer, offset in taps]


@dataclass(frozen=True)
class Window:
    """A square neighbourhood, with a smaller one on the next coarser level, which is called the parent."""

    side: int
    parent_side: int
    causal: bool
    dimensions: int = 2

    def offsets(self, with_parent: bool) -> tuple[Array, Array]:
        """The window's offsets on the level itself, and on its parent."""
        own = square(self.side, self.dimensions)
        above = 2 * square(self.parent_side if with_parent else 0, self.dimensions)
        return own[: len(own) // 2 if self.causal else None], above

    def taps(self, channels: int, with_parent: bool) -> list[Tap]:
        """The parent's channels are the layers after the level's own."""
        groups = zip((0, channels), self.offsets(with_parent), strict=True)
        return [(first + c, offset) for first, offsets in groups for c in range(channels) for offset in offsets]

    def table(self, picture: Picture, parent: Picture | None) -> tuple[Array, Floats]:
        """The picture's neighbourhoods and their centres. `parent` is the picture on the next coarser level."""
        layers = picture if parent is None else picture.stacked_with(parent, repeated)
        return table(layers, self.taps(picture.channels, parent is not None), picture, self.side // 2)

    def views(self, problem: Problem, with_parent: bool) -> list[tuple[int, list[tuple[int, Step]]]]:
        """For each plane, the index of its picture, and its taps as steps in the field."""
        taps = self.taps(problem.channels, with_parent)
        return [(index, in_field(plane, taps)) for plane, index in problem.planes.items()]
