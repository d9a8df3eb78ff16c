"""An exemplar's autocorrelation, and what it implies in three dimensions."""

import math

import numpy as np
from scipy import fft, ndimage

from .._base.types import Array
from .._fields.grid import PLANES
from .._fields.problem import Problem
from .._fields.pyramids import interpolate, sample_tiles


def lagged_products(fields: Array, reach: tuple[int, ...]) -> Array:
    """The mean of f(u + w) conj f(u) over all pairs inside each of the (field, ...) `fields`.

    Nothing wraps round. The result runs from -reach to reach, which must be under the fields' size.
    """
    size = fields.shape[1:]
    real = not np.iscomplexobj(fields)
    padded = [fft.next_fast_len(length + lag, real) for length, lag in zip(size, reach, strict=True)]
    forward, inverse = (fft.rfftn, fft.irfftn) if real else (fft.fftn, fft.ifftn)
    spectra = forward(fields, padded)
    sums = inverse((spectra.real**2 + spectra.imag**2).mean(0), padded)
    lags = np.ix_(*(np.arange(-lag, lag + 1) for lag in reach))
    products: Array = sums[lags] / math.prod(length - abs(lag) for length, lag in zip(size, lags, strict=True))
    return products


def covariance(picture: Array, reach: int) -> Array:
    """The autocovariance of one channel out to `reach`, or as far as the picture allows."""
    tiles = sample_tiles(picture[None], 192, 1 << 19)[:, 0]
    return lagged_products(tiles - tiles.mean(), (min(reach, tiles.shape[1] - 1), min(reach, tiles.shape[2] - 1)))


def correlation_length(picture: Array) -> float:
    """The lag at which the correlation falls to a half, along the axis where it does so first.

    Lag 1 is the reference, so that pixel noise does not pass for fine structure.
    """
    table = covariance(picture, 96)
    row, column = np.array(table.shape) // 2
    lengths = []
    for profile in (table[row + 1 :, column], table[row, column + 1 :]):
        below = np.flatnonzero(profile <= profile[0] / 2)
        lengths.append(1 + (below[0] if len(below) else len(profile)))
    return float(min(lengths))


def axis_correlations(problem: Problem) -> list[Array]:
    """The first channel's correlation from lag 0 on, along each field axis."""
    found: dict[int, Array] = {}
    for name, picture in problem.pictures.items():
        table = PLANES[name].orient(covariance(picture[0], 16))
        row, column = np.array(table.shape) // 2
        table = table / max(table[row, column], 1e-9)
        found |= dict(zip(PLANES[name].axes, (table[row:, column], table[row, column:]), strict=True))
    return [found.get(axis, np.ones(1)) for axis in range(3)]


def sweep(table: Array, symmetry: str, lags: tuple[Array, Array, Array]) -> Array:
    """A centred (z, x) covariance `table`, swept into 3D and read at all integer (y, x, z) `lags`.

    Layered: r3(y, x, z) = r2(z, hypot(y, x)). Isotropic: the mean of r2 on the circle of that radius.
    """
    row, column = np.array(table.shape) // 2
    y, x, z = (np.abs(lag) for lag in lags)
    squares = y[:, None] ** 2 + x**2
    if symmetry == "layered":
        # A section can be seen from either side, so the exemplar counts with its mirror image.
        half = (table + table[:, ::-1])[row:] / 2
        distinct, place = np.unique(squares, return_inverse=True)
        rings = interpolate(half, column + np.minimum(np.sqrt(distinct), column), axis=1)
        swept: Array = rings.T[:, np.minimum(z, row)][place]
        return swept
    radius = np.arange(0, min(row, column) + 0.1, 0.25)
    angle = np.linspace(0, np.pi, 48, endpoint=False)[:, None]
    circles = [row + radius * np.sin(angle), column + radius * np.cos(angle)]
    profile = ndimage.map_coordinates(table, circles, order=3, mode="mirror").mean(0)
    squares = squares[:, :, None] + z**2
    swept = np.interp(np.sqrt(np.arange(squares.max() + 1)), radius, profile).astype(np.float32)[squares]
    return swept


def parzen(x: Array) -> Array:
    """The Parzen lag window, zero from |x| = 1 on. Its spectrum is never negative."""
    x = np.minimum(np.abs(x), 1).astype(np.float32)
    rest = 1 - x
    return np.asarray(np.where(x < 0.5, 1 - 6 * x * x * rest, 2 * rest * rest * rest))


def tukey(x: Array) -> Array:
    """A lag window that is flat to |x| = 0.5 and zero from 1 on."""
    window: Array = np.cos(np.pi / 2 * np.clip(2 * np.abs(x) - 1, 0, 1), dtype=np.float32) ** 2
    return window
