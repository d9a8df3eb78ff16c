"""The complex steerable pyramid, built in the Fourier domain for any shape in 2D and 3D.

Axis 0 is z. A *swept* pyramid takes each 2D filter at (kz, |k across z|). Mirror-image orientations
then become one band and its conjugate, so only the first half are kept, and the band at 90 degrees is
a ring whose coefficients are real. The swept bank is not tight; dividing by its total power on the way
back keeps reconstruction exact.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import fft

from ..._base.types import Array, Shape

T = TypeVar("T")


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

    def __init__(self, shape: Shape, levels: int, orientations: int, swept: bool, threads: int = 1) -> None:
        self.threads = threads
        self.scales: list[Scale] = []
        for level in range(levels + 1):
            size = tuple(-(-length >> level) for length in shape)
            # Frequencies are in half-cycles per finest pixel, so that an odd length does not shift the filters.
            z, *rest = np.ix_(
                *((2 * fft.fftfreq(n) * n / whole).astype(np.float32) for n, whole in zip(size, shape, strict=True))
            )
            across = np.sqrt(sum(part * part for part in rest)) if swept else rest[0]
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
                phase = np.float32(1) if swept else np.complex64((-1j) ** (orientations - 1))
                bands, duals = (
                    [high * lobe * phase for lobe in lobes],
                    [high * lobe / power * np.conj(phase) for lobe in lobes],
                )
            self.scales.append(Scale(size, _low_pass(radius, 0.5**level), bands, duals))
        self.high = _high_pass(self.scales[0].low)

    def each(self, work: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
        """`map`, on the pyramid's threads: numpy's arithmetic on a band is serial, and takes as long as its FFTs."""
        if self.threads == 1:
            return list(map(work, *columns))
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(work, *columns))

    def forward(self, values: Array) -> Array:
        return np.asarray(fft.fftn(values, norm="forward", workers=self.threads))

    def inverse(self, spectrum: Array) -> Array:
        """The inverse transform, which overwrites `spectrum`."""
        return np.asarray(fft.ifftn(spectrum, norm="forward", overwrite_x=True, workers=self.threads))

    def real_inverse(self, spectrum: Array) -> Array:
        """The inverse transform of a spectrum whose values are known to be real."""
        half = spectrum[..., : spectrum.shape[-1] // 2 + 1]
        return np.asarray(fft.irfftn(half, spectrum.shape, norm="forward", workers=self.threads))

    def low_spectra(self, spectrum: Array) -> list[Array]:
        """The spectrum as it enters each scale, finest first. The last is the residual."""
        spectra = []
        for scale in self.scales:
            spectrum = resized(spectrum, scale.shape) * scale.low
            spectra.append(spectrum)
        return spectra

    def bands(self, level: int, low_spectrum: Array) -> list[Array]:
        return self.each(lambda band: self.inverse(low_spectrum * band), self.scales[level].bands)

    def enlarged(self, level: int, values: Array) -> Array:
        """Values of the scale above `level`, on the grid of `level`."""
        spectrum = self.forward(values)
        # The transform goes axis by axis, so that lines of zeros are not transformed.
        for axis, length in enumerate(self.scales[level].shape):
            spectrum = resized(spectrum, (*spectrum.shape[:axis], length, *spectrum.shape[axis + 1 :]))
            spectrum = fft.ifft(spectrum, axis=axis, norm="forward", overwrite_x=True, workers=self.threads)
        return spectrum

    def rebuild(self, level: int, bands: list[Array], coarser: Array) -> Array:
        """The image without all that is finer than `level`, from its bands and the same image of the next level."""
        scale = self.scales[level]
        spectrum = resized(self.forward(coarser), scale.shape)
        for part in self.each(lambda band, dual: np.multiply(one := self.forward(band), dual, one), bands, scale.duals):
            spectrum += part
        spectrum *= scale.low
        return np.ascontiguousarray(self.inverse(spectrum).real)


def _lobes(z: Array, across: Array, radius: Array, count: int, swept: bool) -> list[Array]:
    """One-sided angular filters, cos^(count - 1) about angles from z in equal steps."""
    gain = 2**count * math.factorial(count - 1) / math.sqrt(count * math.factorial(2 * count - 2))
    angles = np.pi * np.arange(count // 2 + 1 if swept else count) / count
    cosines = ((z * math.cos(angle) + across * math.sin(angle)) / np.maximum(radius, 1e-12) for angle in angles)
    return [gain * np.maximum(cosine, 0) ** (count - 1) for cosine in cosines]


def resized(spectrum: Array, shape: Shape) -> Array:
    """The frequencies that both shapes hold; the spectrum itself if the shapes are equal."""
    if spectrum.shape == shape:
        return spectrum
    other = np.zeros(shape, spectrum.dtype)
    common = np.minimum(spectrum.shape, shape)
    for corner in np.ndindex((2,) * len(shape)):
        parts = [
            tuple(
                slice(whole - length // 2, whole) if negative else slice((length + 1) // 2)
                for negative, length, whole in zip(corner, common, size, strict=True)
            )
            for size in (shape, spectrum.shape)
        ]
        other[parts[0]] = spectrum[parts[1]]
    return other


def periodic_part(image: Array) -> Array:
    """The image less the smooth one that carries the jumps between opposite edges (Moisan's split).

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
