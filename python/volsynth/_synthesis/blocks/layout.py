"""Cutting a periodic field into blocks that fit in memory.

A block's *core* is the part of the field that it owns, and its *window* is the larger box in which it is made. Blocks
have eight *colours*, like a 3D chessboard. Two of one colour never touch, so they can be made at the same time.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from volsynth._core.types import Array, Box, Shape

# A block is swept in a window this much wider on each side. The window is treated as periodic, and the artefacts
# of that stay in the outer part, which is thrown away.
HALO = 16
# This much of the halo is kept. Neighbours overlap there, and the later block fades from the earlier one's voxels to
# its own.
OVERLAP = 8
# The fade takes this many voxels. A long one blurs the texture and a sudden one leaves an edge; at this length the
# two effects cancel.
_FADE = 3
_SMALLEST_CORE = 32
# A layout that runs one block at a time counts as this much dearer. Four blocks on an axis instead of two add about
# a fifth in halos, and let two be made at once.
_SERIAL_COST = 1.25
_LONGEST_WINDOW = 1 << 14

Index = tuple[int, ...]
Slices = tuple[slice, ...]


@dataclass(frozen=True)
class Layout:
    shape: Shape
    counts: Shape
    """Blocks along each axis: one, or an even number, so that neighbours differ in colour all the way round."""

    @classmethod
    def fitting(cls, shape: Shape, most_voxels: int) -> "Layout":
        """The cheapest layout whose windows hold no more than `most_voxels`, which must be `least_voxels` or more."""
        fitting = (
            (math.prod(map(math.prod, choice)), cls(shape, tuple(count for count, _ in choice)))
            for choice in itertools.product(*map(_cuts, shape))
            if math.prod(window for _, window in choice) <= most_voxels
        )
        # Blocks that must all wait for one another would leave a cluster idle, so they count as dearer.
        costs = (
            (voxels * (_SERIAL_COST if one.at_once == 1 and not one.is_whole else 1), one.counts)
            for voxels, one in fitting
        )
        return cls(shape, min(costs)[1])

    @staticmethod
    def least_voxels(shape: Shape) -> int:
        return math.prod(min(window for _, window in _cuts(length)) for length in shape)

    @property
    def is_whole(self) -> bool:
        return max(self.counts) == 1

    @property
    def at_once(self) -> int:
        """How many blocks have one colour, and so need not wait for one another."""
        return math.prod(max(count // 2, 1) for count in self.counts)

    def indices(self) -> list[Index]:
        return sorted(itertools.product(*map(range, self.counts)), key=colour)

    def box(self, index: Index, margin: int = 0) -> Box:
        """The block's core, with a margin along the axes that are cut."""
        return tuple(_span(*axis, margin) for axis in zip(self.shape, self.counts, index, strict=True))

    def window(self, index: Index) -> Box:
        axes = zip(self.box(index, HALO), self.shape, self.counts, strict=True)
        return tuple(range(span.start, span.start + _window(length, count)) for span, length, count in axes)

    def overlaps(self, box: Box, margin: int, before: Index | None = None) -> list[tuple[Index, Slices, Slices]]:
        """Each block that reaches into `box` with its margin, by colour, and where: in the block, and in the box.

        With `before`, only those that come before that block.
        """
        axes = (_overlaps(*axis, margin) for axis in zip(self.shape, self.counts, box, strict=True))
        found = (tuple(zip(*parts, strict=True)) for parts in itertools.product(*axes))
        wanted = [(i, a, b) for i, a, b in found if before is None or colour(i) < colour(before)]
        return sorted(wanted, key=lambda overlap: colour(overlap[0]))

    def earlier_share(self, index: Index) -> Array:
        """The weight, out of 255, that earlier neighbours have in each voxel of the block's window.

        The fade from 255 to 0 zigzags through the overlap, so that no single slice holds the whole seam.
        """
        window, share = self.window(index), np.zeros((1, 1, 1), np.uint8)
        room = 2 * OVERLAP - _FADE
        for axis in (axis for axis in range(3) if index[axis] % 2):
            core, centres = self.box(index)[axis], np.array(window[axis]) + 0.5
            depth = np.minimum(centres - core.start, core.stop - centres) + np.arange(room + 1)[:, None] - room / 2
            falls = np.rint(255 * np.clip(0.5 - depth / _FADE, 0, 1)).astype(np.uint8)
            down, across = np.ix_(
                *(np.linspace(0, 2 * (len(s) // 40), len(s), False) for s in window[:axis] + window[axis + 1 :])
            )
            zigzag = np.abs((down + across + sum(index) / 3) % 2 - 1)
            share = np.maximum(share, np.moveaxis(falls[np.rint(zigzag * room).astype(int)], 2, axis))
        return share


def colour(index: Index) -> int:
    """Blocks are made in the order of their colours."""
    return sum(position % 2 << axis for axis, position in enumerate(index))


def inside(inner: Box, outer: Box) -> Slices:
    """Where `inner` lies in an array that holds `outer`."""
    return tuple(slice(a.start - b.start, a.start - b.start + len(a)) for a, b in zip(inner, outer, strict=True))


def clipped(box: Box, shape: Shape) -> Box:
    return tuple(range(span.start, min(span.stop, length)) for span, length in zip(box, shape, strict=True))


def _span(length: int, count: int, position: int, margin: int) -> range:
    margin *= count > 1
    return range(position * length // count - margin, (position + 1) * length // count + margin)


def _window(length: int, count: int) -> int:
    return length if count == 1 else _fast(-(-length // count) + 2 * HALO)


def _fast(length: int) -> int:
    """The next length that suits the transforms and the vector paths."""
    return 16 * int(fft.next_fast_len(-(-length // 16)))


def _cuts(length: int) -> list[tuple[int, int]]:
    """Each way worth cutting an axis, as the number of blocks and the length of their windows."""
    counts, window = {1}, _fast(_SMALLEST_CORE + 2 * HALO)
    while window < min(length, _LONGEST_WINDOW):
        counts.add(2 * -(-length // (2 * (window - 2 * HALO))))
        window = _fast(window * 17 // 16)
    return [(count, _window(length, count)) for count in counts if count == 1 or length // count >= _SMALLEST_CORE]


def _overlaps(length: int, count: int, span: range, margin: int) -> Iterator[tuple[int, slice, slice]]:
    """`Layout.overlaps` along one axis. Positions beyond `count` are the same blocks a period further on."""
    for position in range(span.start * count // length - 1, span.stop * count // length + 2):
        own = _span(length, count, position, margin)
        if shared := range(max(own.start, span.start), min(own.stop, span.stop)):
            yield position % count, *inside((shared, shared), (own, span))  # type: ignore[misc]
