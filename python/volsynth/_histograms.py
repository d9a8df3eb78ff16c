"""Giving a field the histogram of an exemplar."""

from collections.abc import Sequence

import numpy as np

from . import _kernels
from ._types import Array, Floats

# Fields hold working values of 0 to 127; filters overshoot that by less than half.
SPAN = (-64.0, 192.0)
_MOST_VALUES = 1 << 20


def sorted_values(images: Sequence[Array]) -> Array:
    """The values of some images in ascending order; of large ones, an even sample."""
    values = np.concatenate([image.ravel() for image in images])
    if len(values) > _MOST_VALUES:
        values = values[np.random.default_rng(0).integers(len(values), size=_MOST_VALUES)]
    return np.sort(values, kind="stable" if values.itemsize <= 2 else None)


def shares_below(workers: _kernels.Workers, values: Floats, bins: int) -> Array:
    """The share of the values below each edge of `bins` bins over `SPAN`."""
    return np.concatenate([[0], np.cumsum(_kernels.histogram(workers, values, SPAN, bins))]) / values.size


def at_shares(ordered: Array, shares: Array) -> Array:
    quantiles: Array = ordered[np.minimum((shares * len(ordered)).astype(np.intp), len(ordered) - 1)]
    return quantiles


def match(workers: _kernels.Workers, values: Floats, ordered: Floats) -> None:
    """Map `values` in place, keeping their order, to the distribution of `ordered`."""
    _kernels.remap(workers, values, SPAN, at_shares(ordered, shares_below(workers, values, 2048)))


def write_matched(workers: _kernels.Workers, values: Floats, ordered: Array, output: Array) -> None:
    """As `match`, for any dtype and into `output`, which takes only values that `ordered` holds."""
    shares = shares_below(workers, values, 1 << 16)
    table = at_shares(ordered, (shares[:-1] + shares[1:]) / 2)
    bits = f"u{table.itemsize}"
    _kernels.look_up(workers, values, SPAN, table.view(bits), output.view(bits))
