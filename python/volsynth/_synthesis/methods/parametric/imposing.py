"""Projections that each impose one family of statistics on an array, while changing it as little as they can.

Each also returns how far the array was from its target, as a share of the target's size. Those that take `workers`
overwrite the array.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from volsynth import _kernels
from volsynth._core.types import Array, Shape

_BINS = 512
# The filters have few taps, so their response is smooth and this many frequencies along an axis sample it well.
_MOST_FREQUENCIES = 64


@functools.lru_cache(256)
def _waves(length: int, count: int, reach: int) -> Array:
    """exp(2 pi i k w / length) for lags w from -reach to reach, and the first `count` frequencies k."""
    return np.asarray(
        np.exp(2j * np.pi * np.outer(np.arange(-reach, reach + 1), np.arange(count)) / length), np.complex64
    )


def lags_of(power: Array, shape: Shape, reach: int) -> Array:
    """The autocovariance to `reach`, from the half spectrum of the power."""
    doubled = np.where(2 * np.arange(power.shape[-1]) % shape[-1] == 0, 1, 2).astype(np.float32)
    last = _waves(shape[-1], power.shape[-1], reach) * doubled
    values = power @ last.real.T + 1j * (power @ last.imag.T)
    for axis, length in enumerate(shape[:-1]):
        values = np.moveaxis(np.tensordot(_waves(length, length, reach), values, (1, axis)), 0, axis)
    return np.asarray(values.real, np.float64)


def _response(taps: Array, shape: Shape) -> Array:
    """The half spectrum of an even filter."""
    values, reach = taps.astype(np.complex64), len(taps) // 2
    for axis, length in enumerate(shape[:-1]):
        values = np.moveaxis(np.tensordot(_waves(length, length, reach), values, (0, axis)), 0, axis)
    last = _waves(shape[-1], shape[-1] // 2 + 1, reach)
    return np.asarray(np.concatenate([values.real, values.imag], -1) @ np.vstack([last.real, -last.imag]))


def autocovariance(values: Array, reach: int) -> Array:
    return lags_of(np.abs(fft.rfftn(values - values.mean(), norm="forward")) ** 2, values.shape, reach)


@functools.lru_cache(4)
def _lag_pairs(given: bytes, shape: Shape) -> tuple[Array, Array]:
    """For each pair of `given` lags from 0 on, the indices of their sum and difference in a table twice as wide."""
    lags = np.array(np.nonzero(np.frombuffer(given, bool).reshape(shape))) - shape[0] // 2
    lags, table = lags[:, lags.shape[1] // 2 :], [2 * side - 1 for side in shape]
    ahead, behind = (
        np.ravel_multi_index(tuple(lags[:, :, None] + sign * lags[:, None, :] + shape[0] - 1), table)
        for sign in (1, -1)
    )
    return ahead, behind


def impose_autocovariance(workers: _kernels.Workers, values: Array, target: Array) -> tuple[Array, float]:
    """Give zero-mean values the `target` autocovariance, in place. A filter h no larger than the target is solved from
    h * r = target, where r is the present autocovariance, and its square root is applied. NaN lags are left free.
    """
    reach, count = len(target) // 2, values.ndim
    field = values[:, None] if count == 2 else values
    spectrum = _kernels.Spectrum(workers, field.shape)
    spectrum.load(workers, field, 0.0)
    side = 4 * reach + 1
    half = fft.fftshift(spectrum.measure(workers, (side, side if count == 3 else 1, side)), (1, 2))
    current = np.concatenate([np.flip(half[1:]), half], dtype=np.float64).reshape((side,) * count)
    gap = target - current[(slice(reach, 3 * reach + 1),) * count]
    given = np.isfinite(target)
    gap, taps, (ahead, behind) = gap[given], np.zeros(target.shape), _lag_pairs(given.tobytes(), given.shape)
    # The filter is even, so one unknown stands for the taps at two opposite lags. The first is the tap at lag 0.
    system = current.ravel()[ahead] + current.ravel()[behind]
    system[:, 0] /= 2
    # A band-limited signal makes the system singular, and an inferred target may be out of reach.
    system.flat[:: len(system) + 1] += 1e-3 * current.max() + 1e-30
    solution = np.linalg.solve(system, gap[len(gap) // 2 :])
    taps[given] = np.concatenate([solution[:0:-1], solution])
    *grid, columns = (min(length, _MOST_FREQUENCIES) for length in values.shape)
    # The half spectrum needs an even last axis. Twice an odd length holds all of that length's frequencies.
    gain = np.sqrt(np.clip(1 + _response(taps, (*grid, columns * (1 + columns % 2))), 0.1, 10))
    spectrum.filter(workers, gain[:, None] if count == 2 else gain, field)
    return values, float(np.linalg.norm(gap) / (np.linalg.norm(target[given]) + 1e-30))


def shape_moments(values: Array, weights: Array | None = None) -> Array:
    """The skewness and kurtosis of the values. `weights`, if given, must sum to 1."""
    values = values.ravel()
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    centred = values - values @ weights
    squares = centred * centred
    variance = squares @ weights + 1e-15
    return np.array([(squares * centred) @ weights / variance**1.5, (squares * squares) @ weights / variance**2])


def impose_moments(values: Array, target: Array) -> tuple[Array, float]:
    """Give zero-mean values a skewness and a kurtosis, and keep their variance.

    The gradients of the two are quadratic and cubic in the value, so both steps together are the map
    x + a x^2 + b x^3. Newton's method finds a and b on a histogram.
    """
    flat = values.ravel()
    std = float(np.sqrt(np.mean(flat * flat)))
    if std < 1e-6:
        return values, 0.0
    scaled = values / np.float32(std)
    # The stride is odd, so that the sample does not keep to a few columns.
    sample = scaled.ravel()[:: 2 * (flat.size >> 19) + 1]
    low, high = float(sample.min()), float(sample.max())
    counts = np.bincount(((sample - low) * ((_BINS - 0.01) / max(high - low, 1e-6))).astype(np.intp), minlength=_BINS)
    x, shares = np.linspace(low, high, 2 * _BINS + 1)[1::2], counts / len(sample)

    def miss(terms: Array) -> Array:
        return np.asarray(shape_moments(x + terms[0] * x * x + terms[1] * x * x * x, shares) - target)

    terms = np.zeros(2)
    gap = first = miss(terms)
    for _ in range(12):
        slopes = np.stack([(miss(terms + step) - gap) / 1e-5 for step in 1e-5 * np.eye(2)], 1)
        step = -np.linalg.lstsq(slopes, gap)[0]
        trials = (terms + step * share / max(1, 10 * np.abs(step).max()) for share in (1, 0.3))
        better = next((trial for trial in trials if np.linalg.norm(miss(trial)) < np.linalg.norm(gap)), None)
        if better is None or np.abs(gap).max() < 1e-4:
            break
        terms, gap = better, miss(better)
    mapped = scaled * float(terms[1])
    for coefficient in (float(terms[0]), 1.0):
        mapped += coefficient
        mapped *= scaled
    mapped -= mapped.mean()
    mapped *= std / max(float(np.sqrt(np.mean(mapped * mapped))), 1e-15)
    return mapped, float(np.linalg.norm(first) / np.linalg.norm(target))


def _power(matrix: Array, exponent: float) -> Array:
    """A power of the nearest positive semi-definite matrix. A negative power leaves out its null space."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-6 * values.max(initial=1e-20)
    return np.asarray((vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T)


def covariances(workers: _kernels.Workers, rows: Sequence[Array]) -> tuple[Array, Array]:
    """The covariance of each row with each other, and the rows' means."""
    products = _kernels.mean_products(workers, rows)
    means = products[-1, :-1]
    return products[:-1, :-1] - np.outer(means, means), means


def impose_covariances(
    workers: _kernels.Workers, rows: Array, parents: Array, own: Array | None, crossed: Array
) -> tuple[Array, float]:
    """Mix (band, voxel) rows in place, so that their means are 0, their covariances are `own` (None keeps them), and
    those with the fixed `parents` are `crossed`. The residual from the parents is changed as little as possible."""
    count, (found, means) = len(rows), covariances(workers, [*rows, *parents])
    current, current_crossed = found[:count, :count], found[:count, count:]
    own = current if own is None else own
    inverse = _power(found[count:, count:], -1)
    before = current - current_crossed @ inverse @ current_crossed.T
    after = _power(own - crossed @ inverse @ crossed.T, 1)
    root, inverse_root = _power(before, 0.5), _power(before, -0.5)
    mix = inverse_root @ _power(root @ after @ root, 0.5) @ inverse_root
    weights = np.hstack([mix, (crossed - mix @ current_crossed) @ inverse])
    _kernels.mix_rows(workers, np.column_stack([weights, -weights @ means]).astype(np.float32), rows, list(parents))
    gap = np.hstack([own - current, crossed - current_crossed])
    return rows, float(np.linalg.norm(gap) / (np.linalg.norm(own) + 1e-30))
