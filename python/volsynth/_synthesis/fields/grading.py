"""Keeping an exemplar's trend down its rows.

The spectrum is that of the texture without its trend, or the trend would come back as clumps in every direction. So
each sweep takes the field's own trend out before the filter, and puts the exemplar's in after it. The patches that
then match best are those from the same depth of the exemplar.
"""

from dataclasses import replace

import numpy as np

from volsynth import _kernels
from volsynth._core.types import Array, Floats
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.trend import band_sums
from volsynth._exemplar.working import TOP
from . import histograms
from .problem import Problem
from .pyramids import interpolate

# The trend is the mean of each of this many bands. Finer changes count as texture.
BANDS = 10
# Bands are shifted `_ROUNDS` times, by at most `_MOST_SHIFT` each time. Both were set by hand on drawn, graded rocks.
_ROUNDS, _MOST_SHIFT = 3, TOP / 16


class Grading:
    """The trend of one level of a graded `problem`."""

    def __init__(self, problem: Problem) -> None:
        assert problem.graded is not None
        self._axis = 0 if problem.is_image else 2
        length = problem.shape[self._axis]
        # The result is the first part of the field. In the rest the trend runs back to its start, so that it wraps.
        places = (np.arange(length) + 0.5) / length
        depths = np.where(places < problem.graded, places / problem.graded, (1 - places) / (1 - problem.graded))
        returning = max(round(BANDS * (1 / problem.graded - 1)), 2)
        inside = places < problem.graded
        bands = np.where(inside, depths * BANDS, BANDS + (1 - depths) * returning).astype(int)
        self._numbers, self._bands, self._sizes = np.unique(bands, return_inverse=True, return_counts=True)
        top = problem.planes.get("xy") if len(problem.pictures) > 1 else None
        sides = [picture for index, picture in enumerate(problem.pictures) if index != top]
        side = Picture(tuple(section for picture in sides for section in picture.sections))
        means = _band_means(side)
        # With labels, the middle of the working values is the interface.
        levels = side.pixels().mean(1)[:, None, None] if problem.labels is None else TOP / 2
        self._shares = _band_means(side.map(lambda pixels: pixels > levels))
        steps = means[:, np.minimum(depths * BANDS, BANDS - 1).astype(int)]
        self._wanted = [self._smooth(profile - profile.mean()) for profile in steps]
        pictures = (one if index == top else _without_trend(one, means) for index, one in enumerate(problem.pictures))
        self.level = replace(problem, pictures=tuple(pictures))
        """The same problem, with the trend taken out of its pictures."""

    def _smooth(self, profile: Array) -> Floats:
        """A smooth curve with the profile's mean in each band."""
        return _through_means(np.bincount(self._bands, profile) / self._sizes, self._sizes)

    def _along(self, profile: Floats) -> Floats:
        return profile[:, None, None] if self._axis == 0 else profile

    def remove(self, values: Floats) -> Floats:
        """Take the trend out of one channel of a field, in place, and return it."""
        profile = values.mean((1, 2) if self._axis == 0 else (0, 1), dtype=np.float64)
        trend = self._along(self._smooth(profile - profile.mean()))
        values -= trend
        return trend

    def impose(self, workers: _kernels.Workers, channel: int, values: Floats, ordered: Floats, last: bool) -> None:
        """Give one channel of a field the exemplar's trend, in place. `ordered` holds the exemplar's sorted values.

        Equal means do not quite give equal phase fractions, so the `last` sweep matches those instead.
        """
        if last:
            self._match_shares(workers, channel, values)
            return
        histograms.remap(workers, values, histograms.matching_edges(workers, values, ordered))
        self.remove(values)
        values += self._along(self._wanted[channel])

    def _match_shares(self, workers: _kernels.Workers, channel: int, values: Floats) -> None:
        """Shift the bands until each has the share of high values that the exemplar's has.

        The values become their ranks first, since a shift then changes a band's share in proportion.
        """
        ranks = np.linspace(0, TOP, 4096, dtype=np.float32)
        histograms.remap(workers, values, histograms.matching_edges(workers, values, ranks))
        shares, stack = self._shares[channel].clip(0, 1), np.moveaxis(values, self._axis, 0)
        for _ in range(_ROUNDS):
            shifts = np.zeros(len(self._sizes))
            for index, (band, end) in enumerate(zip(self._numbers, np.cumsum(self._sizes), strict=True)):
                if band < BANDS:
                    level = np.quantile(stack[end - self._sizes[index] : end], 1 - shares[band])
                    shifts[index] = TOP * (1 - shares.mean()) - level
            # A band that has none of the phase, or nothing else, could ask for any shift.
            values += self._along(_through_means(shifts.clip(-_MOST_SHIFT, _MOST_SHIFT), self._sizes))


def _band_means(picture: Picture) -> Array:
    """The (channel, band) means. A band that is all masked takes its value from those beside it."""
    sums, areas = (one[..., 0] for one in band_sums(picture, BANDS))
    shown = np.flatnonzero(areas)
    return np.array([np.interp(np.arange(BANDS), shown, one[shown] / areas[shown]) for one in sums])


def _without_trend(picture: Picture, means: Array) -> Picture:
    def level(pixels: Floats) -> Floats:
        places = ((np.arange(pixels.shape[1]) + 0.5) * BANDS / pixels.shape[1] - 0.5).clip(0, BANDS - 1)
        return pixels - interpolate(means - means.mean(1, keepdims=True), places, 1)[..., None]

    return picture.map(level)


def _through_means(means: Array, sizes: Array) -> Floats:
    """A periodic curve of straight pieces whose mean over each run of `sizes` places is that run's entry of `means`."""
    ends = np.cumsum(sizes)
    places, middles, knots = np.arange(ends[-1]) + 0.5, ends - sizes / 2, means.copy()
    for _ in range(12):
        curve = np.interp(places, middles, knots, period=ends[-1])
        knots += means - np.add.reduceat(curve, ends - sizes) / sizes
    return np.asarray(curve, np.float32)
