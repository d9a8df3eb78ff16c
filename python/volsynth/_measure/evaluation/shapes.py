"""The amounts and shapes of the phases in one section, measured at the size of their own features."""

import itertools
import math

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array
from .tallies import Tally, Tiling

_WIDEST_BORDER = 8


def depth_map(phase: Array) -> Array:
    """Each pixel's distance to the interface, which lies half a pixel from the outermost; 0 outside the phase."""
    if phase.all():
        return np.zeros(phase.shape, np.float32)
    return np.asarray(np.maximum(ndimage.distance_transform_edt(phase).astype(np.float32) - 0.5, 0))


def measure_amounts(labels: Array, names: list[str], tiling: Tiling) -> dict[str, Tally]:
    """Fractions and mean chords of each phase, and the length of interface between each pair."""
    phases, found = [labels == index for index in range(len(names))], {}
    for name, phase in zip(names, phases, strict=True):
        found[f"fraction[{name}]"] = share = tiling.mean(phase)
        for axis, direction in enumerate(("down", "across")):
            # A chord has two ends. Counting ends, unlike measuring runs, is not biased by the image's edge.
            ends = tiling.sums(np.diff(phase, axis=axis)) * phase.shape[axis] / (phase.shape[axis] - 1)
            found[f"chord_{direction}[{name}]"] = Tally(2 * share.amounts, ends, tiling.areas)
    # Crofton's formula gives a length from the crossings of lines: here rows, columns and both diagonals.
    start, end, whole = slice(None, -1), slice(1, None), slice(None)
    steps = [((start, whole), (end, whole), 1.0), ((whole, start), (whole, end), 1.0)]
    steps += [((start, start), (end, end), 0.5**0.5), ((start, end), (end, start), 0.5**0.5)]
    for (name, one), (other, two) in itertools.combinations(zip(names, phases, strict=True), 2):
        crossings = [tiling.mean(one[a] & two[b] | two[a] & one[b], times=weight) for a, b, weight in steps]
        density = np.pi / 8 * sum(part.amounts / np.maximum(part.bases, 1) for part in crossings)
        found[f"interface[{name}|{other}]"] = Tally(density * tiling.areas, tiling.areas, tiling.areas)
    return found


def measure_shapes(phase: Array, scale: float, window: int, tiling: Tiling) -> dict[str, Tally]:
    """Four figures of a phase's shape.

    `scale` is the phase's mean depth in the exemplar, and `window` the side of the smallest section on either
    side of the comparison. Both in pixels.
    """
    depth = depth_map(phase)
    # Near the image's edge the nearest interface may be out of sight, so a border is left out.
    border = 1 + int(min(scale, _WIDEST_BORDER, window // 8))
    inner = (slice(border, -border),) * 2
    distance = tiling.mean(depth[inner], phase[inner])
    # Thresholds scale with the section's own mean depth, so that a change of size does not count as one of shape too.
    level = float(np.nan_to_num(distance.value()))
    smooth = ndimage.gaussian_filter(depth, max(1.0, scale / 3))
    outline = np.pi / 4 * sum(np.count_nonzero(np.diff(phase, axis=axis)) for axis in (0, 1)) / phase.size
    body = (smooth[inner] > level / 2) & phase[inner]
    return {
        "depth": distance,
        # The unit of area is the square of the area per length of outline, which grows with the features.
        "eroded_euler": tiling.mean(_corners(smooth > level + 0.25), times=1 / (4 * outline**2) if outline else 0),
        "convexity": tiling.mean(_is_convex(smooth[(slice(border - 1, 1 - border or None),) * 2]), body),
        "connectedness": _connectedness(phase, min(max(round(4 * scale), 4), window // 2), window, tiling),
    }


def _corners(phase: Array) -> Array:
    """For each 2 x 2 block, 1 at a convex corner and -1 at a concave one. They sum to four times the Euler number."""
    filled = phase[:-1, :-1].astype(np.int8) + phase[1:, :-1] + phase[:-1, 1:] + phase[1:, 1:]
    return np.asarray((filled == 1).astype(np.float32) - (filled == 3))


def _is_convex(depth: Array) -> Array:
    """Whether the contour of the depth through each pixel bends round the deeper side. The outermost are left out."""
    padded = np.pad(depth, 1, "edge")
    y, x = padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]
    yy, xy, xx = y[2:, 1:-1] - y[:-2, 1:-1], y[1:-1, 2:] - y[1:-1, :-2], x[1:-1, 2:] - x[1:-1, :-2]
    y, x = y[1:-1, 1:-1], x[1:-1, 1:-1]
    # This is the second derivative along the contour, up to a positive factor. Straight counts as convex.
    return np.asarray(xx * y * y - 2 * xy * x * y + yy * x * x <= 1e-6)


def _connectedness(phase: Array, lag: int, window: int, tiling: Tiling) -> Tally:
    """Of the pairs of pixels in the phase that lie `lag` apart along a row or a column, the share that is joined.

    A larger image allows longer detours, so paths are sought in blocks of about `window` on both sides.
    """
    joined, pairs = np.zeros((2, *phase.shape), np.float32)
    edges = (np.linspace(0, length, max(math.floor(length / window + 0.5), 1) + 1, dtype=int) for length in phase.shape)
    for block in itertools.product(*([slice(*ends) for ends in itertools.pairwise(one)] for one in edges)):
        pieces = ndimage.label(phase[block])[0]
        for ids, same, both in ((pieces, joined[block], pairs[block]), (pieces.T, joined[block].T, pairs[block].T)):
            first, second, middle = ids[:-lag], ids[lag:], slice(lag // 2, lag // 2 - lag)
            same[middle] += (first == second) & (first > 0)
            both[middle] += (first > 0) & (second > 0)
    return Tally(tiling.sums(joined), tiling.sums(pairs), tiling.areas)
