"""Finding a scale bar that is burnt into a picture, with its text and the box behind them."""

import numpy as np
from scipy import ndimage

from volsynth._core.masks import Rectangle
from volsynth._core.resample import MOST_DETECTED_PHASES, distinct_values
from volsynth._core.types import Array

# Values run from 0 to 1. Ink may stray this far from its colour, as it does in a JPEG.
_ALIKE = 0.1
# If more horizontal bars than this are found, they are features of the material.
_MOST_BARS = 2


def find_scale_bars(values: Array, inside: Array) -> Array | None:
    """True on and round each scale bar in (channel, row, column) `values`, or None if there is none.

    A bar is a long, level rectangle of one colour with sharp edges, in the top or the bottom third of the picture.
    """
    height, width = inside.shape
    shortest = max(16, width // 20) | 1
    outside, count = np.zeros(inside.shape, bool), 0
    is_noisy = np.mean((values[:, :, 1:] == values[:, :, :-1]).all(0)) < 0.5
    for colour, is_exact in _inks(values, shortest):
        gaps = np.abs(values - colour[:, None, None]).max(0)
        ink = (gaps <= (0 if is_exact else _ALIKE)) & inside
        runs = ndimage.minimum_filter1d(ink, shortest, 1, mode="constant")
        if not runs.any():
            continue
        parts = ndimage.label(ndimage.maximum_filter1d(runs, shortest, 1))[0]
        bars = [_rectangle(parts[box] == number, box) for number, box in enumerate(ndimage.find_objects(parts), 1)]
        bars = [bar for bar in bars if bar and _is_bar(gaps, ink, bar, is_exact, bool(is_noisy))]
        count += len(bars)
        for bar in bars:
            if bar and not height / 3 < bar[0].start < 2 * height / 3:
                outside[_with_text(values, gaps <= 2 * _ALIKE, bar)] = True
    return outside if 0 < count <= _MOST_BARS else None


def _inks(values: Array, shortest: int) -> list[tuple[Array, bool]]:
    """The colours that a bar may have, and for each whether the bar would have exactly that colour."""
    pixels = values.reshape(len(values), -1).T
    if (labels := distinct_values(pixels if len(values) > 1 else pixels[:, 0], len(values) > 1, 16)) is not None:
        return [(label, True) for label in labels.reshape(len(labels), -1)]
    # Black and white, and the commonest colours of long runs of equal pixels.
    inks = [(np.full(len(values), end, np.float32), False) for end in (0, 1)]
    runs = ndimage.minimum_filter1d((values[:, :, 1:] == values[:, :, :-1]).all(0), shortest, 1, mode="constant")
    sample = values[:, :, 1:][:, runs].T
    found, counts = np.unique(sample[:: len(sample) // 2000 + 1], axis=0, return_counts=True)
    # Many such colours are the grains of a map, or the flat blocks of a JPEG.
    if len(found) > MOST_DETECTED_PHASES:
        return inks
    others = (one for one in found[np.argsort(-counts)[:3]] if min(one.max(), 1 - one.min()) > _ALIKE / 3)
    return inks + [(colour, True) for colour in others]


def _rectangle(part: Array, box: Rectangle) -> Rectangle | None:
    """The solid rectangle that the longest rows of `part` make. `box` is where the part lies in the picture."""
    lengths = part.sum(1)
    rows = np.flatnonzero(lengths >= 0.7 * lengths.max())
    columns = np.flatnonzero(part[rows[0] : rows[-1] + 1].all(0))
    if not len(columns) or columns[-1] - columns[0] >= len(columns):
        return None
    down, across = (
        slice(span.start + one[0], span.start + one[-1] + 1) for span, one in zip(box, (rows, columns), strict=True)
    )
    return down, across


def _is_bar(gaps: Array, ink: Array, bar: Rectangle, is_exact: bool, is_noisy: bool) -> bool:
    """`gaps` holds each pixel's difference from the bar's colour."""
    (rows, columns), (height, width) = bar, ink.shape
    thickness, length = rows.stop - rows.start, columns.stop - columns.start
    if min(rows.start, columns.start, height - rows.stop, width - columns.stop) < 1:
        return False
    if thickness < 2 or length < max(4 * thickness, 16) or length > 0.7 * width or thickness > height / 10:
        return False
    sides = [(rows.start - 1, columns), (rows.stop, columns), (rows, columns.start - 1), (rows, columns.stop)]
    free = [float(np.mean(~ink[side])) for side in sides]
    if not is_exact and gaps[bar].mean() > _ALIKE / 3:
        return False
    if ink.sum() < 3 * thickness * length or (is_exact and is_noisy):
        # The material hardly has this colour.
        contrast = min(np.quantile(gaps[side], 0.75 if is_exact else 0.5) for side in sides[:2])
        return min(free[:2]) > 0.7 and bool(contrast > 1.5 * _ALIKE or (is_exact and not is_noisy))
    if min(free) == 1 and length >= 20 and thickness >= 3:
        return is_exact or min(np.median(gaps[side]) for side in sides) > 2 * _ALIKE
    # A bar that runs into features of its colour is known by straight edges, far longer than any other in the picture.
    if length < 32 or thickness < 3 or min(free[:2]) < 0.45 or max(free[2:]) < 1:
        return False
    if min(np.median(gaps[side][~ink[side]]) for side in sides[:2]) <= 2 * _ALIKE:
        return False
    edges = ink[1:] != ink[:-1]
    edges[rows.start - 1 : rows.stop, columns] = False
    longest = int(np.clip(length // 3, 13, 41))
    return _is_common(ink, bar) and not ndimage.minimum_filter1d(edges, longest, 1, mode="constant").any()


def _is_common(ink: Array, bar: Rectangle) -> bool:
    """Whether features of the bar's colour are much thicker or thinner than it. If not, it may be a level fibre."""
    mean_run = ink.sum() / max(np.count_nonzero(ink[1:] & ~ink[:-1]), 1)
    return bool(mean_run > 1.3 * (bar[0].stop - bar[0].start) or mean_run < 0.5 * (bar[0].stop - bar[0].start))


def _with_text(values: Array, ink: Array, bar: Rectangle) -> Rectangle:
    """The bar, the lines of text above and below it if there is ink there, and any plain box behind them."""
    (rows, columns), (height, width) = bar, ink.shape
    thickness, length = rows.stop - rows.start, columns.stop - columns.start
    line = int(np.clip(max(0.4 * length, 4 * thickness), 18, max(height / 8, 18)))
    top, bottom, left, right = rows.start - 2, rows.stop + 2, columns.start - 2, columns.stop + 2
    wide = slice(max(left - line, 0), right + line)
    above, below = (
        ink[span, wide].sum() >= 8 for span in (np.s_[max(top - line, 0) : max(top, 0)], np.s_[bottom : bottom + line])
    )
    top, bottom = top - line * above, bottom + line * below
    # Text may be wider than the bar, or stand beside it.
    level = slice(max(rows.start - line // 2, 0), rows.stop + line // 2)
    before, after = (
        ink[level, span].sum() >= 8 for span in (np.s_[max(left - line, 0) : max(left, 0)], np.s_[right : right + line])
    )
    if not above and not below and (before or after):
        top, bottom, left, right = level.start, level.stop, left - 4 * line * before, right + 4 * line * after
    elif above or below:
        left, right = left - line // 2, right + line // 2
    top, bottom, left, right = max(top, 0), min(bottom, height), max(left, 0), min(right, width)

    def is_plain(pixels: Array) -> bool:
        return bool(np.mean(np.abs(pixels - np.median(pixels, axis=1, keepdims=True)).max(0) <= 0.02) > 0.9)

    for _ in range(line):
        top -= top > 0 and is_plain(values[:, top - 1, columns])
        bottom += bottom < height and is_plain(values[:, bottom, columns])
        left -= left > 0 and is_plain(values[:, top:bottom, left - 1])
        right += right < width and is_plain(values[:, top:bottom, right])
    return slice(top, bottom), slice(left, right)
