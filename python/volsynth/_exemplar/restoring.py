"""Giving nearly segmented images their labels back, after JPEG, resizing or anti-aliasing has smeared them.

Such an image is a few plateaus, with other values only along their edges. A micrograph of two phases has two peaks as
well, but also noise all over and no JPEG blocks to explain it, and it stays grey.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .._base.colour import LUMINANCE
from .._base.resample import MOST_DETECTED_PHASES
from .._base.types import Array
from .picture import Section
from .tiling import spread

# Differences of value are given as shares of the image's range. Values this close belong to one level.
_SAME_LEVEL = 0.12
# How much a pixel may differ from its neighbours and count as part of a plateau: without JPEG's ringing, and with it.
_CALM, _RINGING = 0.02, 0.14
# The least share of the pixels that a level's plateau must have.
_LEAST_SHARE = 0.002
_JUDGED_SIDE, _MOST_JUDGED = 512, 6


@dataclass(frozen=True)
class Levels:
    """The labels of a nearly segmented image."""

    values: Array
    """Shaped (label, channel), in the image's dtype."""
    blur: float
    """The width, in pixels, of the band of mixed values along an interface."""

    def restore(self, pixels: Array) -> Array:
        """The (channel, row, column) `pixels` with each set to a label's value."""
        return np.moveaxis(self.values[self.label(pixels)], -1, 0)

    def label(self, pixels: Array) -> Array:
        """Each pixel's nearest label, unless that is only the mix of two others that meet there."""
        levels, values = self.values.astype(np.float32), pixels.astype(np.float32)
        distances = _distances(values, levels)
        nearest: Array = distances.argmin(0)
        labels = nearest.copy()
        for middle, first, second in _mixtures(levels) if self.blur > 0.1 else ():
            gap = np.sort(np.linalg.norm(levels - levels[middle], axis=1))[1]
            # A ramp from one label to another passes through the middle one's value, but never rests there.
            plateau = (distances[middle] < 0.25 * gap) & (_roughness(values) < 0.7 * gap / max(self.blur, 1))
            ways = sum(_way_to(nearest == end) for end in (first, second))
            rim = (nearest == middle) & (ways <= 2.3 + 1.2 * self.blur) & ~plateau
            rim &= ~(ndimage.binary_dilation(plateau) & (distances[middle] < 0.35 * gap))
            labels[rim] = np.where(distances[first] < distances[second], first, second)[rim]
        return labels


def find_levels(sections: Sequence[Section]) -> Levels | None:
    """The labels that the sections had before they were smeared, or None if they are not nearly segmented."""
    parts = [_middle(sections[index]) for index in spread(len(sections), _MOST_JUDGED)]
    own = np.hstack([part.material() for part in parts])
    low, span = float(own.min()), float(np.max(own.max(1).astype(np.float64) / 2 - own.min(1) / 2)) * 2
    if not 1e-30 < span < 1e30 or abs(low) > 1e5 * span:
        return None
    scaled = [((part.pixels - np.float64(low)) / span).astype(np.float32) for part in parts]
    insides = [np.ones(part.size, bool) if part.mask is None else part.mask for part in parts]

    def gathered(maps: Sequence[Array]) -> Array:
        return np.concatenate([one[..., inside] for one, inside in zip(maps, insides, strict=True)], axis=-1)

    values, roughness = gathered(scaled), gathered([_roughness(one) for one in scaled])
    is_jpeg = own.dtype == np.uint8 and any(_has_jpeg_blocks(part.pixels) for part in parts)
    if not is_jpeg and np.mean(roughness <= _CALM) < 0.1:
        return None
    for calm in (_RINGING, 2 * _RINGING) if is_jpeg else (_CALM, _RINGING):
        picks = _plateaus(values, roughness <= calm)
        if picks is None:
            continue
        levels = values[:, picks].T
        gap = min(float(np.linalg.norm(a - b)) for a, b in itertools.combinations(levels, 2))
        distances = [_distances(one, levels) for one in scaled]
        labels, strays = [one.argmin(0) for one in distances], [one.min(0) / gap for one in distances]
        stray, label = gathered(strays), gathered(labels)
        edges = gathered([_roughness(one[None].astype(np.float32)) > 0 for one in labels])
        # Both sides of an interface are edge pixels.
        blur = 2 * np.count_nonzero(stray > 0.25) / max(np.count_nonzero(edges), 1)
        # A smeared label is thin. Wide or resting areas of other values are further grains or a textured phase.
        wide = gathered([ndimage.minimum_filter(one > 0.25, 5) for one in strays])
        resting = (stray * gap > _CALM) & (roughness == 0)
        if wide.mean() > 0.003 or np.mean(stray > 0.25) > 0.35 or (resting.mean() > 0.003 and not is_jpeg):
            continue
        exact = [np.mean(stray[label == index] * gap <= 0.006) for index in range(len(levels))]
        is_exact = np.mean(stray * gap <= 0.006) >= 0.3 and np.sort(exact)[-2] >= 0.25 and min(exact) >= 0.1
        # JPEG keeps edges sharp, though it stores colour at half the resolution.
        is_sharp = is_jpeg and blur <= (0.2 if len(values) == 1 else 1.3) and _rings(stray, edges)
        if (is_exact and _are_mixtures(stray, edges, blur)) or is_sharp:
            return Levels(np.unique(own[:, picks].T, axis=0), blur)
    return None


def _middle(section: Section) -> Section:
    """The part that is judged. It starts on JPEG's grid of 8 pixels."""
    starts = (max(length - _JUDGED_SIDE, 0) // 16 * 8 for length in section.size)
    box = tuple(slice(start, start + _JUDGED_SIDE) for start in starts)
    if section.mask is not None and not section.mask[box].any():
        return section
    return Section(section.plane, section.pixels[:, *box], None if section.mask is None else section.mask[box])


def _rings(stray: Array, edges: Array) -> bool:
    """Whether the plateaus are no rougher than JPEG's ringing makes them."""
    return bool((~edges).any() and np.sqrt(np.mean(stray[~edges] ** 2)) < 0.12)


def _are_mixtures(stray: Array, edges: Array, blur: float) -> bool:
    """Whether the pixels far from every level lie along interfaces, and not scattered like a rare phase."""
    return bool(np.count_nonzero((stray > 0.35) & ~edges) <= (0.15 if blur < 1.5 else 0.7) * np.sum(stray > 0.35) + 20)


def _distances(values: Array, levels: Array) -> Array:
    return np.stack([np.sqrt(((values - level[:, None, None]) ** 2).sum(0)) for level in levels])


def _roughness(values: Array) -> Array:
    """Each pixel's largest difference from its four neighbours, in any channel."""
    found = np.zeros(values.shape[1:], np.float32)
    for view, steps in ((found, np.diff(values, axis=1)), (found.T, np.diff(values, axis=2).swapaxes(1, 2))):
        steps = np.abs(steps).max(0)
        np.maximum(view[1:], steps, out=view[1:])
        np.maximum(view[:-1], steps, out=view[:-1])
    return found


def _way_to(where: Array) -> Array:
    return np.asarray(ndimage.distance_transform_edt(~where)) if where.any() else np.full(where.shape, np.inf)


def _plateaus(values: Array, calm: Array) -> list[int] | None:
    """For each cluster among the `calm` pixels, one pixel that has its typical value. None unless there are few."""
    left, picks = np.flatnonzero(calm), []
    fewest = max(_LEAST_SHARE * len(calm), 12)
    while len(left) >= fewest:
        pick = _commonest(values, left)
        near = np.abs(values[:, left] - values[:, pick, None]).max(0) <= _SAME_LEVEL
        if near.sum() < fewest:
            break
        picks.append(pick)
        left = left[np.abs(values[:, left] - values[:, pick, None]).max(0) > 1.5 * _SAME_LEVEL]
        if len(picks) > MOST_DETECTED_PHASES:
            return None
    if len(picks) == 1:
        # Thin lines have no plateau. Their label is the commonest value far from the other.
        far = np.flatnonzero(np.abs(values - values[:, picks]).max(0) > 0.75)
        picks += [_commonest(values, far)] if len(far) >= fewest else []
    return picks if len(picks) > 1 and len(left) <= 0.01 * len(calm) else None


def _commonest(values: Array, among: Array) -> int:
    """One of the pixels `among`, whose value is the median of their densest cluster."""
    among = among[:: len(among) // 20_000 + 1]
    cells = np.zeros(len(among), np.int64)
    for channel in values[:, among]:
        cells = cells * 64 + np.rint(channel * 16).astype(np.int64) % 64
    names, counts = np.unique(cells, return_counts=True)
    centre = np.median(values[:, among[cells == names[counts.argmax()]]], axis=1, keepdims=True)
    near = among[np.abs(values[:, among] - centre).max(0) <= _SAME_LEVEL]
    centre = np.median(values[:, near], axis=1, keepdims=True)
    return int(near[np.abs(values[:, near] - centre).sum(0).argmin()])


def _mixtures(levels: Array) -> list[tuple[int, int, int]]:
    """Each label that a mix of two others can be mistaken for, with those two. Those farthest apart come last."""
    found, shares = [], np.linspace(0, 1, 33)[:, None]
    pairs = itertools.combinations(range(len(levels)), 2)
    for first, second in sorted(pairs, key=lambda pair: float(np.linalg.norm(levels[pair[0]] - levels[pair[1]]))):
        mixes = levels[first] * shares + levels[second] * (1 - shares)
        met = np.unique(_distances(mixes.T[:, None], levels).argmin(0))
        found += [(int(middle), first, second) for middle in met if middle not in (first, second)]
    return found


def _has_jpeg_blocks(pixels: Array) -> bool:
    """Whether JPEG has rounded the cosine transform of 8 x 8 blocks, which leaves many of its terms at zero."""
    grey = np.tensordot(LUMINANCE, pixels[:, :136, :136], 1) if len(pixels) == 3 else pixels[0, :136, :136]

    def zeros(offset: int) -> float:
        rows, columns = ((length - 4) // 8 for length in grey.shape)
        blocks = grey[offset:, offset:][: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2)
        busy = blocks[np.ptp(blocks, axis=(2, 3)) > 24].astype(np.float32)
        return float(np.mean(np.abs(fft.dctn(busy, axes=(1, 2), norm="ortho")) < 1.5)) if len(busy) >= 8 else np.nan

    return bool(zeros(0) > 1.3 * zeros(4) + 0.02)
