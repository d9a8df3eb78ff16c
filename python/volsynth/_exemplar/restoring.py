"""Giving nearly segmented images their labels back, after JPEG, resizing or anti-aliasing has smeared them.

Such an image is a few plateaus, with other values only along their edges. A micrograph of two phases has two peaks as
well, but also noise all over and no JPEG blocks to explain it, and it stays grey.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from volsynth._core.resample import MOST_DETECTED_PHASES, share_out
from volsynth._core.types import Array
from .arrays import central_part, luminance
from .picture import Picture, Section
from .tiling import spread

# Differences of value are given as shares of the image's range. Values this close belong to one level.
_SAME_LEVEL = 0.12
# A pixel is on a plateau if it differs from its neighbours by at most `_CALM`, or `_RINGING` with JPEG's ringing.
_CALM, _RINGING = 0.02, 0.04
# The least share of the pixels that a level's plateau must have.
_LEAST_SHARE = 0.002
# A pixel belongs to a false rim between two phases if its gradient is at least this share of the steepest ramps'.
# The value was fitted on drawn images of three phases, so that they get back their lengths of interface.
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
        # Squares of the largest integers would overflow, so values are measured in units of the levels' range.
        unit = float(np.ptp(self.values.astype(np.float64)))
        levels, values = (np.divide(one, unit, dtype=np.float64).astype(np.float32) for one in (self.values, pixels))
        if self.sharp_brightness:
            levels, values = _paler(levels.T).T, _paler(values)
        distances = _distances(values, levels)
        nearest: Array = distances.argmin(0)
        labels = nearest.copy()
        if self.blur <= 0.1:
            return labels
        slope = np.sqrt(np.square(np.gradient(values, axis=(1, 2))).sum((0, 1)))
        for middle, first, second in mixtures(levels):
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
    picture = Picture(tuple(parts)).map(lambda pixels: ((pixels - np.float64(low)) / span).astype(np.float32))
    # JPEG's ringing hides the plateaus until it is averaged away.
    smooth = picture.map(lambda pixels: ndimage.uniform_filter(pixels, 3, axes=(1, 2)))
    values, roughness, ringing = picture.pixels(), _roughness_of(picture), _roughness_of(smooth) <= _RINGING
    if ringing.mean() <= 0.1 and np.mean(roughness <= _CALM) < 0.1:
        return None
    has_blocks = own.dtype == np.uint8 and _has_jpeg_blocks(parts[0].pixels)
    smooth_picks = _plateaus(values, smooth.pixels(), ringing)
    if smooth_picks and (has_blocks or (own.dtype == np.uint8 and len(own) == 3)):
        # JPEG stores colour at half the resolution of brightness, so there it counts for less.
        weighed = picture.map(_paler) if len(own) == 3 else picture
        if _is_only_ringing(_Fit.of(weighed, smooth_picks), weighed.pixels(), has_blocks):
            return Levels(np.unique(own[:, smooth_picks].T, axis=0), 0.0, sharp_brightness=len(own) == 3)
    for picks in (None if has_blocks else _plateaus(values, values, roughness <= _CALM), smooth_picks):
        if picks and _is_only_blurred(fit := _Fit.of(picture, picks), (roughness == 0) & (not has_blocks)):
            return Levels(np.unique(own[:, picks].T, axis=0), fit.blur)
    return None


@dataclass(frozen=True)
class _Fit:
    """How well a few levels describe a picture. Arrays have one entry for each pixel of material."""

    levels: Array
    gap: float
    """The distance between the two closest levels."""
    labels: Array
    stray: Array
    """The distance from the nearest level, as a share of `gap`."""
    edges: Array
    """True on both sides of each interface."""
    is_thin: bool
    """Whether the pixels far from every level form thin bands, and not the areas of a textured phase."""

    @classmethod
    def of(cls, picture: Picture, picks: list[int]) -> "_Fit":
        """`picks` are the pixels whose values are the levels."""
        levels = picture.pixels()[:, picks].T
        gap = min(float(np.linalg.norm(a - b)) for a, b in itertools.combinations(levels, 2))
        distances = picture.map(lambda pixels: _distances(pixels, levels))
        labels = distances.map(lambda pixels: pixels.argmin(0)[None].astype(np.float32))
        strays = distances.map(lambda pixels: pixels.min(0)[None] / gap)
        wide = strays.map(lambda pixels: ndimage.minimum_filter(pixels > 0.25, 5, axes=(1, 2))).pixels()
        stray = strays.pixels()[0]
        is_thin = bool(wide.mean() <= 0.003 and np.mean(stray > 0.25) <= 0.35)
        return cls(levels, gap, labels.pixels()[0], stray, _roughness_of(labels) > 0, is_thin)

    @property
    def blur(self) -> float:
        return self.width_of(self.stray > 0.25)

    def width_of(self, mixed: Array) -> float:
        """How wide a band along the interfaces the `mixed` pixels would make."""
        return float(2 * np.count_nonzero(mixed) / max(int(self.edges.sum()), 1))


def _is_only_blurred(fit: _Fit, flat: Array) -> bool:
    """Whether the plateaus are exact, and all else is a mix along an interface."""
    exact = fit.stray * fit.gap <= 0.006 * fit.levels.shape[1]
    shares = np.sort([exact[fit.labels == index].mean() for index in range(len(fit.levels))])
    # `flat` pixels equal their neighbours. Flat areas of other values are further grains, and scattered
    # pixels are a rare phase.
    resting, far = flat & (fit.stray * fit.gap > _CALM), fit.stray > 0.35
    scattered = np.count_nonzero(far & ~fit.edges) > (0.15 if fit.blur < 1.5 else 0.7) * far.sum() + 20
    is_exact = exact.mean() >= 0.3 and shares[-2] >= 0.25 and shares[0] >= 0.1
    return bool(fit.is_thin and is_exact and resting.mean() <= 0.003 and not scattered)


def _is_only_ringing(fit: _Fit, values: Array, has_blocks: bool) -> bool:
    """Whether the edges are sharp in brightness, as JPEG keeps them, and the plateaus no rougher than it makes them."""
    if not fit.is_thin or fit.edges.all():
        return False
    ringing, at_edges = (float(np.sqrt(np.mean(fit.stray[where] ** 2))) for where in (~fit.edges, fit.edges))
    greys = np.sort(luminance(fit.levels.T))
    step = np.diff(greys).min() if len(values) == 1 else np.diff(greys).max()
    mixed = np.abs(luminance(values) - greys[:, None]).min(0) > 0.25 * step
    if has_blocks:
        return ringing < 0.14 and bool(np.ptp(greys) <= 0.1 or fit.width_of(mixed) <= min(0.15 + 8 * ringing, 1))
    # Where clipping has hidden the blocks, edges that are smeared in colour alone still give a JPEG away.
    return ringing < 0.1 and at_edges > 1.7 * ringing and bool(np.ptp(greys) > 0.1) and fit.width_of(mixed) <= 0.05


def _roughness_of(picture: Picture) -> Array:
    return np.asarray(picture.map(lambda pixels: _roughness(pixels)[None]).pixels()[0])


def _middle(section: Section) -> Section:
    """The central part of a section, on which levels are sought; the whole section if that part is all masked."""
    mask = None if section.mask is None else central_part(section.mask[None], _JUDGED_SIDE)[0]
    if mask is not None and not mask.any():
        return section
    return Section(section.plane, central_part(section.pixels, _JUDGED_SIDE), mask)


def _paler(colours: Array) -> Array:
    """(channel, ...) colours with most of their hue taken out, so that their brightness counts for more."""
    return np.asarray(0.3 * colours + 0.7 * luminance(colours))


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
    """A typical pixel of each cluster in the `calm` pixels' `smooth` values. None unless there are 2 to 8."""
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


def mixtures(levels: Array) -> list[tuple[int, int, int]]:
    """Each label that a mix of two others can be mistaken for, with those two. Those farthest apart come last."""
    found, shares = [], np.linspace(0, 1, 33)[:, None]
    pairs = itertools.combinations(range(len(levels)), 2)
    for first, second in sorted(pairs, key=lambda pair: float(np.linalg.norm(levels[pair[0]] - levels[pair[1]]))):
        mixes = levels[first] * shares + levels[second] * (1 - shares)
        met = np.unique(_distances(mixes.T[:, None], levels).argmin(0))
        found += [(int(middle), first, second) for middle in met if middle not in (first, second)]
    return found


def _has_jpeg_blocks(pixels: Array) -> bool:
    """Whether JPEG has quantised the cosine transform of 8 x 8 blocks, which leaves many of its terms at zero."""
    # The image may have been cropped, so the blocks are tried at each of the 64 places where their grid could lie.
    grey = luminance(central_part(pixels, 71))
    rows, columns = ((length - 7) // 8 for length in grey.shape)
    blocks = np.lib.stride_tricks.sliding_window_view(grey, (8, 8))[: 8 * rows, : 8 * columns]
    terms = np.abs(fft.dctn(blocks, axes=(2, 3), norm="ortho")).reshape(rows, 8, columns, 8, 64)[..., 1:]
    busy = terms.max(-1) > 20
    if busy.sum() < 6 * 64:
        return False
    # The strict limit detects fine quantisation. The loose one is for clipped colours, where no term is exactly zero.
    limits = (((terms < limit).mean(-1) * busy).sum((0, 2)) / np.maximum(busy.sum((0, 2)), 1) for limit in (0.8, 2.5))
    return any(zeros.max() > 1.3 * np.median(zeros) + 0.04 for zeros in limits)
