"""Finding the parts of a picture that show no material: a margin, the outside of a specimen, vacuum, a scale bar.

A pore at the edge or a large grain in a corner is uniform too, so uniformity is never enough. Each search needs a
sign that the material would not show by accident, such as a straight or round edge that cuts through its features.
"""

import itertools
import math

import numpy as np
from scipy import ndimage

from volsynth._core import masks
from volsynth._core.types import Array
from .hull import beyond_outline
from .scale_bar import find_scale_bars
from .sleeve import find_sleeve

# The searches work on values from 0 to 1. Values closer than this count as equal, which allows for JPEG noise.
_ALIKE = 0.06
_SMALLEST_SEARCHED = 32


def find_background(pixels: Array, mask: Array | None) -> tuple[Array | None, list[str]]:
    """The mask of the material in (channel, row, column) `pixels`, and words for what was found outside it.

    `mask` marks the pixels that have not been left out already.
    """
    inside = np.ones(pixels.shape[1:], bool) if mask is None else np.array(mask)
    found = []
    searches = [
        ("a margin", _framed),
        ("a margin", _margin),
        ("a scale bar", find_scale_bars),
        ("the outside of the specimen", _blank),
        ("the outside of the specimen", _plain_outside),
        ("the outside of the specimen", _noisy_outside),
        ("the core's sleeve", find_sleeve),
        ("the core's sleeve", find_sleeve),  # A holder round the sleeve.
        ("an empty area such as vacuum", _vacuum),
    ]
    box, values = masks.bounding_box(inside), None
    for words, search in searches:
        if min(inside[box].shape) < _SMALLEST_SEARCHED:
            continue
        values = _scaled(pixels[:, *box]) if values is None else values
        outside = search(values, inside[box])
        if outside is None or not (outside & inside[box]).any():
            continue
        # What is left must still be a texture. Otherwise this was a picture of one object, and is taken as it is.
        rest = inside[box] & ~outside
        if rest.mean() > 0.05 and np.ptp(values[:, rest], axis=1).max() > _ALIKE and masks.room(rest).max() >= 23:
            inside[box] = rest
            box, values = masks.bounding_box(inside), None
            found.append(words)
    return (inside if found else mask), list(dict.fromkeys(found))


def _scaled(pixels: Array) -> Array:
    """The pixels scaled to run from 0 to 1. Halving first keeps values near the limits of float64 finite."""
    low, high = float(pixels.min()) / 2, float(pixels.max()) / 2
    halves = np.multiply(pixels, 0.5, dtype=np.promote_types(pixels.dtype, np.float32))
    return np.asarray((halves - low) / (high - low or 1), np.float32)


def _differs(values: Array, colour: Array, by: float = _ALIKE) -> Array:
    return np.asarray(np.abs(values - colour.reshape(-1, *[1] * (values.ndim - 1))).max(0) > by)


def _framed(values: Array, inside: Array) -> Array | None:
    """Find the page round a saved plot, with ticks, labels and colour bar. The picture is the largest solid box."""
    border = np.hstack([values[:, 0], values[:, -1], values[:, :, 0], values[:, :, -1]])
    paper = np.median(border, axis=1)
    if _differs(border, paper, 0.02).mean() > 0.03:
        return None
    ink = _differs(values, paper)
    parts = ndimage.label(ink)[0]
    box = max(ndimage.find_objects(parts), key=lambda box: ink[box].size, default=None)
    if box is None:
        return None
    # Ticks stick out from the frame, so its sides are the first and last lines that are inked nearly all along.
    lines = [np.flatnonzero(ink[box].mean(1 - axis) > 0.85) + box[axis].start for axis in (0, 1)]
    if min(map(len, lines)) < 2:
        return None
    (top, bottom), (left, right) = ((int(one[0]), int(one[-1])) for one in lines)
    outside = np.ones(ink.shape, bool)
    outside[top : bottom + 1, left : right + 1] = False
    sides = (ink[top, left:right], ink[bottom, left:right], ink[top:bottom, left], ink[top:bottom, right])
    if not 0 < outside.mean() < 0.8 or min(side.mean() for side in sides) < 0.97 or ink[outside].mean() > 0.2:
        return None
    # With no ticks and no frame, this is a plain margin.
    if not ink[outside].any() and np.ptp(values[:, top, left:right], axis=1).max() > _ALIKE:
        return None
    # The frame's line and the blur beside it are left out too.
    line = 2 + max(ink.shape) // 400
    outside[:] = True
    outside[top + line : bottom + 1 - line, left + line : right + 1 - line] = False
    return outside


def _margin(values: Array, inside: Array) -> Array | None:
    """Find uniform rows or columns at the edges, if the picture starts abruptly and has no uniform lines itself."""
    turned = [values, values[:, ::-1], values.swapaxes(1, 2), values.swapaxes(1, 2)[:, ::-1]]
    widths = [_plain_lines(side) for side in turned]
    if not any(widths):
        return None
    inner = values[:, widths[0] : values.shape[1] - widths[1], widths[2] : values.shape[2] - widths[3]]
    if min(inner.shape[1:]) < _SMALLEST_SEARCHED // 2:
        return None
    cuts, shares, typical, plain = np.zeros((4, 4))
    for index, side in enumerate([inner, inner[:, ::-1], inner.swapaxes(1, 2), inner.swapaxes(1, 2)[:, ::-1]]):
        if widths[index]:
            ink = _differs(side, np.median(turned[index][:, 0], axis=1))
            shares[index], typical[index] = ink[0].mean(), ink.mean()
            cuts[index] = np.count_nonzero(np.abs(np.diff(side[:, 0], axis=1)).max(0) > 0.005) // 2
            # Level layers, and sparse features, leave plain lines all through the picture.
            plain[index] = np.mean(np.ptp(side[:, 2:-2, 2:-2], axis=2).max(0) <= 2 * _ALIKE)
    abrupt = (shares > 0) & (shares >= 0.4 * typical) & (plain <= 0.03)
    all_round = all(widths) and cuts.sum() >= 7 and shares.sum() >= 0.5 * typical.sum() and plain.max() < 0.3
    if cuts[abrupt].sum() < 4 + abrupt.sum() and not all_round:
        return None
    # If other sides clearly have a margin, a side that happens to cut few features counts as having one too.
    top, bottom, left, right = widths * (abrupt | (all_round or abrupt.sum() >= 2))
    outside = np.ones(inside.shape, bool)
    outside[top : len(outside) - bottom, left : inside.shape[1] - right] = False
    return outside


def _plain_lines(values: Array) -> int:
    """How many rows from the top have one colour all along."""
    if np.ptp(values[:, 0], axis=1).max() > 0.02:
        return 0
    plain = ~_differs(values, np.median(values[:, 0], axis=1), 1.5 * _ALIKE).any(1)
    return int(plain.argmin())


def _corners(values: Array) -> list[Array]:
    """The colours of the image's plain corners."""
    blocks = (values[:, rows, columns] for rows, columns in itertools.product((np.s_[:3], np.s_[-3:]), repeat=2))
    plain = [block[:, 1, 1] for block in blocks if np.ptp(block, axis=(1, 2)).max() <= 0.02]
    return list(np.unique(plain, axis=0))


def _blank(values: Array, inside: Array) -> Array | None:
    """Find areas at the edge that hold one exact value which is rare in the material."""
    equal = (values[:, 1:] == values[:, :-1]).all(0)
    rim = np.pad(np.zeros(np.subtract(inside.shape, 10), bool), 5, constant_values=True)
    for colour in _corners(values):
        same = ~_differs(values, colour, 0)
        parts = ndimage.label(ndimage.maximum_filter(ndimage.minimum_filter(same, 5), 5))[0]
        blank = np.isin(parts, _at_edge(parts))
        # Along the edge of the image, the outside tapers to slivers that are too thin for `blank`.
        rest = inside & ~ndimage.maximum_filter(blank, 5) & ~(same & rim)
        if np.mean(blank & inside) < 0.02 or not rest[1:].any() or same[rest].mean() > 0.005:
            continue
        # In a noisy image only background is constant. In a segmented one a large grain is constant too, but it
        # does not fill three corners while the other features are small.
        flat = equal[rest[1:]].mean()
        if flat < 0.5 or (blank[:: len(blank) - 1, :: blank.shape[1] - 1].sum() >= 3 and flat < 0.97):
            return np.asarray(ndimage.binary_propagation(blank, mask=same))
    return None


def _at_edge(parts: Array) -> Array:
    return np.setdiff1d(np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]]), [0])


def _plain_outside(values: Array, inside: Array) -> Array | None:
    """Find the outside of a drill core or of a rotated picture, where it has the colour of one of the phases."""
    found = (beyond_outline(_differs(values, colour, 2.5 * _ALIKE), inside, 0) for colour in _corners(values))
    return next((outside for outside in found if outside is not None), None)


def _noisy_outside(values: Array, inside: Array) -> Array | None:
    """Find the air or resin round a drill core in a grey scan, which is as noisy as the pores are."""
    grey = values.mean(0)
    if np.mean(grey[1:] == grey[:-1], where=inside[1:]) > 0.6:
        return None
    smooth = ndimage.uniform_filter(grey, 3)
    sample = smooth[inside][:: inside.size // 50_000 + 1]
    level = float(sample.mean())
    for _ in range(5):
        if not sample.min() < level < sample.max():
            return None
        level = float(sample[sample > level].mean() + sample[sample <= level].mean()) / 2
    bright = smooth > level
    share = bright[inside & ~ndimage.minimum_filter(inside, 5, mode="constant")].mean()
    return beyond_outline(bright ^ (share > 0.5), inside, 1.5) if abs(share - 0.5) > 0.35 else None


def _vacuum(values: Array, inside: Array) -> Array | None:
    """Find wide areas of low gradient at the edge of a grey picture, beside a specimen that is textured throughout."""
    grey = values.mean(0)
    if min(grey.shape) < 96 or np.mean(grey[1:] == grey[:-1], where=inside[1:]) > 0.6:
        return None
    cell = max(2, max(grey.shape) // 512)
    halved = _block_means(grey, max(2, max(grey.shape) // 1024))
    steps = np.gradient(ndimage.gaussian_filter(halved, 0.6))
    energy = _block_means(steps[0] ** 2 + steps[1] ** 2, cell // max(2, max(grey.shape) // 1024))
    activity = np.sqrt(ndimage.gaussian_filter(energy, 2.5))
    places = np.ix_(*(np.arange(few) * many // few for few, many in zip(activity.shape, grey.shape, strict=True)))
    known = inside[places]
    low, high = np.quantile(activity[known], [0.05, 0.9])
    if high < 4 * low:
        return None
    quiet = (activity < math.sqrt(max(low, high / 12) * high) * 0.85) & known
    parts, count = ndimage.label(quiet)
    radii = np.array([0, *ndimage.maximum(ndimage.distance_transform_edt(quiet), parts, np.arange(1, count + 1))])
    edge = _at_edge(parts)
    widest_within = np.delete(radii, edge).max(initial=0)
    wide = edge[radii[edge] >= max(5 * widest_within, 0.04 * min(quiet.shape), 6)]
    empty = np.isin(parts, wide)
    if empty.mean() < 0.1 or radii[wide].max() < max(0.12 * min(quiet.shape), 16):
        return None
    # Particles in a plain matrix are many and each is narrow. A specimen beside vacuum is a few wide masses.
    thickness = ndimage.distance_transform_edt(~empty)
    pieces, count = ndimage.label(~empty)
    masses = np.array([0, *ndimage.maximum(thickness, pieces, np.arange(1, count + 1))]) >= 0.15 * min(quiet.shape)
    specimen = masses[pieces]
    if specimen.sum() < 0.95 * (~empty).sum() or quiet[specimen].mean() > 0.05 or np.median(thickness[specimen]) < 10:
        return None
    # A few pores also give strong gradients, but only at their edges, and a specimen has them everywhere.
    if np.quantile(activity[specimen & (thickness > 3)], 0.1) < 3 * np.median(activity[empty]):
        return None
    # The blur spreads the specimen's gradients into the vacuum, so the specimen is eroded by that width.
    outside = ndimage.distance_transform_edt(specimen) <= 5
    back = np.ix_(*(np.arange(many) * few // many for few, many in zip(activity.shape, grey.shape, strict=True)))
    return np.asarray(outside[back])


def _block_means(values: Array, side: int) -> Array:
    rows, columns = (length // side for length in values.shape)
    return np.asarray(values[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3)))
