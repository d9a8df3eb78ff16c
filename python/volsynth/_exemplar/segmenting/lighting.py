"""Uneven light and curtaining, as a gain that multiplies the picture."""

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from volsynth._core.types import Array, Floats, Shape

# Each term of a polynomial is held toward 0 as firmly as by this many samples.
_RIDGE = 30.0
_MOST_SAMPLES = 20_000
# A curtain's gain is averaged over this many pixels along it.
_CURTAIN_LENGTH = 129
# A first guess takes streaks that are narrower than about this many pixels for curtains.
_CURTAIN_WIDTH = 5.0
# Streaks count as curtains by as much as their variance is over this many times that of streaks across them.
_CURTAIN_RATIO = 2.0


def smooth_gain(points: Array, logarithms: Array, weights: Array, size: Shape, degree: int) -> Floats:
    """The gain whose logarithm is the polynomial that best fits those at the (axis, point) `points`, less its mean."""
    step = len(weights) // _MOST_SAMPLES + 1
    points, logarithms, weights = points[:, ::step], logarithms[::step], weights[::step]
    bases = [legendre.legvander(np.linspace(-1, 1, length), degree) for length in size]
    powers = [one for one in np.ndindex((degree + 1,) * len(size)) if sum(one) <= degree]
    rows = [basis[along] for basis, along in zip(bases, points, strict=True)]
    terms = np.array([np.prod([row[:, n] for row, n in zip(rows, one, strict=True)], 0) for one in powers]) * weights
    ridge = np.diag([1e-9] + [_RIDGE * np.sum(weights**2) / max(len(weights), 1) + 1e-9] * (len(powers) - 1))
    fitted = np.linalg.solve(terms @ terms.T + ridge, terms @ (logarithms * weights))
    field: Array = np.zeros((degree + 1,) * len(size), np.float32)
    field[*np.transpose(powers[1:])] = fitted[1:]
    for basis in bases:
        field = np.tensordot(field, basis.astype(np.float32), (0, 1))
    return np.asarray(np.exp(field))


def curtain_gain(products: Floats, squares: Floats) -> Floats | None:
    """The gain of the streaks that an ion beam leaves along the rows or columns; None if there are none.

    The arguments are the model times its residual, and the model squared. Their ratio is the error of the gain.
    """
    along, share = _streaks(products, squares)
    if share <= 0:
        return None
    errors, weights = (ndimage.uniform_filter1d(one, _CURTAIN_LENGTH, along) for one in (products, squares))
    return np.asarray(np.clip(1 + np.float32(share) * errors / weights, 0.5, 2))


def narrow_streaks(grey: Floats) -> Floats | None:
    """The gain of all narrow streaks, with no model. They may be curtains, or else upright lamellae."""
    logarithms = np.log(grey.clip(0.05))
    details = [logarithms - ndimage.gaussian_filter1d(logarithms, _CURTAIN_WIDTH, axis) for axis in (-2, -1)]
    along, share = _streaks(details[0] + details[1], np.ones_like(grey))
    if share <= 0.5:
        return None
    return np.asarray(np.exp(ndimage.uniform_filter1d(details[along == -2], 2 * _CURTAIN_LENGTH, along)))


def _streaks(products: Floats, squares: Floats) -> tuple[int, float]:
    """The axis along which streaks run, and the share of their variance that is not sampling error."""
    axes = (-2, -1)
    variances = [np.var(products.sum(axis) / squares.sum(axis)) * products.shape[axis] for axis in axes]
    return axes[int(np.argmax(variances))], float(1 - _CURTAIN_RATIO * min(variances) / (max(variances) + 1e-30))
