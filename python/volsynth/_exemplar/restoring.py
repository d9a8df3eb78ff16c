"""Giving nearly segmented images their labels back, after JPEG, resizing or anti-aliasing has smeared them.

Such an image is a few plateaus, with other values only along their edges. A micrograph of two phases has two peaks as
well, but also noise all over and no JPEG blocks to explain it, and it stays grey.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .._base.resample import MOST_DETECTED_PHASES, share_out
from .._base.types import Array
from .arrays import luminance
from .picture import Section
from .tiling import spread

# Differences of value are given as shares of the image's range. Values this close belong to one level.
_SAME_LEVEL = 0.12
# How much a pixel may differ from its neighbours and count as part of a plateau: without JPEG's ringing, and with it.
_CALM, _RINGING = 0.02, 0.04
# The least share of the pixels that a level's plateau must have.
_LEAST_SHARE = 0.002
# A pixel is part of a rim if it is at least this steep, as a share of the steepest ramps. It was fitted on drawn
# images of three phases, so that they get back their lengths of interface.
_RIM_SLOPE = 0.8
_JUDGED_SIDE, _MOST_JUDGED = 512, 6


@dataclass(frozen=True)
class Levels:
    """The labels of a nearly segmented image."""

    values: Array
    """Shaped (label, channel), in the image's dtype."""
    blur: float
    """The width, in pixels, of the band of mixed values along an interface."""
    sharp_brightness: bool = False
    """Whether the edges are sharp in brightness and smeared in colour, as JPEG leaves them."""

    def restore(self, pixels: Array) -> Array:
        """The (channel, row, column) `pixels` with each set to a label's value."""
        return np.moveaxis(self.values[self.label(pixels)], -1, 0)

    def label(self, pixels: Array) -> Array:
        """Each pixel's nearest label, unless that is only the mix of two others that meet there."""
        levels, values = self.values.astype(np.float32), pixels.astype(np.float32)
        if self.sharp_brightness:
            levels, values = _paler(levels.T).T, _paler(values)
        distances = _distances(values, levels)
        nearest: Array = distances.argmin(0)
        labels = nearest.copy()
        if self.blur <= 0.1:
            return labels
        slope = np.sqrt(sum(part**2 for part in np.gradient(values, axis=(1, 2))).sum(0))
        for middle, first, second in _mixtures(levels):
            # A ramp from one label to another passes through the middle one's value, at the same slope wherever the
            # two meet. A sliver of the middle phase between them makes it less steep.
            ways = sum(_way_to(nearest == end) for end in (first, second))
            between = (nearest == middle) & (ways <= 2.3 + 1.5 * self.blur)
            if between.any():
                rim = between & (slope > _RIM_SLOPE * np.quantile(slope[between], 0.75))
                labels[rim] = np.where(distances[first] < distances[second], first, second)[rim]
        covers = _covers(values, levels, labels, 3 + 2 * int(self.blur))
        return share_out(covers, np.array([cover.mean(dtype=np.float64) for cover in covers]), None)


def _covers(values: Array, levels: Array, labels: Array, window: int) -> list[Array]:
    """How much of each pixel each label covers, if the pixel mixes its own label with one other found nearby.

    Smearing keeps the sums of these covers, so they give the fractions that the image had before.
    """
    own = np.moveaxis(levels[labels], -1, 0)
    errors, shares, others = ((values - own) ** 2).sum(0), np.zeros(labels.shape, np.float32), labels.copy()
    for other, level in enumerate(levels):
        way = level[:, None, None] - own
        share = np.clip(((values - own) * way).sum(0) / np.maximum((way**2).sum(0), 1e-30), 0, 0.5)
        error = ((values - own - share * way) ** 2).sum(0)
        # Of two labels that explain a grey equally well, the one with more pixels nearby is taken.
        nearby = ndimage.uniform_filter((labels == other).astype(np.float32), window)
        error -= 1e-3 * nearby * (way**2).sum(0) * share
        better = (nearby > 1e-3) & (error < errors)
        errors[better], shares[better], others[better] = error[better], share[better], other
    return [(1 - shares) * (labels == index) + shares * (others == index) for index in range(len(levels))]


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
    # JPEG's ringing hides the plateaus until it is averaged away.
    smooth = [ndimage.uniform_filter(one, 3, axes=(1, 2)) for one in scaled]
    ringing = gathered([_roughness(one) for one in smooth]) <= _RINGING
    is_jpeg = own.dtype == np.uint8 and ringing.mean() > 0.1 and _has_jpeg_blocks(parts[0].pixels)
    if not is_jpeg and np.mean(roughness <= _CALM) < 0.1:
        return None
    for calm in (ringing,) if is_jpeg else (roughness <= _CALM, ringing):
        picks = _plateaus(values, gathered(smooth) if calm is ringing else values, calm)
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
        found = np.unique(own[:, picks].T, axis=0)
        if is_jpeg and _is_only_ringing(values, levels, stray, edges):
            return Levels(found, 0.0, sharp_brightness=len(values) == 3)
        exact = stray * gap <= 0.006 * len(values)
        shares = np.sort([np.mean(exact[label == index]) for index in range(len(levels))])
        if exact.mean() >= 0.3 and shares[-2] >= 0.25 and shares[0] >= 0.1 and _are_mixtures(stray, edges, blur):
            return Levels(found, blur)
    return None


def _middle(section: Section) -> Section:
    """The part that is judged."""
    starts = (max(length - _JUDGED_SIDE, 0) // 2 for length in section.size)
    box = tuple(slice(start, start + _JUDGED_SIDE) for start in starts)
    if section.mask is not None and not section.mask[box].any():
        return section
    return Section(section.plane, section.pixels[:, *box], None if section.mask is None else section.mask[box])


def _is_only_ringing(values: Array, levels: Array, stray: Array, edges: Array) -> bool:
    """Whether the edges are sharp in brightness, as JPEG keeps them, and the plateaus no rougher than it makes them."""
    ringing = float(np.sqrt(np.mean(stray[~edges] ** 2))) if (~edges).any() else 1.0
    greys = luminance(levels.T)
    if len(values) > 1 and np.ptp(greys) > 0.1:
        stray = np.abs(luminance(values) - greys[:, None]).min(0) / np.diff(np.sort(greys)).max()
    blur = 2 * np.count_nonzero(stray > 0.25) / max(np.count_nonzero(edges), 1)
    return ringing < 0.14 and (blur <= min(0.15 + 8 * ringing, 1.0) or bool(np.ptp(greys) <= 0.1))


def _paler(colours: Array) -> Array:
    """(channel, ...) colours with most of their hue taken out, so that their brightness counts for more."""
    return np.asarray(0.3 * colours + 0.7 * luminance(colours))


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


def _plateaus(values: Array, smooth: Array, calm: Array) -> list[int] | None:
    """For each cluster of the `calm` pixels' `smooth` values, a pixel with its typical value. None unless they are few."""
    left, picks = np.flatnonzero(calm), []
    fewest = max(_LEAST_SHARE * len(calm), 12)
    while len(left) >= fewest:
        gaps = np.abs(smooth[:, left] - smooth[:, _commonest(smooth, left), None]).max(0)
        if np.count_nonzero(gaps <= _SAME_LEVEL) < fewest:
            break
        picks.append(_commonest(values, left[gaps <= _SAME_LEVEL]))
        left = left[gaps > 1.5 * _SAME_LEVEL]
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
    # The image may have been cropped, so the blocks are tried at each of the 64 places where their grid could lie.
    top, left = (max(length - 71, 0) // 2 for length in pixels.shape[1:])
    grey = luminance(pixels[:, top : top + 71, left : left + 71])
    rows, columns = ((length - 7) // 8 for length in grey.shape)
    blocks = np.lib.stride_tricks.sliding_window_view(grey, (8, 8))[: 8 * rows, : 8 * columns]
    terms = np.abs(fft.dctn(blocks, axes=(2, 3), norm="ortho")).reshape(rows, 8, columns, 8, 64)[..., 1:]
    busy = terms.max(-1) > 20
    zeros = ((terms < 0.8).mean(-1) * busy).sum((0, 2)) / np.maximum(busy.sum((0, 2)), 1)
    return bool(busy.sum() >= 6 * 64 and zeros.max() > 1.5 * np.median(zeros) + 0.04)
