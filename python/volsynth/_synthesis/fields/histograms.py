"""Giving a field the histogram of an exemplar."""

from collections.abc import Sequence

import numpy as np

from volsynth import _kernels
from volsynth._core.types import Array, Floats
from volsynth._exemplar.picture import Picture, sorted_channels

# The range that histograms cover. Working values run from 0 to 127, and filters overshoot by less than half of that.
SPAN = (-64.0, 192.0)
TABLE_BINS = 1 << 16


def count(workers: _kernels.Workers, values: Floats, bins: int = TABLE_BINS) -> Array:
    return _kernels.histogram(workers, values, SPAN, bins)


def _shares_below(counts: Array) -> Array:
    """The share of the values below each edge of the bins."""
    return np.asarray(np.concatenate([[0], np.cumsum(counts)]) / counts.sum())


def at_shares(ordered: Array, shares: Array) -> Array:
    """The quantiles of sorted values."""
    quantiles: Array = ordered[np.minimum((shares * len(ordered)).astype(np.intp), len(ordered) - 1)]
    return quantiles


def match(workers: _kernels.Workers, field: Floats, pictures: Sequence[Picture]) -> None:
    """Map each channel of `field` in place, keeping the order of its values, to its distribution in `pictures`."""
    for values, ordered in zip(field, sorted_channels(pictures), strict=True):
        remap(workers, values, matching_edges(workers, values, ordered))


def matching_edges(workers: _kernels.Workers, values: Floats, ordered: Floats) -> Floats:
    """The map that `match` applies, as the new value of each edge of evenly spaced bins."""
    edges = at_shares(ordered, _shares_below(count(workers, values, 2048)))
    # Where the exemplar has many equal values, a slight slope keeps the voxels in order for a later threshold.
    return np.asarray(edges + np.linspace(-0.5, 0.5, len(edges), dtype=np.float32))


def remap(workers: _kernels.Workers, values: Floats, edges: Floats) -> None:
    _kernels.remap(workers, values, SPAN, edges)


def matching_table(counts: Array, ordered: Array) -> Array:
    """The table for `look_up` that does what `match` does, for any dtype and with the values of `ordered` only."""
    shares = _shares_below(counts)
    return at_shares(ordered, (shares[:-1] + shares[1:]) / 2)


def table_centres() -> Array:
    return np.linspace(*SPAN, 2 * TABLE_BINS + 1)[1::2]


def look_up(workers: _kernels.Workers, values: Floats, table: Array, output: Array) -> None:
    bits = f"u{table.itemsize}"
    _kernels.look_up(workers, values, SPAN, table.view(bits), output.view(bits))


def match_levels(grey: Array, ordered: Array, key: int) -> Array:
    """Match the histogram of integer grey levels. Voxels of one level are ranked at random."""
    shares = (np.bincount(grey.ravel()) / grey.size).astype(np.float32)
    jitter = np.random.default_rng(key).random(grey.shape, np.float32)
    return at_shares(ordered, (np.cumsum(shares) - shares)[grey] + shares[grey] * jitter)


def match_ranks(values: Array, wanted: Array) -> Array:
    """Give values on any scale the distribution of `wanted`, by their ranks."""
    ranks = values.ravel().argsort().argsort().reshape(values.shape)
    return at_shares(np.sort(wanted, None), (ranks + 0.5) / values.size)
