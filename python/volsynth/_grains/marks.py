"""What the dark marks of an etched picture are: boundary lines, grains of a second phase, or precipitates."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array
from . import mosaic

# A mark is no line where it is deeper than `_THICK` half-widths of the lines. Acute junctions are less.
_THICK = 1.7
# A second phase has regions that are `_WIDE` half-widths deep, and those cover at least `_LEAST_PHASE`.
_WIDE, _LEAST_PHASE = 3.5, 0.01
# Precipitates are told from dirt by their number, and by the share of the picture that they cover.
_FEWEST_DOTS, _LEAST_DOTS = 12, 0.002
# A boundary's pixel on a dot speaks against that boundary this much, where one on plain ground speaks 1.
_DOT_VOTE = 0.1
_AROUND = np.ones((3, 3), bool)


class Marks(NamedTuple):
    lines: Array
    """The boundaries, with the marks that lie on them."""
    regions: Array
    """The second phase, with the whole width of the line round it."""
    dots: Array
    solid: float = 1.0
    """The share of the lines' width that is not blur."""

    @property
    def thin(self) -> Array:
        """The lines that are no part of a region."""
        return np.asarray(self.lines & ~self.regions)


def split_marks(marks: Array) -> Marks:
    from skimage.morphology import skeletonize

    nothing = np.zeros_like(marks)
    if marks.all() or not marks.any():
        return Marks(marks, nothing, nothing)
    parts, count = ndimage.label(marks, _AROUND)
    depths, sizes = ndimage.distance_transform_edt(marks), np.bincount(parts.ravel())
    deepest = np.append(0, ndimage.maximum(depths, parts, np.arange(1, count + 1)))
    # A piece of a broken line is long for its depth, and a dot is not.
    apart = (sizes < 7 * (deepest + 0.3) ** 2)[parts] & marks
    spines = depths[skeletonize(marks & ~apart)]
    if not len(spines):
        return Marks(marks, nothing, nothing)
    half = float(np.quantile(spines, 0.4))
    reach = _THICK * half
    thick = _within(depths > reach, reach + 0.5) & marks
    blots = ndimage.label(thick, _AROUND)[0]
    wide = np.isin(blots, blots[depths > _WIDE * half + 1]) & thick
    regions = nothing
    if wide.mean() >= _LEAST_PHASE and wide.sum() > 0.5 * (thick | apart).sum():
        regions = np.isin(blots, blots[depths > 2 * half + 0.5]) & thick
    loose = apart & ~regions
    has_dots = len(np.unique(parts[loose])) >= _FEWEST_DOTS and loose.mean() >= _LEAST_DOTS
    dots = (loose | thick) & ~regions if has_dots else nothing
    return Marks(marks & ~loose if has_dots else marks, regions, dots)


def flat_marks(pixels: Array, lines: Array) -> Marks:
    """The pale rim that anti-aliasing gives a mark closes gaps in the lines, but is no part of a dot."""
    marks = split_marks(lines)
    if not (marks.dots | marks.regions).any():
        return marks
    # Values at the limit of their type would overflow in a difference.
    values = pixels.astype(np.float64) / 4
    gaps = np.abs(values - np.median(values[:, ~lines], 1)[:, None, None]).max(0)
    cores = split_marks(lines & (gaps > np.quantile(gaps[marks.dots | marks.regions], 0.9) / 2))
    # Among dots the rims would join them to each other and to the lines.
    return cores if cores.dots.any() else marks._replace(regions=cores.regions, dots=cores.dots)


def rejoined(cells: Array, marks: Marks) -> Array:
    """Dots beside a line look like the ends of a broken one. Undo the boundaries that have less line than gap."""
    clear = ~(marks.lines | marks.dots)
    near_lines = ndimage.binary_dilation(marks.lines & ~ndimage.binary_dilation(marks.dots))
    votes = np.where(near_lines, -1, np.where(clear, 1, _DOT_VOTE))
    # A cell that is no larger than a dot is a space between dots.
    typical = np.median(np.bincount(mosaic.pieces(marks.dots).ravel())[1:])
    cells = mosaic.filled(mosaic.without_small(cells * clear, round(typical)))
    while True:
        sides = zip(mosaic.side_by_side(cells), mosaic.side_by_side(votes), strict=True)
        faces = [(a[a != b], b[a != b], np.minimum(*own)[a != b]) for (a, b), own in sides]
        first, second, said = map(np.concatenate, zip(*faces, strict=True))
        pairs, groups = np.unique(np.sort([first, second], 0), axis=1, return_inverse=True)
        totals = np.bincount(groups.ravel(), said)
        if totals.max(initial=0) <= 0:
            return mosaic.numbered(cells)
        # A fragment may lie between two grains, so no cell joins more than one other at a time.
        table, taken = np.arange(cells.max() + 1), set[int]()
        for pair in pairs.T[np.argsort(-totals, kind="stable")[: np.count_nonzero(totals > 0)]].tolist():
            if taken.isdisjoint(pair):
                table[pair[1]] = pair[0]
                taken.update(pair)
        cells = table[cells]


def outer_half(marks: Marks) -> Array:
    """The outermost pixels of the regions, as many as half a line along their edges has."""
    from skimage.morphology import skeletonize

    thin = marks.thin
    # A line is 1.11 times as long as its skeleton has pixels, and an edge pi / 4 times as long as it has faces.
    half = marks.solid * thin.sum() / (2.22 * max(skeletonize(thin).sum(), 1))
    edge = np.pi / 4 * mosaic.contacts(marks.regions + 1)[1].sum()
    depths = ndimage.gaussian_filter(ndimage.distance_transform_edt(marks.regions), 1)
    return np.asarray(depths < np.quantile(depths[marks.regions], min(half * edge / marks.regions.sum(), 0.5)))


def _within(points: Array, distance: float) -> Array:
    return np.asarray(ndimage.distance_transform_edt(~points) <= distance) if points.any() else points
