"""Two potentials made from the volume, each about -1 where there is carbon and 1 between the layers.

The *sheets* potential is smooth and evenly deep, so that ring centres can order in it. The *image* potential keeps the
volume's detail and holds the atoms to it. Both are periodic grids, whose sample i lies i + 1/2 steps from the corner.
"""

import itertools

import numpy as np
from scipy import fft

from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.spacing import frequencies

_IMAGE_SAMPLES, _SHEET_SAMPLES = 6, 4
# The image potential is tanh(grey / this many standard deviations), so that all dark voxels attract about equally.
_SOFTNESS = 0.5
# Brightness that changes over more than this many layers is taken for uneven illumination, and removed.
_LIGHTING = 2.0
# These are the width and the upper cut-off of the sheets' band-pass filter, in units of the layers' frequency.
_BAND, _HIGHEST = 0.5, 1.9
# Each step of smoothing along the layers gives more hexagons, and leaves fewer atoms on dark voxels.
_SMOOTHING_STEPS, _SMOOTHING_RATE = 3, 0.45
# The material of a foil has even contrast, and so keeps its atoms on dark voxels through more steps.
_FOIL_STEPS = 6
# Fringes with under this fraction of the mean power are not amplified to full contrast.
_FAINT = 0.1
_SLAB = 16


def grid_shape(shape: Shape, period: float, samples: int = _IMAGE_SAMPLES) -> Shape:
    """A grid with at least `samples` steps from layer to layer."""
    return tuple(fft.next_fast_len(round(length / period * samples), real=True) for length in shape)


def make_guides(volume: Array, period: float, carbon: str, from_foil: bool = False) -> tuple[Floats, Floats]:
    """The sheets and the image, for a volume whose layers are `period` voxels apart."""
    image = _resampled(volume, grid_shape(volume.shape, period))
    layers = np.divide(volume.shape, period)
    spectrum = fft.rfftn(image)
    spectrum *= 1 - _blur(_waves(image.shape, layers), _LIGHTING)
    image = fft.irfftn(spectrum, image.shape, overwrite_x=True)
    del spectrum
    image *= (1 if carbon == "dark" else -1) / (_SOFTNESS * image.std())
    sheets = _sheets(
        _resampled(image, grid_shape(volume.shape, period, _SHEET_SAMPLES)),
        layers,
        _FOIL_STEPS if from_foil else _SMOOTHING_STEPS,
    )
    return sheets, np.tanh(image, out=image)


def _resampled(volume: Array, shape: Shape) -> Floats:
    """Resample the periodic volume, with its mean subtracted and divided by its range. Slabs keep the memory low."""
    mean, span = float(volume.mean(dtype=np.float64)), float(volume.max()) - float(volume.min())

    def along(part: Array, axis: int) -> Array:
        old, new = part.shape[axis], shape[axis]
        kept = np.arange((min(old, new) + 1) // 2)
        # The first sample lies half a step from the corner, on either grid.
        shift = np.exp(1j * np.pi * kept * (1 / new - 1 / old)).astype(np.complex64)
        spectrum = fft.rfft(np.moveaxis(part, axis, -1), norm="forward")[..., : len(kept)] * shift
        return np.asarray(np.moveaxis(fft.irfft(spectrum, new, norm="forward"), -1, axis))

    planes, result = np.empty((len(volume), *shape[1:]), np.float32), np.empty(shape, np.float32)
    for start in range(0, len(volume), _SLAB):
        slab = ((volume[start : start + _SLAB] - np.float64(mean)) / span).astype(np.float32)
        planes[start : start + _SLAB] = along(along(slab, 2), 1)
    for start in range(0, shape[1], _SLAB):
        result[:, start : start + _SLAB] = along(planes[:, start : start + _SLAB], 0)
    return result


def _waves(shape: Shape, layers: Array) -> list[Array]:
    """The components of each wave vector, in units of the layers' frequency. `layers` is how many fit on each side."""
    return [along * np.float32(steps) for along, steps in zip(frequencies(shape), shape / layers, strict=True)]


def _blur(waves: list[Array], sigma: float) -> Array:
    """The gain of a Gaussian blur, whose `sigma` is in layers."""
    z, y, x = (np.exp(-2 * (np.pi * sigma * along) ** 2) for along in waves)
    return np.asarray(z * y * x)


def _sheets(grey: Floats, layers: Array, steps: int) -> Floats:
    shape, waves = grey.shape, _waves(grey.shape, layers)
    frequency = np.sqrt(sum(along**2 for along in waves))
    kept = frequency < _HIGHEST
    spectrum = fft.rfftn(grey) * (np.exp(-0.5 * ((frequency - 1) / _BAND) ** 2) * kept)
    del grey

    def gradient(spectrum: Array) -> list[Array]:
        return [fft.irfftn(spectrum * (1j * along), shape, overwrite_x=True) for along in waves]

    across = _across_layers(gradient(spectrum), _blur(waves, 1.0))
    for _ in range(steps):
        slopes = gradient(spectrum)
        for i, along in enumerate(waves):
            flow = slopes[i] - sum(across[min(i, j), max(i, j)] * slopes[j] for j in range(3))
            spectrum += fft.rfftn(flow) * (_SMOOTHING_RATE * 1j * along)
        spectrum *= kept
        del slopes, flow
    del across
    # Ring centres would crowd where a sheet is darkest, so divide by the local amplitude (of the monogenic signal).
    values = fft.irfftn(spectrum, shape)
    power = values**2 + sum(part**2 for part in gradient(spectrum / np.maximum(frequency, 1e-6)))
    spectrum = fft.rfftn(values / np.sqrt(power + _FAINT * power.mean())) * kept
    # The kernels read the grid as a quadratic B-spline, whose blur is undone here.
    for along in frequencies(shape):
        spectrum /= 0.75 + 0.25 * np.cos(2 * np.pi * along)
    return np.ascontiguousarray(fft.irfftn(spectrum, shape), np.float32)


def _across_layers(slopes: list[Array], blur: Array) -> dict[tuple[int, int], Array]:
    """The upper triangle of the matrix that projects onto the layers' normal.

    It is the fourth power of the structure tensor, scaled to a trace of 1, which avoids finding any eigenvectors.
    """
    shape, pairs = slopes[0].shape, list(itertools.combinations_with_replacement(range(3), 2))
    tensor = {(i, j): fft.irfftn(fft.rfftn(slopes[i] * slopes[j]) * blur, shape) for i, j in pairs}
    for plane in range(shape[0]):
        matrix = np.array([[tensor[min(i, j), max(i, j)][plane] for j in range(3)] for i in range(3)], np.float64)
        for _ in range(2):
            matrix = np.einsum("ij...,jk...->ik...", matrix, matrix)
        matrix /= np.trace(matrix) + 1e-300
        for i, j in pairs:
            tensor[i, j][plane] = matrix[i, j]
    return tensor
