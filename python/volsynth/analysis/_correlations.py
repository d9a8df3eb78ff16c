"""Second-order statistics (Akl 2016, section 4.3.2 and annex F). No estimate wraps round the image."""

import math

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core.checks import whole
from volsynth._core.types import Array
from volsynth._exemplar.correlation import lagged_products
from ._input import grey
from ._tensors import TensorField


def autocorrelation(image: ArrayLike, lag: int = 15) -> Array:
    """Compute the correlation coefficient between pixels at each offset.

    Only pairs of pixels inside the image count: nothing wraps round.

    Parameters
    ----------
    image : array_like
        An image or a volume. Of a colour `Image`, the luminance is measured.
    lag : int
        The largest offset along each axis, in pixels. It must be less than the image's sides.

    Returns
    -------
    numpy.ndarray
        2 `lag` + 1 values along each axis, with offset zero at the centre.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> layers = np.sin(np.arange(64) * 2 * np.pi / 8)[:, None] * np.ones(64)
    >>> analysis.autocorrelation(layers, lag=4)[::4, 4].round().tolist()
    [-1.0, 1.0, -1.0]
    """
    values = grey(image, smallest=whole("lag", lag, 0) + 1)
    return np.asarray(lagged_products((values - values.mean())[None], (lag,) * values.ndim) / (values.var() or np.nan))


def orientation_autocorrelation(field: TensorField, lag: int = 15) -> Array:
    """Measure how far the local direction persists (Akl 2016, eq. 20).

    This is the modulus of the mean of Z(u) conj Z(u + w), where Z is the field's `double_angle` and w the offset.

    Parameters
    ----------
    field : TensorField
        What `structure_tensor` returns for a 2D image.
    lag : int
        The largest offset along each axis, in pixels.

    Returns
    -------
    numpy.ndarray
        A square of side 2 `lag` + 1 with offset zero at the centre. Straight, clean layers give 1 throughout.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> layers = np.sin(np.arange(64) * 2 * np.pi / 8)[:, None] * np.ones(64)
    >>> field = analysis.structure_tensor(layers)
    >>> float(analysis.orientation_autocorrelation(field, lag=4).min().round(2))
    1.0
    """
    values = field.double_angle
    return np.abs(lagged_products(values[None], (whole("lag", lag, 0, min(values.shape) - 1),) * 2))


def correlation_distance(first: ArrayLike, second: ArrayLike) -> float:
    """Compute the root-mean-square difference of two autocorrelations.

    Parameters
    ----------
    first, second : array_like
        Autocorrelations of the same shape, so taken with the same lag.

    Returns
    -------
    float
        0 if they are equal.

    Examples
    --------
    >>> from volsynth import analysis
    >>> analysis.correlation_distance([1.0, 0.5], [0.5, 0.0])
    0.5
    """
    if np.shape(first) != np.shape(second):
        raise ValueError(f"the autocorrelations have shapes {np.shape(first)} and {np.shape(second)}; use one lag")
    return float(np.sqrt(np.mean(np.square(np.subtract(first, second)))))


def correlation_lengths(image: ArrayLike) -> tuple[float, ...]:
    """Find for each axis the lag at which the correlation first falls to 1/e.

    Parameters
    ----------
    image : array_like
        An image or a volume. Of a colour `Image`, the luminance is measured.

    Returns
    -------
    tuple of float
        A length in pixels for each axis, or NaN where the correlation stays higher over half the image.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> layers = np.sin(np.arange(64) * 2 * np.pi / 8)[:, None] * np.ones(64)
    >>> [round(length, 1) for length in analysis.correlation_lengths(layers)]
    [1.5, nan]
    """
    values = grey(image)
    centred = values - values.mean()
    return tuple(decay_length(along_axis(centred, axis, length // 2)) for axis, length in enumerate(values.shape))


def decay_length(covariances: Array) -> float:
    """The lag at which covariances, given from lag 0 on, first fall to 1/e of the first; NaN if they never do."""
    profile = covariances / (covariances[0] or np.nan)
    below = np.flatnonzero(profile < math.exp(-1))
    if len(below) == 0:
        return np.nan
    last = below[0] - 1
    return float(last + (profile[last] - math.exp(-1)) / (profile[last] - profile[last + 1]))


def along_axis(values: Array, axis: int, lag: int) -> Array:
    """The mean lagged product along one axis, for lags 0 to `lag`."""
    return lagged_products(np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis]), (lag,))[lag:]
