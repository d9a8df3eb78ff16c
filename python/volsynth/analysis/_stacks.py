"""The stacks of turbostratic carbon: La, Lc, L1, N and beta (Urs 2013, section 6.2.3.1)."""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # Submodules load on first use, which defers the slow import of `sparse` and `spatial`.
from numpy.typing import ArrayLike

from volsynth._core.types import Array
from ._fringes import layer_spacing, trace
from ._input import grey

# The thesis names the figures but gives no rules for measuring them. These are ours, with lengths in layer spacings.
# A portion of a fringe is straight if it keeps this near to its chord.
_STRAIGHT_WITHIN = 0.125
# Portions shorter than this are dropped. In carbon it is the width of one ring of atoms, 0.25 nm.
_SHORTEST = 0.7
# Two portions are stacked if they are this nearly parallel, and their distance is this near to one spacing.
_PARALLEL_DEGREES, _SPACING_WITHIN = 15.0, 0.3


def layer_stacks(image: ArrayLike, *, spacing: float | None = None, periodic: bool = False) -> dict[str, float]:
    """Measure the flat portions of lattice fringes, and the stacks that they form.

    Fringes are tracked as by `track_fringes`, and split into portions that are straight to an eighth of a spacing.
    A stack is a run of two or more portions that are parallel to 15 degrees, one spacing apart to 30%, and overlap by
    half of the shorter one. Fringes that leave the image count as far as they are seen, so the image should be
    several stacks wide.

    Parameters
    ----------
    image : array_like
        A 2D lattice-fringe image.
    spacing : float, optional
        The layer spacing d002 in pixels. By default it is measured by `layer_spacing`.
    periodic : bool
        Whether to follow fringes across the image's edges.

    Returns
    -------
    dict of str to float
        Means over the image, each NaN if there is nothing to measure. Multiply lengths by the pixel size for metres.

        - ``L1``: the length of a straight portion, in pixels.
        - ``beta``: the angle between successive straight portions of one fringe, in degrees.
        - ``La``: the width of a stack, which is the mean length of its portions, in pixels.
        - ``N``: the number of layers in a stack.
        - ``Lc``: the height of a stack, N times the distance between its layers, in pixels.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> image = np.ones((64, 64))
    >>> for top in range(16, 48, 8):
    ...     image[top : top + 4, 12:52] = 0
    >>> stacks = analysis.layer_stacks(image, spacing=8)
    >>> stacks["N"], round(stacks["La"], -1)
    (4.0, 40.0)
    """
    values = grey(image, (2,), 8)
    spacing = max(layer_spacing(values), 2) if spacing is None else spacing
    fringes, cut_off = trace(values, spacing, periodic)
    return measure_stacks([[*fringes.curves, *cut_off]], spacing)


def measure_stacks(sections: Sequence[Sequence[Array]], spacing: float) -> dict[str, float]:
    """The figures of `layer_stacks`, pooled over sections, from each section's tracked curves."""
    found: dict[str, list[float]] = {name: [] for name in ("L1", "beta", "La", "Lc", "N")}
    for curves in filter(len, sections):
        starts, ends, owners = _straight_portions(curves, max(_STRAIGHT_WITHIN * spacing, 0.5))
        kept = np.abs(ends - starts) >= _SHORTEST * spacing
        starts, ends, owners = starts[kept], ends[kept], owners[kept]
        chords = ends - starts
        found["L1"] += np.abs(chords).tolist()
        found["beta"] += np.degrees(np.abs(np.angle(chords[1:] / chords[:-1])))[owners[1:] == owners[:-1]].tolist()
        if len(chords) > 1:
            lower, upper, distances = _stacked_pairs(starts, ends, spacing)
            links = scipy.sparse.coo_array((np.ones(len(lower)), (lower, upper)), (len(chords),) * 2)
            stacks = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
            layers = np.bincount(stacks)
            heights, several = np.bincount(stacks[lower], distances, len(layers)), layers > 1
            found["N"] += layers[several].tolist()
            found["La"] += (np.bincount(stacks, np.abs(chords)) / layers)[several].tolist()
            found["Lc"] += (heights[several] * layers[several] / (layers[several] - 1)).tolist()
    return {name: float(np.mean(values)) if values else math.nan for name, values in found.items()}


def _straight_portions(curves: Sequence[Array], tolerance: float) -> tuple[Array, Array, Array]:
    """The two ends of each portion as x + iy, and the index of its curve.

    This is Douglas and Peucker's splitting, on all curves at once: a portion that strays from its chord by more than
    `tolerance` gets a corner at its furthest point, until none does.
    """
    points = np.concatenate(curves) @ np.array([1j, 1])
    owners = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])
    is_corner = (np.diff(owners, prepend=-1) > 0) | (np.diff(owners, append=len(curves)) > 0)
    while True:
        corners, portion = np.flatnonzero(is_corner), np.cumsum(is_corner) - 1
        first, last = points[corners[portion]], points[corners[np.minimum(portion + 1, len(corners) - 1)]]
        strays = np.abs(((points - first) * np.exp(-1j * np.angle(last - first))).imag)
        furthest = np.flatnonzero((strays > tolerance) & (strays == np.maximum.reduceat(strays, corners)[portion]))
        if len(furthest) == 0:
            within = owners[corners[:-1]] == owners[corners[1:]]
            return points[corners[:-1][within]], points[corners[1:][within]], owners[corners[:-1][within]]
        is_corner[furthest[np.unique(portion[furthest], return_index=True)[1]]] = True


def _stacked_pairs(starts: Array, ends: Array, spacing: float) -> tuple[Array, Array, Array]:
    """The indices of portions that lie one on the other, and their distances. Each has at most one on either side.

    The two flanks of a fringe are tracked in opposite directions. Only portions that run the same way are paired, so
    each stack is found twice, once from either set of flanks, and the means are not affected.
    """
    middles, lengths = (starts + ends) / 2, np.abs(ends - starts)
    directions, places = (ends - starts) / lengths, np.c_[middles.real, middles.imag]
    # With an overlap of half, the shorter portion's middle lies alongside the longer one.
    near = scipy.spatial.KDTree(places).query_ball_point(places, np.hypot(lengths / 2, 2 * spacing))
    longer, shorter = np.repeat(np.arange(len(near)), [len(one) for one in near]), np.concatenate(near)
    offsets = (middles[shorter] - middles[longer]) / directions[longer]
    overlaps = np.minimum((lengths[longer] + lengths[shorter]) / 2 - np.abs(offsets.real), lengths[shorter])
    stacked = np.flatnonzero(
        (lengths[longer] >= lengths[shorter])
        & (overlaps >= lengths[shorter] / 2)
        & (np.abs(np.abs(offsets.imag) / spacing - 1) <= _SPACING_WITHIN)
        & (np.abs(np.angle(directions[shorter] / directions[longer])) <= np.radians(_PARALLEL_DEGREES))
    )
    lower, upper = np.where(offsets.imag > 0, (longer, shorter), (shorter, longer))
    # Of several neighbours on one side, the one with the largest overlap is kept.
    for side in (lower, upper):
        stacked = stacked[np.argsort(-overlaps[stacked], kind="stable")]
        stacked = stacked[np.unique(side[stacked], return_index=True)[1]]
    return lower[stacked], upper[stacked], np.abs(offsets.imag[stacked])
