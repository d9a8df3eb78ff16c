"""A raw picture or volume as the segmenters see it, and the filters that they share."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage

from volsynth._core.types import Array, Floats, Shape
from ..arrays import unlike_neighbours

# Statistics are taken from about this many pixels.
_SAMPLED = 200_000
# A blur is shared among threads in strips of this many pixels.
_STRIP_PIXELS = 1 << 18
# Noise is measured on about this many pixels, as this quantile of the least eigenvalue.
_NOISE_PIXELS, _QUIET_SHARE = 400**2, 0.35
# For white noise in 2D and in 3D, that quantile is this share of the variance of a slope.
_LEAST_EIGENVALUE = {2: 0.56, 3: 0.65}


@dataclass(frozen=True, eq=False)
class Scan:
    values: Floats
    """Shaped (channel, ...), with bright pixels at about 1. Masked pixels repeat the nearest material."""
    mask: Array | None

    @property
    def size(self) -> Shape:
        return tuple(self.values.shape[1:])

    @cached_property
    def sample(self) -> tuple[Any, ...]:
        """The coordinates of some pixels of material, which are the same on every call."""
        count = int(np.prod(self.size)) if self.mask is None else np.count_nonzero(self.mask)
        picks = (
            np.arange(count) if count <= _SAMPLED else np.sort(np.random.default_rng(0).integers(0, count, _SAMPLED))
        )
        return np.unravel_index(picks if self.mask is None else np.flatnonzero(self.mask)[picks], self.size)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the noise in a slope, after a blur of one pixel.

        Noise slopes every way, and an edge only across itself. So the structure tensor's least eigenvalue shows the
        noise even where edges are everywhere.
        """
        side, axes = round(_NOISE_PIXELS ** (1 / len(self.size))), range(len(self.size))
        middle = (int(along[len(along) // 2]) for along in map(np.sort, self.sample))
        part = self.part(tuple(slice(max(at - side // 2, 0), at + side // 2) for at in middle))
        part = part if part.mask is None or part.mask.mean() > 0.1 else self
        slopes = np.gradient(blurred(part.values, 1), axis=[axis + 1 for axis in axes])
        products = np.array([(slopes[a] * slopes[b]).mean(0) for a in axes for b in axes])
        tensors = blurred(products, 2)[:, *part.sample].T[::7].reshape(-1, len(axes), len(axes))
        least = float(np.quantile(np.linalg.eigvalsh(tensors)[:, 0], _QUIET_SHARE))
        return math.sqrt(max(least, 0) / _LEAST_EIGENVALUE[len(axes)])

    def part(self, box: tuple[slice, ...]) -> "Scan":
        return Scan(self.values[:, *box], None if self.mask is None else self.mask[box])

    def halved(self) -> "Scan":
        mask = None if self.mask is None else block_means(self.mask[None], 2)[0] > 0
        return Scan(block_means(self.values, 2), mask)


def blurred(values: Array, sigma: float) -> Floats:
    """A Gaussian blur of each channel of (channel, ...) values."""
    result = np.empty(values.shape, np.float32)

    def blur(source: Array, axis: int, target: Array) -> None:
        ndimage.gaussian_filter1d(source, sigma, axis, output=target, truncate=3)

    strips = -(-values.size // _STRIP_PIXELS)
    with ThreadPoolExecutor() as pool:
        for axis in range(1, values.ndim):
            sources, targets = (np.array_split(one, strips, 2 if axis == 1 else 1) for one in (values, result))
            list((pool.map if strips > 1 else map)(blur, sources, [axis] * strips, targets))
            values = result
    return result


def steepness(values: Array) -> Floats:
    """The length of the gradient, over all channels."""
    squares = sum(np.square(np.gradient(channel, axis=axis)) for channel in values for axis in range(channel.ndim))
    return np.asarray(np.sqrt(squares), np.float32)


def block_means(values: Array, side: int) -> Floats:
    """The means of (channel, ...) values over blocks. The last blocks are filled up with their edge."""
    padded = np.pad(values, [(0, 0), *((0, -length % side) for length in values.shape[1:])], "edge")
    split = padded.reshape(len(values), *(part for length in padded.shape[1:] for part in (length // side, side)))
    return np.asarray(split.mean(tuple(range(2, split.ndim, 2)), dtype=np.float32))


def enlarged(values: Floats, factor: int, size: Shape) -> Floats:
    """The inverse of `block_means`, by linear interpolation."""
    for axis, length in enumerate(size if factor > 1 else (), 1):
        places = np.clip((np.arange(length) + 0.5) / factor - 0.5, 0, values.shape[axis] - 1)
        below, share = places.astype(int), (places % 1).astype(np.float32).reshape(-1, *[1] * (len(size) - axis))
        values = values.take(below, axis) * (1 - share) + values.take(below + 1, axis, mode="clip") * share
    return values


def to_cosines(values: Array) -> Floats:
    """The cosine transform of each channel. Unlike Fourier's, it sees no edge where the picture ends."""
    return np.asarray(fft.dctn(values, axes=range(1, values.ndim), norm="ortho", workers=-1))


def from_cosines(terms: Array) -> Floats:
    return np.asarray(fft.idctn(terms, axes=range(1, terms.ndim), norm="ortho", workers=-1))


def squared_frequencies(size: Shape) -> Floats:
    """For each cosine, the eigenvalue of the negative Laplacian: about its squared frequency, in radians a pixel."""
    parts = np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(length, dtype=np.float32) / length) for length in size))
    return np.asarray(sum(parts), np.float32)


def boundary_length(labels: Array) -> float:
    """The number of unlike neighbours, for each pixel."""
    return unlike_neighbours(labels) / labels.size
