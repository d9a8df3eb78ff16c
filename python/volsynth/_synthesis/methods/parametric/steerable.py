"""The complex steerable pyramid, built in the Fourier domain for any shape in 2D and 3D.

Axis 0 is z. A *swept* pyramid revolves each 2D filter about z, by evaluating it at (kz, |k normal to z|).
Mirror-image orientations then become one band and its conjugate, so only the first half are kept, and the band at
90 degrees is a ring whose coefficients are real. The swept filters are not a tight frame, so reconstruction divides
by their total power to stay exact.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from volsynth import _kernels
from volsynth._core.types import Array, Shape


def _low_pass(radius: Array, edge: float) -> Array:
    """1 up to half the edge and 0 from the edge on; a raised cosine in log frequency between."""
    return np.asarray(np.sin(np.pi / 2 * -np.log2(np.clip(radius / edge, 0.5, 1))), np.float32)


def _high_pass(low: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(1 - low * low, 0)))


@dataclass(frozen=True)
class Scale:
    shape: Shape
    low: Array
    """The low-pass that leads to this scale."""
    bands: list[Array]
    duals: list[Array]
    """The filters that take each band back to the image."""


class Pyramid:
    """The filters of every scale for one shape. Spectra are normalised so that cropping one keeps the amplitudes."""

    workers: _kernels.Workers
    """The threads of the transforms. Only the copies that `on` makes have them."""

    def __init__(self, shape: Shape, levels: int, orientations: int, swept: bool) -> None:
        self._phase = 1 if swept else (-1j) ** (orientations - 1)
        """A factor of every band's filter. It is kept apart, so that the filters are real."""
        self.scales: list[Scale] = []
        for level in range(levels + 1):
            size = tuple(-(-length >> level) for length in shape)
            # Frequencies are in half-cycles per finest pixel, so that an odd length does not shift the filters.
            z, *rest = np.ix_(
                *((2 * fft.fftfreq(n) * n / whole).astype(np.float32) for n, whole in zip(size, shape, strict=True))
            )
            # Many voxels are equally far from z, so the filters are worked out once for each distance.
            across, places = np.unique(np.sqrt(sum(part * part for part in rest)) if swept else rest[0], False, True)
            z, places = z.reshape(-1, 1), places.reshape(size[1:])
            radius = np.hypot(z, across)
            bands: list[Array] = []
            duals: list[Array] = []
            if level < levels:
                high = _high_pass(_low_pass(radius, 0.5 ** (level + 1)))
                lobes, opposite = (
                    _lobes(sign * z, across if swept else sign * across, radius, orientations, swept)
                    for sign in (1, -1)
                )
                power = np.maximum(sum(lobe * lobe for lobe in (*lobes, *opposite)) / 2, 1e-6)
                bands = [(high * lobe).take(places, 1) for lobe in lobes]
                duals = [(high * lobe / power).take(places, 1) for lobe in lobes]
            self.scales.append(Scale(size, _low_pass(radius, 0.5**level).take(places, 1), bands, duals))
        self.high = _high_pass(self.scales[0].low)

    def on(self, workers: _kernels.Workers) -> "Pyramid":
        """A copy that uses a job's threads. The original keeps none, since it outlives jobs and may be forked."""
        pyramid = copy.copy(self)
        pyramid.workers = workers
        return pyramid

    def _transformed(self, values: Array, inverse: bool) -> Array:
        _kernels.fourier(self.workers, values.reshape((1, *values.shape)[-3:]), inverse)
        return values

    def forward(self, values: Array) -> Array:
        return self._transformed(np.array(values, np.complex64, order="C"), inverse=False)

    def inverse(self, spectrum: Array) -> Array:
        """The inverse transform, which overwrites `spectrum`."""
        return self._transformed(spectrum, inverse=True)

    def filtered(self, spectrum: Array, gain: Array, output: Array | None = None) -> Array:
        output = np.empty_like(spectrum) if output is None else output
        _kernels.apply_filter(self.workers, spectrum, gain, output, False)
        return output

    def real_inverse(self, spectrum: Array) -> Array:
        """The real part of the inverse transform, which overwrites `spectrum`."""
        return np.ascontiguousarray(self.inverse(spectrum).real)

    def low_spectra(self, spectrum: Array, finest: int = 0) -> list[Array]:
        """The spectrum as it enters each scale from `finest` on. The last is the residual.

        A scale's low-pass is 1 wherever the next one's is above 0, so the finer scales can be left out.
        """
        return [self.filtered(resized(spectrum, scale.shape), scale.low) for scale in self.scales[finest:]]

    def bands(self, level: int, low_spectrum: Array) -> list[Array]:
        turned = low_spectrum if self._phase == 1 else low_spectrum * self._phase
        return [self.inverse(self.filtered(turned, band)) for band in self.scales[level].bands]

    def enlarged(self, level: int, values: Array) -> Array:
        """Values of the scale above `level`, on the grid of `level`."""
        return self.inverse(resized(self.forward(values), self.scales[level].shape))

    def rebuild(self, level: int, bands: list[Array], coarser: Array) -> Array:
        """Reconstruct the low-pass image of `level` from its bands and the low-pass image of the next coarser level."""
        scale = self.scales[level]
        spectrum, part = resized(self.forward(coarser), scale.shape), np.empty(scale.shape, np.complex64)
        for band, dual in zip(bands, scale.duals, strict=True):
            part[...] = band if self._phase == 1 else band / self._phase
            _kernels.apply_filter(self.workers, self._transformed(part, inverse=False), dual, spectrum, True)
        return self.real_inverse(self.filtered(spectrum, scale.low, part))


def _lobes(z: Array, across: Array, radius: Array, count: int, swept: bool) -> list[Array]:
    """One-sided angular filters, cos^(count - 1) about angles from z in equal steps."""
    gain = 2**count * math.factorial(count - 1) / math.sqrt(count * math.factorial(2 * count - 2))
    angles = np.pi * np.arange(count // 2 + 1 if swept else count) / count
    cosines = ((z * math.cos(angle) + across * math.sin(angle)) / np.maximum(radius, 1e-12) for angle in angles)
    return [gain * np.maximum(cosine, 0) ** (count - 1) for cosine in cosines]


def resized(spectrum: Array, shape: Shape) -> Array:
    """Crop or zero-pad a spectrum to `shape`. The spectrum itself is returned if it has that shape."""
    if spectrum.shape == shape:
        return spectrum
    other = np.zeros(shape, spectrum.dtype)
    for target, source in shared_frequencies(shape, spectrum.shape):
        other[target] = spectrum[source]
    return other


def shared_frequencies(first: Shape, second: Shape) -> Iterator[list[tuple[slice, ...]]]:
    """For each corner of a spectrum, the slices of the frequencies common to both shapes, in `first` and `second`."""
    common = np.minimum(first, second)
    for corner in np.ndindex((2,) * len(first)):
        yield [
            tuple(
                slice(whole - length // 2, whole) if negative else slice((length + 1) // 2)
                for negative, length, whole in zip(corner, common, size, strict=True)
            )
            for size in (first, second)
        ]


def periodic_part(image: Array) -> Array:
    """The periodic part of Moisan's periodic-plus-smooth decomposition, which has no jumps between opposite edges.

    The smooth part is made to fade within a few pixels. A ramp across the whole image would add slow
    changes that a band-passed exemplar does not have.
    """
    jumps = np.zeros(image.shape)
    for axis in range(2):
        edges, jump = jumps.swapaxes(0, axis), image.take(-1, axis) - image.take(0, axis)
        edges[0] += jump
        edges[-1] -= jump
    y, x = np.ix_(*(2 * np.cos(2 * np.pi * fft.fftfreq(length)) for length in image.shape))
    laplacian = y + x - 4 - 0.4**2
    return np.asarray(image - fft.ifft2(fft.fft2(jumps) / laplacian).real, np.float32)
