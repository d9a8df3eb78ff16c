"""Second-order statistics (Akl 2016, section 4.3.2 and annex F). No estimate wraps round the image."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole
from .._base.types import Array
from .._exemplar.correlation import lagged_products
from ._input import grey
from ._tensors import TensorField


def autocorrelation(image: ArrayLike, lag: int = 15) -> Array:
    """The correlation coefficient at every offset from -lag to lag; offset zero is at the centre."""
    values = grey(image, smallest=whole("lag", lag, 0) + 1)
    return np.asarray(lagged_products((values - values.mean())[None], (lag,) * values.ndim) / (values.var() or np.nan))


def orientation_autocorrelation(field: TensorField, lag: int = 15) -> Array:
    """|mean of Z(u) conj Z(u + w)|, Z being the field's `double_angle` (Akl eq. 20)."""
    values = field.double_angle
    return np.abs(lagged_products(values[None], (whole("lag", lag, 0, min(values.shape) - 1),) * 2))


def correlation_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The root-mean-square difference of two autocorrelations."""
    if np.shape(first) != np.shape(second):
        raise ValueError(f"the autocorrelations have shapes {np.shape(first)} and {np.shape(second)}; use one lag")
    return float(np.sqrt(np.mean(np.square(np.subtract(first, second)))))


def correlation_lengths(image: ArrayLike) -> tuple[float, ...]:
    """For each axis, the lag at which the correlation first falls to 1/e; NaN if not within half the image."""
    values = grey(image)
    return tuple(correlation_length(values, axis) for axis in range(values.ndim))


def correlation_length(values: Array, axis: int) -> float:
    profile = along_axis(values - values.mean(), axis, values.shape[axis] // 2) / (values.var() or np.nan)
    below = np.flatnonzero(profile < math.exp(-1))
    if len(below) == 0:
        return np.nan
    last = below[0] - 1
    return float(last + (profile[last] - math.exp(-1)) / (profile[last] - profile[last + 1]))


def along_axis(values: Array, axis: int, lag: int) -> Array:
    """The mean lagged product along one axis, for lags 0 to `lag`."""
    return lagged_products(np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis]), (lag,))[lag:]
