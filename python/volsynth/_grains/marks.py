"""What the dark marks of an etched picture are: boundary lines, grains of a second phase, or precipitates."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array

# A mark is no line where it is deeper than `_THICK` half-widths of the lines. Acute junctions are less.
_THICK = 1.7
# A second phase has regions that are `_WIDE` half-widths deep, and those cover at least `_LEAST_PHASE`.
_WIDE, _LEAST_PHASE = 3.5, 0.01
# Precipitates are told from dirt by their number, and by the share of the picture that they cover.
_FEWEST_DOTS, _LEAST_DOTS = 12, 0.002
_AROUND = np.ones((3, 3), bool)


class Marks(NamedTuple):
    lines: Array
    """The boundaries, with the marks that lie on them."""
    regions: Array
    """The second phase, without the half of a line that lies in its neighbours."""
    dots: Array
    solid: float = 1.0
    """The share of the lines' width that is not blur."""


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


def _within(points: Array, distance: float) -> Array:
    return np.asarray(ndimage.distance_transform_edt(~points) <= distance) if points.any() else points
