"""An exemplar's autocorrelation."""

import math

import numpy as np
from scipy import fft

from volsynth._core.types import Array
from .picture import Picture
from .tiling import spread

_TILE, _MOST_PIXELS = 192, 1 << 19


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
    return np.asarray(sums[lags] / math.prod(length - abs(lag) for length, lag in zip(size, lags, strict=True)))


def covariance(picture: Picture | Array, reach: int) -> Array:
    """The autocovariance of a 2D array, or of a picture's first channel, out to `reach` or its size if less."""
    picture = picture.channel(0) if isinstance(picture, Picture) else Picture.of(picture[None])
    rows, columns = (min(reach, length - 1) for length in picture.size)
    if not picture.is_plain or len(picture.sections) * _TILE**2 > 2 * _MOST_PIXELS:
        return _masked_covariance(picture, (rows, columns))
    tiles = picture.tiles(_TILE, _MOST_PIXELS)[:, 0]
    return lagged_products(tiles - tiles.mean(), (min(reach, tiles.shape[1] - 1), min(reach, tiles.shape[2] - 1)))


def _masked_covariance(picture: Picture, reach: tuple[int, int]) -> Array:
    """The mean product over the pairs of pixels that both show material. Large sections are sampled in pieces."""
    shape = [min(max(section.size[axis] for section in picture.sections), 2 * _TILE) for axis in (0, 1)]
    pieces = []
    for section in picture.sections:
        inside = np.broadcast_to(True, section.size) if section.mask is None else section.mask
        for top, left in np.ndindex(*(-(-length // side) for length, side in zip(section.size, shape, strict=True))):
            box = np.s_[top * shape[0] : (top + 1) * shape[0], left * shape[1] : (left + 1) * shape[1]]
            pieces += [(section.pixels[0][box], inside[box])] if inside[box].any() else []
    pieces = [pieces[index] for index in spread(len(pieces), 2 * _MOST_PIXELS // math.prod(shape))]
    values, weights = np.zeros((2, len(pieces), *shape), np.float32)
    for index, (pixels, inside) in enumerate(pieces):
        values[index, : len(pixels), : pixels.shape[1]] = pixels
        weights[index, : len(pixels), : pixels.shape[1]] = inside
    values -= (values * weights).sum(dtype=np.float64) / weights.sum(dtype=np.float64)
    pairs = lagged_products(weights, reach)
    # A lag with very few pairs of pixels has no reliable estimate, so its covariance is faded to zero.
    return np.asarray(lagged_products(values * weights, reach) / np.maximum(pairs, 0.02 * pairs[reach]))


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
