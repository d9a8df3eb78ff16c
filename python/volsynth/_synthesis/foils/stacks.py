"""Flat stacks of layers, which a spectrum cannot tell from gently bent sheets.

In projection, bent sheets add up to Gaussian noise. A flat stack shows only if it stands edge-on, and then as a patch
of straight fringes. So the larger the stacks, the more unevenly a direction's power is spread over the picture.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.picture import Picture
from ..fields.grid import whole_box
from ..starts.region import Region, even_squares, unit_vectors
from .spectrum import FoilSpectrum

# Lengths are in layer spacings. Patchiness is measured in windows of `_WINDOW`, within tiles of up to `_TILE`.
_WINDOW, _TILE = 5, 24
# Gaussian noise has a patchiness of 2, give or take 0.1. The excess counts in full from the second of these on.
_DOUBTFUL = (2.1, 2.45)
# The sizes of stacks that are tried. The first is too small to leave a trace in the result.
_SIZES = (1.0, 1.5, 2.0, 2.7, 3.6, 5.0, 7.0, 10.0)
# Each size is imaged `_TRIALS` times, with `_SAMPLES` pixels to a spacing and `_BEAM_SAMPLES` along the beam.
_TRIALS, _SAMPLES, _BEAM_SAMPLES = 6, 3.2, 1.6
# The kernel draws spherical waves, which are flat enough with their source this many spacings away.
_FAR = 500
# Of all points, under one in a thousand is further than this many sizes from every stack's centre.
_FURTHEST = 1.2


@dataclass(frozen=True)
class Stacks:
    """Voronoi cells of flat layers, whose normals are spread as the spectrum's waves are. Lengths are in pixels."""

    spectrum: FoilSpectrum
    period: float
    size: float
    """The cube root of a stack's mean volume."""

    def draw(self, job: Job, region: Region, shape: Shape) -> Floats:
        size = min(self.size, region.period.prod() ** (1 / 3) / 2)
        cells = []
        for points, rng in region.scatter(job, size**-3, 3 * size):
            share, turn = even_squares(rng, len(points))
            cells.append((points, share, turn, rng.random(len(points))))
        centres, share, turn, phase = region.gather(cells)
        normals = unit_vectors(np.cos(self.spectrum.tilts(self.period, share)), 2 * np.pi * turn)
        sources = normals * ((_FAR + phase) * self.period)[:, None]
        parts = np.column_stack([sources, np.full(len(sources), 2 * np.pi / self.period)])[:, None]
        return region.solids(job, "domain", (centres, np.ones(len(centres)), parts), _FURTHEST * size)(shape)


def fit_stacks(picture: Picture, spectrum: FoilSpectrum, thickness: float, period: float, job: Job) -> Stacks | None:
    """The stacks whose projections are as patchy as the picture; None if that is no patchier than noise."""
    side = round(_TILE * period)
    tiles = picture.tiles(side, 4 * side**2)[:, 0]
    if min(tiles.shape[1:]) < 1.5 * _WINDOW * period:
        return None
    seen = patchiness(tiles, period)
    wanted = 2 + (seen - 2) * float(np.interp(seen, _DOUBTFUL, (0, 1)))
    if wanted == 2:
        return None
    found = [2.0]
    for size in _SIZES[1:]:
        trial = Stacks(spectrum, period, size * period)
        images = (_image(trial, thickness, tiles.shape[1:], replace(job, stream=(n,))) for n in range(_TRIALS))
        found.append(max(math.exp(np.mean([math.log(patchiness(one, _SAMPLES)) for one in images])), found[-1] + 0.01))
        if found[-1] > wanted:
            break
    return Stacks(spectrum, period, period * float(np.interp(wanted, found, _SIZES[: len(found)])))


def _image(stacks: Stacks, thickness: float, size: Shape, job: Job) -> Array:
    """A projection as one tile, of the `size` of the picture's tiles, since small ones have a bias in patchiness."""
    rows, columns = (min(length / stacks.period, _TILE) for length in size)
    depth, margin = min(thickness / stacks.period, 2 * _TILE), stacks.size / stacks.period
    shape = (math.ceil((depth + margin) * _BEAM_SAMPLES), round(columns * _SAMPLES), round(rows * _SAMPLES))
    steps = np.divide((_BEAM_SAMPLES, _SAMPLES, _SAMPLES), stacks.period)
    drawn = stacks.draw(job, Region.of(shape, whole_box(shape), 1).shrunk(steps), shape)
    return np.asarray(drawn[: max(round(depth * _BEAM_SAMPLES), 1)].sum(0).T[None])


def patchiness(tiles: Array, period: float) -> float:
    """The kurtosis, over windows, of the fringes' Fourier coefficients. Each counts by its power."""
    width = round(_WINDOW * period)
    taper = np.hanning(width + 2)[1:-1].astype(np.float32)
    windows = sliding_window_view(tiles - tiles.mean(), (width, width), (1, 2))[:, :: width // 4, :: width // 4]
    windows = windows.reshape(-1, width, width)
    near = np.abs(np.hypot(fft.fftfreq(width)[:, None], fft.rfftfreq(width)) * period - 1) < 0.4
    # A foil can be seen from either side, so each window counts with its mirror image.
    both = np.concatenate([windows, windows[:, :, ::-1]]) * np.outer(taper, taper)
    power = np.square(np.abs(fft.rfft2(both)[:, near]), dtype=np.float64) + 1e-30
    return float(np.square(power).mean(0).sum() / np.square(power.mean(0)).sum())
