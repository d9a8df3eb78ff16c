"""How closely a result's patches resemble the exemplar's, and where in the exemplar their matches lie."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from volsynth._core.checks import whole
from volsynth._core.types import Array
from ._input import grey

_MOST_PLACES = 16_000
# Patches are looked up this many at a time, so that their table of distances stays in the processor's cache.
_BATCH = 40
# Two mean squared differences count as tied if they are this close, which allows for rounding.
_TIE = 1e-5


def patch_likeness(exemplar: ArrayLike, result: ArrayLike, size: int = 8) -> float:
    """Measure how far the result's small patches lie from the nearest ones in the exemplar.

    Mirror images of the exemplar's patches count too. Blur also lowers this figure, so it does not show by itself
    that a result is good.

    Parameters
    ----------
    exemplar : array_like
        A 2D image.
    result : array_like
        An image, or a volume, which is read as a stack of sections along its first axis.
    size : int
        The side of a patch in pixels, from 2 to 64. It should span a feature or two.

    Returns
    -------
    float
        The root-mean-square difference over 1,500 patches, in standard deviations of the exemplar.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> round(analysis.patch_likeness(image, image[4:, ::-1]), 2)
    0.0
    """
    source, images = _standardized(exemplar, result, size)
    gaps, _ = PatchSearch(source, size).nearest(random_patches(images, size, 1500)[0])
    return float(np.sqrt(gaps.min(1).mean()))


def position_map(exemplar: ArrayLike, result: ArrayLike, size: int = 8) -> Array:
    """Map how much the result draws on each part of the exemplar (Urs 2013, figure 5.7).

    Each of 3,000 patches of the result votes for the nearest patch in the exemplar. Where several are equally near,
    as is common in segmented images, they share the vote.

    Parameters
    ----------
    exemplar : array_like
        A 2D image.
    result : array_like
        An image, or a volume, which is read as a stack of sections along its first axis.
    size : int
        The side of a patch in pixels, from 2 to 64.

    Returns
    -------
    numpy.ndarray
        A smoothed map of the exemplar's shape: 1 where a part gets its fair share of votes, 0 where it gets none.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> image = np.random.default_rng(0).random((32, 64))
    >>> use = analysis.position_map(image, image[:, :32])
    >>> bool(use[16, 16] > 2), bool(use[16, 48] < 0.01)
    (True, True)
    """
    source, images = _standardized(exemplar, result, size)
    search = PatchSearch(source, size)
    return search.use(search.nearest(random_patches(images, size, 3000)[0])[1])


def copying(exemplar: ArrayLike, result: ArrayLike, size: int = 32) -> float:
    """Measure whether the result is made of large blocks copied from the exemplar.

    Parameters
    ----------
    exemplar : array_like
        A 2D image. Its first 384 rows and columns are searched, as they are and mirrored.
    result : array_like
        An image, or a volume, which is read as a stack of sections along its first axis.
    size : int
        The side of a block in pixels, from 2 to 64.

    Returns
    -------
    float
        The median, over nine blocks of the result, of the best correlation with the exemplar. A copy gives 1.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> image = np.random.default_rng(0).random((64, 64))
    >>> round(analysis.copying(image, image[10:, 5:]), 2)
    1.0
    """
    source, images = _standardized(exemplar, result, size)
    return BlockMatcher(source, size).copying(list(images))


def _standardized(exemplar: ArrayLike, result: ArrayLike, size: int) -> tuple[Array, Array]:
    """The exemplar and a stack of the result's sections, both in the exemplar's standard deviations."""
    source, images = grey(exemplar, (2,), whole("size", size, 2, 64)), grey(result)
    images = grey(images, smallest=size)[None] if images.ndim == 2 else images
    grey(images[0], smallest=size)
    mean, std = source.mean(), source.std() or 1
    return ((source - mean) / std).astype(np.float32), ((images - mean) / std).astype(np.float32)


def random_patches(images: Array, size: int, count: int, seed: int = 0) -> tuple[Array, tuple[Array, ...]]:
    """Up to `count` different (patch, row, column) patches of an image or a stack, and the indices of their corners."""
    windows = sliding_window_view(images, (size, size), axis=(-2, -1))
    total = math.prod(windows.shape[:-2])
    picks = np.random.default_rng(seed).choice(total, min(count, total), replace=False)
    places = np.unravel_index(picks, windows.shape[:-2])
    return windows[places], places


class PatchSearch:
    """An exhaustive search among an image's patches, or among an even sample of them if the image is large.

    The patches are sorted from left to right, so that those in either half of the image form one slice.
    """

    def __init__(self, source: Array, size: int) -> None:
        self.shape, self.size, self.middle = source.shape, size, source.shape[1] // 2
        patches, (rows, columns) = random_patches(source, size, _MOST_PLACES)
        order = np.argsort(columns, kind="stable")
        self.rows, self.columns, flat = rows[order], columns[order], patches[order].reshape(len(order), -1)
        self._ends = [0, *np.searchsorted(self.columns, [self.middle - size + 1, self.middle]).tolist(), len(order)]
        # As |a - b|^2 = |a|^2 - 2 a.b + |b|^2, the product of (a, 1) with this table gives all but the first term.
        self._table = np.vstack([-2 * flat.T, (flat**2).sum(1)]) / np.float32(size**2)

    def nearest(self, patches: Array) -> tuple[Array, Array]:
        """Look up patches, as they are and mirrored.

        Returns each patch's least mean squared difference from the image's left half, right half and whole. Also
        returns, for each of the image's patches, how many of `patches` are nearest to it. Ties share the count.
        """
        least, votes = np.empty((len(patches), 3), np.float32), np.zeros(len(self.rows))
        for start in range(0, len(patches), _BATCH):
            gaps, found = self._gaps(patches[start : start + _BATCH], slice(None)), least[start : start + _BATCH]
            left, between, right = (
                gaps[:, self._ends[part] : self._ends[part + 1]].min(1, initial=np.inf) for part in range(3)
            )
            found[:] = np.stack([left, right, np.minimum(np.minimum(left, right), between)], 1)
            voters, places = np.divmod(np.flatnonzero(gaps <= found[:, 2:] + _TIE), len(votes))
            votes += np.bincount(places, 1 / np.bincount(voters)[voters], len(votes))
        return np.maximum(least + (patches**2).mean((1, 2))[:, None], 0), votes

    def gaps_to_half(self, patches: Array, half: int) -> Array:
        """Each patch's least mean squared difference from the left (0) or the right (1) half of the image."""
        places = slice(*self._ends[2 * half : 2 * half + 2])
        batches = (patches[start : start + 2 * _BATCH] for start in range(0, len(patches), 2 * _BATCH))
        least = np.concatenate([np.empty(0), *(self._gaps(batch, places).min(1) for batch in batches)])
        return np.asarray(np.maximum(least + (patches**2).mean((1, 2)), 0))

    def _gaps(self, patches: Array, places: slice) -> Array:
        count = len(patches)
        asked = np.ones((2 * count, self.size**2 + 1), np.float32)
        asked[:, :-1] = np.concatenate([patches, patches[:, :, ::-1]]).reshape(2 * count, -1)
        gaps = asked @ self._table[:, places]
        return np.asarray(np.minimum(gaps[:count], gaps[count:], out=gaps[:count]))

    def use(self, votes: Array) -> Array:
        """The counts from `nearest` as a smooth map of the image, which is 1 everywhere if all parts are used alike."""

        def spread(weights: Array) -> Array:
            counts = np.zeros(self.shape)
            counts[self.rows + self.size // 2, self.columns + self.size // 2] = weights / weights.sum()
            return np.asarray(ndimage.gaussian_filter(counts, max(self.size / 3, max(self.shape) / 32)))

        return np.asarray(spread(votes) / np.maximum(spread(np.ones(len(votes))), 1e-12))


class BlockMatcher:
    """Finds a block's best correlation coefficient with any block of an image, by Fourier transforms."""

    def __init__(self, source: Array, size: int) -> None:
        source, self._size = source[:384, :384], size
        self._padded = [fft.next_fast_len(length, True) for length in source.shape]
        self._spectrum = fft.rfft2(source, self._padded)
        self._inside = tuple(slice(length - size + 1) for length in source.shape)
        means, squares = (
            ndimage.uniform_filter(source.astype(np.float64) ** power, size, origin=-(size // 2))[self._inside]
            for power in (1, 2)
        )
        variances = squares - means**2
        # A flat block correlates with nothing.
        self._weights = np.where(variances > 1e-6, 1 / (size * np.sqrt(variances.clip(1e-6))), 0).astype(np.float32)

    def copying(self, images: Sequence[Array]) -> float:
        """The median of the best correlations of nine blocks, taken from all over the list of images."""
        chosen = (images[index * len(images) // 9] for index in range(9))
        blocks = np.concatenate([random_patches(one, self._size, 1, seed)[0] for seed, one in enumerate(chosen)])
        blocks = blocks - blocks.mean((1, 2), keepdims=True)
        blocks /= np.maximum(np.linalg.norm(blocks, axis=(1, 2), keepdims=True), 1e-3)
        spectra = fft.rfft2(np.stack([blocks, blocks[:, :, ::-1]]), self._padded)
        products = fft.irfft2(self._spectrum * spectra.conj(), self._padded)[..., *self._inside]
        return float(np.median((products * self._weights).max((0, 2, 3))))
