"""The spacing of layers, from the peak of the spectrum."""

import functools

import numpy as np
from scipy import fft, ndimage

from volsynth._core.types import Array


@functools.lru_cache(1)
def _rings(size: int) -> tuple[Array, Array]:
    """The radius of each frequency of a half spectrum, and the number of the ring that it lies in."""
    radius = np.hypot(fft.fftfreq(size)[:, None], fft.rfftfreq(size)) * size
    return radius, np.rint(radius).astype(int).ravel()


def dominant_wave(images: Array, near: float | None = None) -> float:
    """The period in pixels of the strongest ring in the spectrum of (image, row, column) `images`.

    Rings are weighted toward high frequencies, so that slow changes of brightness do not win. Periods over a third
    of the image are not sought. A broad spectrum may have two peaks, so `near` limits the search to periods within
    a factor of 1.6 of it.
    """
    images = images[:, :1024, :1024].astype(np.float32)
    rows, columns = images.shape[1:]
    window = np.outer(np.hanning(rows + 2)[1:-1], np.hanning(columns + 2)[1:-1]).astype(np.float32)
    size = fft.next_fast_len(max(rows, columns, 256), True)
    spectra = fft.rfft2((images - images.mean((1, 2), keepdims=True)) * window, (size, size))
    power = (spectra.real**2 + spectra.imag**2).mean(0)
    power[:, 0] /= 2
    radius, numbers = _rings(size)
    rings = np.bincount(numbers, power.ravel())[: size // 2 + 1]
    frequency = np.arange(len(rings))
    smooth = ndimage.gaussian_filter1d(rings * np.sqrt(frequency), size / 200)
    if near:
        smooth[(frequency * near > 1.6 * size) | (frequency * near < size / 1.6)] = 0
    first = min(int(3 * size / max(rows, columns)), len(rings) - 2)
    peak = first + int(smooth[first:].argmax())
    ring = np.abs(radius - peak) <= max(0.3 * peak, 3 * size / min(rows, columns))
    return float(size / max(np.average(radius[ring], weights=power[ring] + 1e-30), 1))
