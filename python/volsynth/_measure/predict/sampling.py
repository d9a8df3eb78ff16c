"""How far a phase's fraction in the pictures may be from that in the material.

The variance of a mean over an area A is f (1 - f) R / A, where R, the integral range, is the integral of the
autocorrelation. A picture thus holds A / R independent samples, and that number is what this module finds.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from volsynth._core.types import Array
from volsynth._exemplar.picture import Section

# The correlation is summed over the region where it exceeds `_PEAK`, enlarged `_REACH` times to include the negative
# lobe round packed grains. Farther out it is mostly noise, and over all lags the sum is 0 whatever the material.
_PEAK, _REACH = 0.15, 3.0
# A sum over more than this share of all pairs of pixels is unreliable, so the reach is shortened to stay below it.
_MOST_PAIRS = 0.25
# Larger sections are averaged over squares first, which leaves the variance of their mean as it is.
_MOST_PIXELS = 1 << 20


def independent_samples(sections: Sequence[Section], phase: int) -> float:
    """The number of independent pixels that would give the phase's fraction as surely as these sections of labels."""
    masks = [np.ones(one.size, bool) if one.mask is None else one.mask for one in sections]
    insides = [(one.pixels[0] == phase) & mask for one, mask in zip(sections, masks, strict=True)]
    areas, counts = (np.array([np.count_nonzero(one) for one in group]) for group in (masks, insides))
    fraction, weights = counts.sum() / areas.sum(), areas / areas.sum()
    variance = weights**2 @ [_variance_of_mean(*pair) for pair in zip(insides, masks, strict=True)]
    if len(sections) > 1:
        # Pictures from several places may differ by more than any one of them predicts.
        variance = max(variance, weights @ (counts / areas - fraction) ** 2 / (len(sections) - 1))
    spread = fraction * (1 - fraction)
    return float(np.clip(spread / max(variance, spread / areas.sum()), 1, None))


def _variance_of_mean(inside: Array, mask: Array) -> float:
    area, step = np.count_nonzero(mask), math.ceil(math.sqrt(mask.size / _MOST_PIXELS))
    weights = _summed(mask, step)
    deviations = _summed(inside, step) - weights * (np.count_nonzero(inside) / area)
    if not deviations.any():
        return 0.0
    # For each lag, as shares of all pairs of pixels: the sum of their products, and their number.
    products, pairs = (_lagged_sums(field) / float(area) ** 2 for field in (deviations, weights))
    middle = tuple(length // 2 for length in pairs.shape)
    covariance = products / np.maximum(pairs, pairs[middle] / 4)
    pieces, _ = ndimage.label(covariance > _PEAK * covariance[middle], np.ones((3, 3)))
    peak = pieces == pieces[middle]
    radii = _elliptic_radii(peak)
    reach = _REACH
    while (pairs * (window := np.clip(2 - 2 * radii / reach, 0, 1))).sum() > _MOST_PAIRS:
        reach *= 0.9
        if reach < 0.1:
            break
    # The picture's own mean was taken off, which lowers every product by the very variance that is sought.
    whole = (products * window).sum() / max(1 - (pairs * window).sum(), 1 - _MOST_PAIRS)
    # Through sampling error, the negative lobe may cancel the whole peak.
    return float(max(whole, products[peak].sum() / 2))


def _summed(field: Array, step: int) -> Array:
    """Sums over squares of `step` pixels."""
    padded = np.pad(field, [(0, -length % step) for length in field.shape])
    return np.asarray(padded.reshape(len(padded) // step, step, -1, step).sum((1, 3), dtype=np.float64))


def _lagged_sums(field: Array) -> Array:
    """The sum of f(u + w) f(u) for every lag w, with lag 0 in the middle."""
    padded = [fft.next_fast_len(2 * length, True) for length in field.shape]
    return np.asarray(fft.fftshift(fft.irfft2(np.abs(fft.rfft2(field, padded)) ** 2, padded)))


def _elliptic_radii(peak: Array) -> Array:
    """Each lag's length, in units in which the ellipse with the peak's second moments has a radius of 1."""
    rows, columns = np.ix_(*(np.arange(length) - length // 2 for length in peak.shape))
    lags = np.argwhere(peak) - np.array(peak.shape) // 2
    # A pixel's own second moment is 1/12, and a disc's is a quarter of its squared radius.
    form = np.linalg.inv(4 * (lags.T @ lags / len(lags) + np.eye(2) / 12))
    return np.asarray(np.sqrt(form[0, 0] * rows**2 + 2 * form[0, 1] * rows * columns + form[1, 1] * columns**2))
