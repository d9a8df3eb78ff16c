"""Splitting grey levels or colours into classes with the least variance within each."""

import numpy as np

from volsynth._core.types import Array
from .arrays import luminance

_FITTED_PIXELS, _STARTS, _ROUNDS = 20_000, 5, 25


def grey_classes(values: Array, count: int) -> Array:
    """Each value's class in the split with the least variance within classes.

    This uses dynamic programming, because scikit-image's multi-Otsu takes exponential time in the number of classes.
    """
    low, high = np.quantile(values, [1e-4, 1 - 1e-4], method="nearest").astype(float)
    low, high = (low, high) if high > low else (float(values.min()), float(values.max()))
    bins = (np.clip((values - low) / (high - low or 1), 0, 1) * 511).astype(np.intp)
    sizes = np.bincount(bins.ravel())
    used = np.flatnonzero(sizes)
    # merit[a, b] is sum^2 / count for a class made of the used bins from a up to b. The variance within classes is
    # least where the sum of the classes' merits is greatest.
    weight, moment = (np.concatenate([[0], np.cumsum(sizes[used] * used**power, dtype=float)]) for power in (0, 1))
    between = weight - weight[:, None]
    merit = np.where(between > 0, (moment - moment[:, None]) ** 2 / np.maximum(between, 1), -np.inf)
    best, starts = merit[0], []
    for _ in range(min(count, len(used)) - 1):
        starts.append((best[:, None] + merit).argmax(0))
        best = (best[:, None] + merit).max(0)
    cuts = [len(used)]
    for start in reversed(starts):
        cuts.append(start[cuts[-1]])
    return np.asarray(np.searchsorted(used[cuts[:0:-1]], bins, side="right"))


def colour_classes(values: Array, count: int) -> Array:
    """Each pixel's class, numbered from dark to bright, by k-means on its (channel, pixel) colour."""
    colours = (values / (np.abs(values.astype(np.float64)).max() or 1)).astype(np.float32)
    rng = np.random.default_rng(0)
    sample = colours[:, rng.permutation(colours.shape[1])[:_FITTED_PIXELS]]
    centres = min(
        (_k_means(sample, count, rng) for _ in range(_STARTS)), key=lambda one: _gaps(sample, one).min(0).sum()
    )
    return np.asarray(_gaps(colours, centres[np.argsort(luminance(centres.T))]).argmin(0))


def _gaps(colours: Array, centres: Array) -> Array:
    """The squared distance from each centre to each colour."""
    return np.stack([((colours - centre[:, None]) ** 2).sum(0) for centre in centres])


def _k_means(colours: Array, count: int, rng: np.random.Generator) -> Array:
    """Lloyd's algorithm from a k-means++ start. With fewer than `count` colours, there are fewer centres."""
    centres = colours[:, :1].T.copy()
    while len(centres) < count and (gaps := _gaps(colours, centres).min(0).astype(np.float64)).any():
        centres = np.vstack([centres, colours[:, rng.choice(len(gaps), p=gaps / gaps.sum())]])
    for _ in range(_ROUNDS):
        nearest = _gaps(colours, centres).argmin(0)
        for index in np.unique(nearest):
            centres[index] = colours[:, nearest == index].mean(1)
    return centres
