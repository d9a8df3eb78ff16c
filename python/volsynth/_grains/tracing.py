"""Finding the grains in a picture: as ids, as flat colours, or between drawn or etched lines."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.colour import LUMINANCE
from volsynth._core.resample import value_numbers
from volsynth._core.types import Array, Floats
from . import mosaic
from .marks import Marks, flat_marks, outer_half, rejoined, split_marks
from .profiles import LEAST_AREA

PRECIPITATES = "precipitates"
# A picture is detected as a grain map only if it shows more grains than a segmented image may have phases.
_FEWEST_GRAINS = 17
# Lines are looked for up to these widths in pixels, the narrower first.
_LINE_WIDTHS = (7, 15)
# A broken line still separates two grains if its gap is narrower than this fraction of the smaller grain's width.
_GAP = 0.55
# In a noisy or JPEG picture, adjacent regions are one grain if no channel differs by more than this share of the range.
_SAME_COLOUR = 0.025
# Grains are of two phases if their colours span `_LEAST_CONTRAST` of the range, and fall into two groups that are
# `_APART` times as far from each other as the sum of their standard deviations. An even spread gives 1.7.
_LEAST_CONTRAST, _APART = 0.1, 4.0


class Style(StrEnum):
    """How a picture shows its grains. Each value is its wording in a note."""

    IDS = "ids"
    COLOURS = "flat colours"
    LINES = "boundary lines"
    ETCHED = "etched boundaries"


@dataclass(frozen=True)
class Tracing:
    style: Style
    labels: Array
    """The grains, numbered from 1. Pixels in no grain, such as boundary lines and unindexed points, are 0."""
    is_clear: bool
    """Whether the picture is almost certainly of a polycrystal."""
    phases: Mapping[str, Array] = field(default_factory=dict)
    """Where each phase lies but the main one. Its name says how it looks."""
    blank: Array | None = None
    """The points of a map of ids that are in no grain, and so may be pores."""


def trace(workers: _kernels.Workers, pixels: Array, mask: Array | None) -> Tracing:
    """Find the grains of a (channel, row, column) picture. Masked-out pixels must be filled with nearby values."""
    if is_flat(pixels):
        return trace_flat(workers, pixels, mask)
    values = _stretched(pixels)
    if (marks := _etched_marks(values[0])) is not None:
        labels = _cells(workers, marks)
        is_clear = _is_mosaic(labels) and marks.thin.mean() < 0.45 and _is_even(values, labels, 0.1)
        return _with_phases(Tracing(Style.ETCHED, labels, bool(is_clear)), values, marks)
    labels = _lossy_colours(values)
    shades = np.moveaxis(np.rint(16 * _colours(values, labels))[labels], -1, 0)
    return Tracing(Style.COLOURS, labels, _is_mosaic(labels) and is_varied(shades) and _is_even(values, labels, 0.03))


def is_flat(pixels: Array) -> bool:
    """Whether most pixels of a (channel, ...) array equal their neighbours exactly."""
    lines = (pixels.swapaxes(1, axis) for axis in range(1, pixels.ndim))
    same = [np.mean(np.all(one[:, 1:] == one[:, :-1], 0)) for one in lines]
    return bool(np.mean(same) > 0.55)


def is_varied(pixels: Array) -> bool:
    """Whether many values are frequent in a (channel, row, column) picture, which rules out a segmented image."""
    counts = np.sort(np.bincount(value_numbers(pixels[:, ::2, ::2]).ravel()))[::-1]
    return bool(np.count_nonzero(counts) >= _FEWEST_GRAINS and counts[1:4].sum() < 0.7 * counts[1:].sum())


def has_even_regions(pixels: Array) -> bool:
    """Whether a picture is mostly uniform between sharp edges. This quick test rules out most other textures."""
    slopes = ndimage.gaussian_gradient_magnitude(_stretched(pixels)[0], 1.0)
    typical, steep = np.quantile(slopes, [0.35, 0.95])
    return bool(typical < 0.2 * steep)


def unindexed(pixels: Array) -> Array:
    """The unindexed points of a (channel, ...) map of ids: its lowest value, if 0 or -1 and not shaped like a grain."""
    from skimage.morphology import convex_hull_image

    blank: Array = np.all(pixels == pixels.min(), 0) & (pixels.min() in (0, -1))
    shadow = blank.any(0) if blank.ndim == 3 else blank
    is_grain = not blank.any() or (shadow.mean() < 0.5 and shadow.sum() > 0.7 * convex_hull_image(shadow).sum())
    return np.zeros_like(blank) if is_grain else blank


def trace_flat(workers: _kernels.Workers, pixels: Array, mask: Array | None) -> Tracing:
    """Find the grains of a picture in which each has exactly one value. One further value may draw the boundaries."""
    numbers = value_numbers(pixels)
    count, parts, lines = int(numbers.max()), mosaic.pieces(numbers), _drawn_lines(numbers)
    sizes = np.bincount(parts.ravel())[1:]
    large = mosaic.without_small(parts, LEAST_AREA)
    kinds = len(np.unique(numbers[(large > 0) & ~lines]))
    # Anti-aliasing leaves single pixels with new values, whereas stray pixels in a noisy map repeat their grains' ids.
    is_smoothed = np.mean(sizes < 3) > 0.7 and kinds < 0.75 * count
    if kinds < 3 or (is_smoothed and np.bincount(numbers.ravel()).max() > numbers.size / 2):
        # All grains have one value, so whatever has another is a line.
        ground = np.bincount(numbers[~lines]).argmax()
        # Two values that both have room for grains are two phases, with a third for the lines.
        has_two = kinds == 2 and lines.any() and not is_smoothed
        marks = flat_marks(pixels, lines if has_two else numbers != ground)
        if not _is_network(marks.thin, marks.lines):
            return Tracing(Style.LINES, np.ones_like(numbers), False)
        labels = _cells(workers, marks)
        traced = Tracing(Style.LINES, labels, _is_mosaic(labels) and bool(marks.thin.mean() < 0.3))
        return _with_phases(traced, _stretched(pixels), marks)
    if len(pixels) > 1 or is_smoothed:
        labels = mosaic.numbered(np.where(lines, 0, _thick(large) if is_smoothed else parts))
        # In a map that was never cleaned, each stray point is a piece with an id that no other piece has.
        style = (
            Style.IDS if len(pixels) == 1 and pixels.dtype.kind in "iu" and count > 0.8 * len(sizes) else Style.COLOURS
        )
        blank = unindexed(pixels) if style is Style.IDS else None
        labels = labels if blank is None else mosaic.numbered(labels * ~blank)
        return Tracing(style, labels, is_varied(pixels * (labels > 0)) and _is_mosaic(labels), blank=blank)
    lines = lines | (blank := unindexed(pixels))
    labels = mosaic.numbered(np.where(lines, 0, numbers))
    is_whole = pixels.dtype.kind != "f" or bool((pixels == np.rint(pixels)).all())
    # A grey level recurs in many separate regions, whereas an id names one grain, which a section seldom cuts twice.
    are_names = len(np.unique(large[~lines])) <= 1.5 * count or count >= 250
    is_clear = kinds >= _FEWEST_GRAINS and np.mean(lines if mask is None else lines[mask]) < 0.4 and _is_mosaic(labels)
    return Tracing(Style.IDS if is_whole and are_names else Style.COLOURS, labels, bool(is_clear), blank=blank)


def _cells(workers: _kernels.Workers, marks: Marks) -> Array:
    """The cells between the lines. Each region of a second phase is one more."""
    cells = _between_lines(workers, marks.thin | mosaic.on_boundary(marks.regions))
    if marks.dots.any():
        cells = rejoined(cells, marks)
    if not marks.regions.any():
        return cells
    # The regions reach to the far side of the line round them, half of which lies in the neighbours.
    inner = marks.regions & ~outer_half(marks)
    regions = mosaic.without_small(mosaic.pieces(inner), LEAST_AREA)
    others = mosaic.filled(mosaic.without_small(cells * ~marks.regions, LEAST_AREA))
    return mosaic.numbered(np.where(regions > 0, regions + others.max(), others))


def _with_phases(traced: Tracing, values: Floats, marks: Marks) -> Tracing:
    """Add the marks' phases. Without regions, a second phase is the grains of one of two clearly separate colours."""
    from skimage.filters import threshold_otsu

    labels, clear = traced.labels, ~(marks.lines | marks.dots)
    areas = np.bincount(labels.ravel())
    is_second = np.bincount(labels[marks.regions], minlength=len(areas)) > areas / 2
    if not is_second.any() and len(seen := np.unique(labels[clear])) >= _FEWEST_GRAINS:
        colours = _colours(values, labels * clear)[seen]
        shades = colours @ np.linalg.svd(colours - colours.mean(0), full_matrices=False)[2][0]
        sides = shades > threshold_otsu(shades) if np.ptp(shades) > _LEAST_CONTRAST else np.zeros(len(seen), bool)
        groups = shades[sides], shades[~sides]
        if min(map(len, groups)) >= 3 and np.ptp([one.mean() for one in groups]) > _APART * sum(map(np.std, groups)):
            is_second[seen[sides ^ (areas[seen[sides]].sum() > areas.sum() / 2)]] = True
    phases = {}
    if is_second.any():
        is_darker = values[0][is_second[labels]].mean() < values[0][~is_second[labels]].mean()
        phases["dark phase" if is_darker else "light phase"] = is_second[labels]
    return replace(traced, phases=phases | ({PRECIPITATES: marks.dots} if marks.dots.any() else {}))


def _is_mosaic(labels: Array) -> bool:
    """Whether many regions meet at triple junctions, as grains do. Bands and contours have only two neighbours each."""
    parts = mosaic.pieces(mosaic.mended(labels)[0])
    sizes = np.bincount(parts.ravel())
    large = mosaic.without_small(parts, LEAST_AREA)
    count, pairs = np.count_nonzero(sizes >= LEAST_AREA), mosaic.contacts(large)[0]
    if count < _FEWEST_GRAINS or len(pairs) < 1.6 * count or np.mean(large > 0) < 0.9 or sizes.max() > parts.size / 2:
        return False
    # An enlarged photograph passes too, but each of its regions is one cell of the grid on which all its edges lie.
    crossed = [
        (before != after).any(1 - axis).mean() for axis, (before, after) in enumerate(mosaic.side_by_side(parts))
    ]
    # In a smooth picture with few grey levels, neighbours differ by one level.
    steps = [np.abs(a[a != b].astype(int) - b[a != b]) for a, b in mosaic.side_by_side(labels)]
    return bool(
        np.median(sizes[sizes >= LEAST_AREA]) * np.prod(crossed) > 4 and np.mean(np.concatenate(steps) == 1) < 0.6
    )


def _is_network(lines: Array, joined: Array | None = None) -> bool:
    """Whether a boolean image is mostly long lines that are thin compared with the spaces between them.

    `joined` has the lines and any regions that lie between their ends.
    """
    if not lines.any() or lines.mean() > 0.6:
        return False
    inside, outside = (ndimage.distance_transform_edt(side)[side].mean() for side in (lines, ~lines))
    long = _long_parts(lines if joined is None else joined, min(lines.shape) / 3) & lines
    return bool(inside < 0.8 * outside and long.sum() > 0.6 * lines.sum())


def _long_parts(lines: Array, length: float) -> Array:
    parts = ndimage.label(lines, np.ones((3, 3)))[0]
    extents = [max(side.stop - side.start for side in box) for box in ndimage.find_objects(parts)]
    return np.asarray((np.array([0, *extents]) >= length)[parts])


def _drawn_lines(numbers: Array) -> Array:
    """The boundary lines of a picture of flat colours, if one value draws them; otherwise all False."""
    pairs, faces = mosaic.contacts(numbers)
    if len(pairs):
        lengths = np.bincount(pairs.ravel(), np.repeat(faces, 2))
        # In a picture of two values, both touch every boundary, so the rarer one is tried first.
        for value in sorted(np.flatnonzero(lengths > 0.6 * faces.sum()), key=lambda one: np.sum(numbers == one)):
            if _is_network(numbers == value):
                return np.asarray(numbers == value)
    return np.zeros(numbers.shape, bool)


def _between_lines(workers: _kernels.Workers, lines: Array) -> Array:
    """The cells of a network of lines. Short gaps in the lines are bridged."""
    depths = ndimage.gaussian_filter(ndimage.distance_transform_edt(~lines).astype(np.float32), 0.7) * ~lines
    hills, pairs, levels = _kernels.find_hills(workers, depths[None], [False] * 3)
    peaks, passes = levels.T
    merged = (passes > 0) & ((passes > _GAP * peaks) | (peaks - passes < 1))
    cells = (mosaic.joined(int(hills.max()) + 1, pairs[merged]) + 1)[hills[0]]
    # A cell of under 3 pixels is a hole in a line. The caller assigns the pixels of thick lines to grains.
    cells = mosaic.without_small(mosaic.pieces(cells * ~lines), 3)
    return mosaic.numbered(mosaic.mended(cells)[0])


def _stretched(pixels: Array) -> Floats:
    """Values with a range of about 1. Red, green and blue become the brightness and two channels of hue."""
    values = pixels.astype(np.float64) / max(float(np.abs(pixels.astype(np.float64)).max()), 1e-300)
    low, high = np.quantile(values, [0.002, 0.998])
    values = (values - low) / (high - low or 1)
    if len(values) == 3:
        # JPEG keeps brightness sharp, and lets hue bleed far across an edge. So hue counts for less.
        grey = np.tensordot(LUMINANCE, values, 1)
        values = np.stack([grey, (values[0] - grey) / 3, (values[2] - grey) / 3])
    return np.asarray(values, np.float32)


def _etched_marks(grey: Floats) -> Marks | None:
    """Dark or bright lines along which most of the picture's edges lie; None if there is no such network."""
    from skimage.filters import apply_hysteresis_threshold, threshold_otsu

    smooth = ndimage.gaussian_filter(grey, 0.8)
    edges = ndimage.gaussian_gradient_magnitude(smooth, 0.8)
    edges = edges > threshold_otsu(edges)
    found = []

    def consider(marks: Marks, dark: Array) -> None:
        thin = marks.thin
        explained = ndimage.binary_dilation(marks.lines, iterations=2)[edges].mean() if edges.any() else 0
        # Dots may have as many edges as the lines, and then count too.
        if 0.3 < explained <= 0.7:
            explained = ndimage.binary_dilation(marks.lines | split_marks(dark).dots, iterations=2)[edges].mean()
        if explained > 0.7 and _is_network(thin, marks.lines):
            found.append((explained - thin.mean(), marks, dark))

    narrow: dict[int, Array] = {}
    for width in _LINE_WIDTHS:
        for sign in (1, -1):
            # The top-hat is how much darker a pixel is than both sides of it, whatever the grains' own grey levels.
            hat = ndimage.black_tophat(sign * smooth, width)
            floor, level = float(np.quantile(hat, 0.4)), float(threshold_otsu(hat))
            lines = apply_hysteresis_threshold(hat, floor + 0.6 * (level - floor), level)
            # Etch pits and inclusions are as dark as boundaries, but they are short.
            consider(Marks(_long_parts(lines, 2 * width), np.zeros_like(lines), np.zeros_like(lines)), lines)
            narrow.setdefault(sign, lines)
    # A top-hat passes over wide regions, and a plain threshold loses faint lines, so they are tried together too.
    for sign, lines in narrow.items():
        wide = sign * (smooth - threshold_otsu(smooth)) < 0
        if wide.mean() < 0.65 and (marks := split_marks(wide | lines)).regions.any():
            solid = float(wide[marks.thin].mean()) if marks.thin.any() else 1.0
            consider(marks._replace(regions=marks.regions & wide, solid=solid), wide | lines)
    if not found:
        return None
    _, marks, dark = max(found, key=lambda one: one[0])
    dots = split_marks(dark).dots
    if dots.any():
        # A dot's edge lies halfway between its own grey and its surroundings', before the blur.
        gaps = np.abs(grey - np.median(grey[~dark]))
        dots &= gaps > np.quantile(gaps[dots], 0.9) / 2
    return marks._replace(dots=dots & ~marks.regions)


def _thick(labels: Array) -> Array:
    """Set to 0 the regions that have no interior pixel, such as the mixed pixels along a blurred edge."""
    has_inside = np.bincount(labels[~mosaic.on_boundary(labels)], minlength=int(labels.max()) + 1) > 0
    return np.where(has_inside[labels], labels, 0)


def _colours(values: Floats, labels: Array) -> Array:
    """Each region's median colour, as (label, channel). Unlike a mean, it is not shifted by a blurred rim."""
    numbers = np.arange(int(labels.max()) + 1)
    return np.stack([ndimage.median(channel, labels, numbers) for channel in values], 1)


def _lossy_colours(values: Floats) -> Array:
    """Label the regions of a picture whose flat colours were degraded by JPEG, noise or resampling."""
    from skimage.segmentation import watershed

    values = ndimage.median_filter(values, 3, axes=(1, 2))
    ranges = ndimage.morphological_gradient(values, (1, 3, 3))
    slopes = np.sqrt(np.mean(ranges**2, 0))
    # A watershed starts a region at every local minimum of the gradient. Regions of one colour are then merged.
    labels = mosaic.numbered(watershed(ndimage.gaussian_filter(slopes, 0.6)) + 1)
    for tolerance in np.linspace(0.25, 1, 8) * max(_SAME_COLOUR, float(np.quantile(slopes, 0.25))):
        labels = _join_alike(values, labels, tolerance)
    return mosaic.numbered(mosaic.without_small(_thick(labels), 2 * LEAST_AREA))


def _join_alike(values: Floats, labels: Array, tolerance: float) -> Array:
    """Merge each region with its most similar neighbour within `tolerance`. Merging with all would make long chains."""
    pairs, colours = mosaic.contacts(labels)[0], _colours(values, labels)
    sizes = np.bincount(labels.ravel())
    # A small region is mostly blurred rim, so its colour is less certain and it merges more readily.
    doubts = 1 + 6 / np.sqrt(sizes[pairs].min(1))
    gaps = np.abs(colours[pairs[:, 0]] - colours[pairs[:, 1]]).max(1) / doubts
    order = np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < tolerance)]
    best = order[np.unique(pairs[order].ravel(), return_index=True)[1] // 2]
    return np.asarray(mosaic.joined(len(sizes), pairs[best])[labels])


def _is_even(values: Floats, labels: Array, spread: float) -> bool:
    """Whether the pixels well inside the grains mostly lie within `spread` of their grain's colour."""
    inside = (labels > 0) & (mosaic.depths(labels) > 2)
    gaps = np.abs(values[:, inside].T - _colours(values, labels * inside)[labels[inside]]).max(1) if inside.any() else 1
    return bool(inside.mean() > 0.4 and np.median(gaps) < spread)
