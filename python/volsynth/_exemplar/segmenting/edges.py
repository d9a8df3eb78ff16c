"""The edges of a raw picture: where they are, how wide, and what is left of the picture without them."""

import math

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array, Floats
from .scan import Scan, blurred, from_cosines, squared_frequencies, steepness, to_cosines

# The blur against noise is this many pixels for each unit of the noise's slope over the steepest edges', within limits.
_BLUR_PER_NOISE, _BLUR_LIMITS = 2.95, (1.0, 4.0)
# An edge is this many times as steep as the noise, or else this share as steep as the steepest.
_SIGNIFICANT, _SHARE_OF_STEEPEST = 4.5, 0.5
# The two sides of an edge are read this many widths from its middle.
_SIDE = 1.8
_MOST_POINTS = 100_000
# Summed steps fade over the inverse of this many radians a pixel, so that a gap in one outline does not spread.
_FADING = 0.015
# A picture is halved while the microscope's blur is over this many pixels, and its sides are at least this long.
_WIDEST, _LEAST_HALVED = 2.2, 128


class Edges:
    """The points at which a picture is steepest across an edge."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        steepest = float(np.quantile(steepness(blurred(scan.values, 2))[scan.sample], 0.999))
        self.blur = float(np.clip(_BLUR_PER_NOISE * scan.noise / (steepest + 1e-9), *_BLUR_LIMITS))
        self.smooth = blurred(scan.values, self.blur)
        self.slopes = slopes = steepness(self.smooth)
        self.noise = noise = scan.noise * len(scan.values) ** 0.5 / self.blur ** (1 + slopes.ndim / 2)
        """The standard deviation of the noise in `slopes`."""
        least = min(_SIGNIFICANT * noise, _SHARE_OF_STEEPEST * float(np.quantile(slopes[scan.sample], 0.9995)))
        is_steep = slopes > max(least, 1e-4)
        steep = np.flatnonzero(is_steep if scan.mask is None else is_steep & scan.mask)
        self.points = np.array(np.unravel_index(steep[:: len(steep) // _MOST_POINTS + 1], scan.size))
        self.normals = self._normals()
        is_peak = slopes[*self.points] >= np.maximum(self._beside(slopes, 1), self._beside(slopes, -1))
        self.points, self.normals = self.points[:, is_peak], self.normals[:, is_peak]
        self.width = self._width()
        """The standard deviation, in pixels, of the Gaussian that blurs the edges of `smooth`."""

    def _normals(self) -> Array:
        """Unit vectors along the gradient of the channel that changes most."""
        steps = np.eye(len(self.points), dtype=int)[:, :, None]
        last = np.array(self.scan.size)[:, None] - 1
        ahead, behind = ([np.clip(self.points + sign * step, 0, last) for step in steps] for sign in (1, -1))
        gradients = np.array([self.smooth[:, *a] - self.smooth[:, *b] for a, b in zip(ahead, behind, strict=True)])
        lengths = np.linalg.norm(gradients, axis=0)
        strongest = lengths.argmax(0), np.arange(self.points.shape[1])
        return np.asarray(gradients[:, *strongest] / (lengths[strongest] + 1e-12))

    def _beside(self, values: Array, distance: float) -> Array:
        places = self.points + distance * self.normals
        return np.asarray(ndimage.map_coordinates(values, places, order=1, mode="nearest"))

    def _width(self) -> float:
        """One width from its middle, an edge's slope has fallen to exp(-1/2)."""
        peaks, width = self.slopes[*self.points], 1.5
        for _ in range(3 if len(peaks) else 0):
            falls = np.clip(
                (self._beside(self.slopes, width) + self._beside(self.slopes, -width)) / 2 / peaks, 0.05, 0.95
            )
            width = float(np.clip(width / np.sqrt(-2 * np.log(_median(falls, peaks**2))), 0.7, 30))
        return width

    @property
    def own_blur(self) -> float:
        """The microscope's blur, without ours and that of the pixels and the gradient's differences."""
        return float(np.sqrt(max(self.width**2 - self.blur**2 - 1 / 3, 0.25)))

    @property
    def step(self) -> float:
        """The height of a typical edge."""
        peaks = self.slopes[*self.points]
        return math.sqrt(2 * math.pi) * self.width * _median(peaks, peaks) if len(peaks) else 0.0

    def sides(self, values: Floats) -> Array:
        """The (channel, point) values on both sides of every edge. A rare phase has as many of them as its host."""
        reach = _SIDE * self.width
        sides = np.array([np.stack([self._beside(one, reach), self._beside(one, -reach)]) for one in values])
        # Steep edges are drawn more often, so that many faint ones within a phase do not outvote them.
        ends = np.cumsum(self.slopes[*self.points], dtype=np.float64)
        picks = np.searchsorted(ends, (np.arange(len(ends)) + 0.5) / max(len(ends), 1) * ends[-1:])
        return sides[..., picks].reshape(len(values), -1)

    def steps_alone(self, gate: float) -> Floats:
        """The picture summed again from its slopes that are over `gate` times a typical edge's (Horn's retinex).

        That takes out lighting and the relief of etching, after which a grain's middle may have its neighbour's grey.
        """
        peaks = self.slopes[*self.points]
        if not len(peaks):
            return self.smooth
        gentle = 1 / (1 + np.square(np.square(self.slopes / np.float32(gate * _median(peaks, peaks)))))
        divergence = np.zeros_like(self.smooth)
        for axis in range(gentle.ndim):
            weights = (np.delete(gentle, 0, axis) + np.delete(gentle, -1, axis)) / 2
            flux = np.diff(self.smooth, axis=axis + 1) * weights
            divergence += np.diff(flux, axis=axis + 1, prepend=np.float32(0), append=np.float32(0))
        relief = to_cosines(_FADING**2 * self.smooth - divergence) / (squared_frequencies(gentle.shape) + _FADING**2)
        relief.reshape(len(relief), -1)[:, 0] = 0
        return self.smooth - from_cosines(relief)


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def at_working_scale(scans: list[Scan]) -> tuple[list[Edges], int]:
    """The pictures' edges at a resolution at which they are a few pixels wide, and the factor of that reduction."""
    factor = 1
    while min(min(scan.size) for scan in scans) >= _LEAST_HALVED and np.median(list(map(_blur_of, scans))) > _WIDEST:
        scans, factor = [scan.halved() for scan in scans], 2 * factor
    return [Edges(scan) for scan in scans], factor


def _blur_of(scan: Scan) -> float:
    """The microscope's blur, from how little a further one flattens the steepest edges. Noise does not mislead this."""
    finer = blurred(scan.halved().values, 1)
    sample = tuple(along // 2 for along in scan.sample)
    fine, coarse = (steepness(one)[sample] for one in (finer, blurred(finer, 3**0.5)))
    steepest = coarse >= np.quantile(coarse, 0.99)
    # A slope goes as 1 / sqrt(added + own^2). The added variances are 2^2 and 4^2, and 1.6 from the coarse pixels.
    ratio = min(float(coarse[steepest].sum() / (fine[steepest].sum() + 1e-12)) ** 2, 0.99)
    return math.sqrt(max((17.6 * ratio - 5.6) / (1 - ratio), 0))
