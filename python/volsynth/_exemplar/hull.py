"""The outline of a specimen whose outside looks like one of its phases, found from the convex hull of the rest.

*Ink* is every pixel that differs from the outside.
"""

import itertools
import math

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array

# An image with a longer side than this is subsampled before its outline is sought.
_LONGEST_SEARCHED = 1024
# An area with no ink counts as outside the specimen if at least this many features would be expected in it.
_FEWEST_MISSING = 12


def beyond_outline(ink: Array, inside: Array, blur: float) -> Array | None:
    """True outside the convex hull of the `ink`, shrunk by `blur` pixels; None unless it is a specimen's edge."""
    step = -(-max(ink.shape) // _LONGEST_SEARCHED)
    known, marks = inside[::step, ::step], (ink & inside)[::step, ::step]
    if marks.sum() < 64 or not _has_empty_corner(marks):
        return None
    body = _main_body(marks)
    corners = _hull(body)
    if len(corners) < 3:
        return None
    if (ellipse := _ellipse(corners, marks.shape)) is not None and _is_core(
        _depth_in_ellipse(ellipse, marks.shape), marks, known
    ):
        return np.asarray(_depth_in_ellipse(ellipse * step, ink.shape) < blur + step - 1)
    depth = _depth_in(corners, marks.shape)
    within, outside = (depth > -0.5) & known, (depth <= -0.5) & known
    if outside.sum() < 0.02 * known.sum():
        return None
    features = _count(body) + _count(~marks & (depth > 1.5) & known)
    spacing, share = math.sqrt(within.sum() / max(features, 1)), marks[within].mean()
    # Only the part of the hull that faces the outside counts, and not what runs along the image's edge.
    facing = ndimage.maximum_filter(outside, 5) & within
    near = ndimage.maximum_filter(outside, 2 * round(spacing / 2) + 3) & within
    # In a blurred, noisy picture specks would pass for features, so there the outside's emptiness proves nothing.
    missing = np.count_nonzero(known & (depth < -spacing / 2)) / spacing**2 - 3 * _count(marks & outside)
    is_empty = not blur and missing >= _FEWEST_MISSING and marks[near].mean() >= 0.7 * share
    # A drill core's edge cuts the solid all the way round. An accidental hull touches the solid only in places.
    places = np.argwhere(facing & marks) - np.mean(corners, axis=0)
    sectors = np.unique((np.arctan2(*places.T) * 6 / np.pi // 1).astype(int))
    is_cut = marks[facing].mean() >= max(0.55, 0.8 * share) and len(sectors) >= 8 and features >= 6
    is_cut = is_cut and _turns_all_round(corners, marks.shape) and outside.sum() >= 0.08 * known.sum()
    if not is_empty and not is_cut:
        return None
    depth = depth if step == 1 else _depth_in(corners * step, ink.shape)
    if blur:
        return np.asarray(ndimage.maximum_filter(depth <= -0.5, 2 * round(blur) + 1))
    return np.asarray(depth <= -0.01)


def _ellipse(corners: Array, shape: tuple[int, ...]) -> Array | None:
    """The centre and the half axes, as two rows, of an upright ellipse through most of the hull's `corners`."""
    points = corners[((corners > 0) & (corners < np.subtract(shape, 1))).all(1)].astype(np.float64)
    fewest, middle = max(0.6 * len(points), 10), np.mean(corners, axis=0)
    while len(points) >= fewest:
        offsets = points - middle
        fit = np.linalg.lstsq(np.hstack([offsets**2, offsets]), np.ones(len(points)))[0]
        if fit[:2].min() <= 0:
            return None
        centre = -fit[2:] / fit[:2] / 2
        radii = np.sqrt((1 + fit[:2] @ centre**2) / fit[:2])
        gaps = (np.linalg.norm((offsets - centre) / radii, axis=1) - 1) * radii.mean()
        if np.abs(gaps).max() <= 0.7 + radii.mean() / 250:
            return np.array([centre + middle, radii + gaps.max()]) if radii.max() < 2 * radii.min() else None
        # Where the core's edge runs through a pore, the hull falls short of it.
        points = np.delete(points, gaps.argmin(), 0)
    return None


def _depth_in_ellipse(ellipse: Array, shape: tuple[int, ...]) -> Array:
    y, x = ((np.arange(n, dtype=np.float32) - at) / radius for n, at, radius in zip(shape, *ellipse, strict=True))
    return np.asarray((1 - np.hypot(y[:, None], x)) * ellipse[1].mean() - 0.3)


def _is_core(depth: Array, marks: Array, known: Array) -> bool:
    """Whether an ellipse has nothing outside it, and cuts through features as any line across the material does."""
    within, outside, rim = known & (depth > 0), known & (depth < -1.5), known & (depth > 0.5) & (depth < 2)
    if outside.sum() < 0.03 * known.sum() or marks[outside].mean() > 0.03 * marks[within].mean() or not rim.any():
        return False
    features = _count(marks & within) + _count(~marks & known & (depth > 2))
    return bool(features >= 6 and marks[rim].mean() >= 0.55 * marks[within].mean())


def _has_empty_corner(marks: Array) -> bool:
    """Whether ink keeps away from a corner, as it must if 2% of the image lie outside its hull in one piece."""
    rows, columns = (max(length // 16, 2) for length in marks.shape)
    ends = itertools.product((np.s_[:rows], np.s_[-rows:]), (np.s_[:columns], np.s_[-columns:]))
    return any(not marks[corner].any() for corner in ends)


def _count(where: Array) -> int:
    """The number of separate features, without specks of noise."""
    return int(np.count_nonzero(np.bincount(ndimage.label(where, np.ones((3, 3)))[0].ravel())[1:] >= 4))


def _main_body(marks: Array) -> Array:
    """The ink without a few marks that lie apart from the rest, such as a label in a corner."""
    groups = ndimage.label(ndimage.maximum_filter(marks, max(min(marks.shape) // 24, 3)))[0] * marks
    sizes = np.bincount(groups.ravel())[1:]
    return np.asarray(groups == sizes.argmax() + 1) if sizes.max() >= 0.97 * sizes.sum() else marks


def _hull(marks: Array) -> Array:
    """The (corner, axis) vertices of the convex hull, in order, by Andrew's monotone chain."""
    rows = np.flatnonzero(marks.any(1))
    firsts, lasts = marks[rows].argmax(1), marks.shape[1] - 1 - marks[rows, ::-1].argmax(1)
    points = sorted(
        {*zip(rows.tolist(), firsts.tolist(), strict=True), *zip(rows.tolist(), lasts.tolist(), strict=True)}
    )
    corners: list[tuple[int, int]] = []
    for run in (points, points[::-1]):
        chain: list[tuple[int, int]] = []
        for y, x in run:
            while len(chain) > 1:
                (a, b), (c, d) = chain[-2:]
                if (c - a) * (x - b) > (d - b) * (y - a):
                    break
                chain.pop()
            chain.append((y, x))
        corners += chain[:-1]
    return np.array(corners)


def _depth_in(corners: Array, shape: tuple[int, ...]) -> Array:
    """How far each pixel lies inside a convex polygon: its distance from the nearest side's line, negative outside."""
    y, x = (np.arange(length, dtype=np.float32) for length in shape)
    depth = np.full(shape, np.inf, np.float32)
    for (a, b), (c, d) in zip(corners.tolist(), np.roll(corners, -1, 0).tolist(), strict=True):
        length = math.hypot(c - a, d - b)
        np.minimum(depth, (c - a) / length * (x - b) - ((d - b) / length * (y - a))[:, None], out=depth)
    return depth


def _turns_all_round(corners: Array, shape: tuple[int, ...]) -> bool:
    """Whether the hull's sides, except on the image's edge, face many directions. Sides along layers face only two."""
    following = np.roll(corners, -1, 0)
    on_edge = ((corners == following) & ((corners == 0) | (corners == np.subtract(shape, 1)))).any(1)
    sides = (following - corners)[~on_edge] @ np.array([1j, 1])
    return bool(abs(np.sum(sides**2 / np.abs(sides))) < 0.5 * np.abs(sides).sum())
