"""An exemplar's autocorrelation."""

import math

import numpy as np
from scipy import fft

from .._base.types import Array
from .picture import Picture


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


def covariance(picture: Picture | Array, reach: int) -> Array:
    """The autocovariance of a 2D array, or of a picture's first channel, out to `reach` or as far as it shows."""
    tiles = (picture.channel(0) if isinstance(picture, Picture) else Picture.of(picture[None])).tiles(192, 1 << 19)[
        :, 0
    ]
    return lagged_products(tiles - tiles.mean(), (min(reach, tiles.shape[1] - 1), min(reach, tiles.shape[2] - 1)))


def correlation_length(picture: Picture | Array) -> float:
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
