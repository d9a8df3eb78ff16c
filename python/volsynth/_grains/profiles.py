"""Stereological measures of a polycrystal's sections. A grain's cut through a section is its profile."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array
from . import mosaic

# Profiles of fewer pixels are not counted, since their number depends most on a map's noise and on how it was cleaned.
LEAST_AREA = 5
# The edge correction is capped at this weight, or one profile that nearly spans its section would outweigh dozens.
_MOST_WEIGHT = 3


def stacked(sections: Iterable[Array], split: bool = True) -> Array:
    """Sections of labels as one image of profiles from 1, in which label 0 surrounds each section.

    Without `split` the labels are not renumbered, so several profiles may share one.
    """
    parts = list(sections)
    width = max(part.shape[1] for part in parts)
    labels = np.vstack([np.pad(part, ((1, 1), (1, 1 + width - part.shape[1]))) for part in parts])
    return mosaic.pieces(labels) if split else labels


def _is_cut(profiles: Array) -> Array:
    """For each label, whether the profile reaches the edge of its section."""
    cut = np.zeros(int(profiles.max()) + 1, bool)
    for before, after in mosaic.side_by_side(profiles):
        cut[before[after == 0]] = cut[after[before == 0]] = True
    return cut


def profile_density(profiles: Array) -> float:
    """Profiles per pixel of a `stacked` image. One that is cut by the edge counts half, as in Jeffries' method."""
    areas = np.bincount(profiles.ravel())[1:]
    return float(np.sum((areas >= LEAST_AREA) * (1 - _is_cut(profiles)[1:] / 2)) / max(areas.sum(), 1))


def crossings(profiles: Array) -> tuple[float, float]:
    """How many boundaries a line meets per pixel, down and across."""
    shares = []
    for before, after in mosaic.side_by_side(profiles):
        inside = (before > 0) & (after > 0)
        shares.append(np.count_nonzero(inside & (before != after)) / max(int(np.count_nonzero(inside)), 1))
    return float(shares[0]), float(shares[1])


def spreads(groups: Array, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """For each group of points, their number, and their variance along and across their longest axis."""
    counts = np.bincount(groups)

    def means(values: Array) -> Array:
        return np.asarray(np.bincount(groups, values) / np.maximum(counts, 1))

    down, across = rows - means(rows)[groups], columns - means(columns)[groups]
    first, second, mixed = means(down * down), means(across * across), means(down * across)
    half_gap = np.hypot((first - second) / 2, mixed)
    return counts, (first + second) / 2 + half_gap, np.maximum((first + second) / 2 - half_gap, 0)


def waviness(profiles: Array) -> float:
    """How far the boundary between two profiles strays from a straight line, in pixels.

    It is the length-weighted median of each boundary's RMS distance from its line. Pixel steps alone give about 0.21.
    """
    span, faces = int(profiles.max()) + 1, []
    for axis, (before, after) in enumerate(mosaic.side_by_side(profiles)):
        rows, columns = np.nonzero((before != after) & (before > 0) & (after > 0))
        first, second = before[rows, columns].astype(np.int64), after[rows, columns].astype(np.int64)
        codes = np.minimum(first, second) * span + np.maximum(first, second)
        faces.append((codes, rows + (axis == 0) / 2, columns + (axis == 1) / 2))
    codes, rows, columns = map(np.concatenate, zip(*faces, strict=True))
    if not len(codes):
        return math.nan
    groups = np.unique(codes, return_inverse=True)[1]
    return float(np.sqrt(np.median(spreads(groups, rows, columns)[2][groups])))


@dataclass(frozen=True)
class Profiles:
    """The profiles of `LEAST_AREA` or more that lie wholly inside their sections, with one entry each."""

    areas: Array
    neighbours: Array
    elongations: Array
    """The ratio of the axes of the ellipse with the same moments."""
    weights: Array
    """The Miles-Lantuejoul edge correction: a large profile is less likely to fit in a section, so it weighs more."""

    @classmethod
    def of(cls, sections: Iterable[Array]) -> "Profiles":
        return cls(*map(np.concatenate, zip(*map(_whole_profiles, sections), strict=True)))

    def at_least(self, area: float) -> "Profiles":
        kept = self.areas >= area
        return Profiles(self.areas[kept], self.neighbours[kept], self.elongations[kept], self.weights[kept])


def _whole_profiles(section: Array) -> tuple[Array, Array, Array, Array]:
    profiles = stacked([section])
    rows, columns = np.indices(profiles.shape).reshape(2, -1)
    areas, along, across = spreads(profiles.ravel(), rows, columns)
    pairs = mosaic.contacts(profiles)[0]
    neighbours = np.bincount(pairs[(areas[pairs] >= LEAST_AREA).all(1)].ravel(), minlength=len(areas))
    kept = np.flatnonzero((areas >= LEAST_AREA) & ~_is_cut(profiles))
    boxes = ndimage.find_objects(profiles)
    extents = np.array([[side.stop - side.start for side in boxes[one - 1]] for one in kept]).reshape(-1, 2)
    # A pixel is a square, and has a variance of 1/12 by itself.
    elongations = np.sqrt((along + 1 / 12) / (across + 1 / 12))
    weights = np.minimum(1 / (1 - (extents + 1) / section.shape).prod(1), _MOST_WEIGHT)
    return areas[kept], neighbours[kept], elongations[kept], weights
