"""How like the exemplar's a result's patches are, and where in the exemplar they are found."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import feature

from .._base.checks import whole
from .._base.types import Array
from ._input import grey

_MOST_PLACES = 16_000


def patch_likeness(exemplar: ArrayLike, result: ArrayLike, size: int = 8) -> float:
    """The root-mean-square gap from the result's patches to the exemplar's nearest, in its standard deviations.

    Mirror images count. A 3D `result` is read as a stack of sections. Blur lowers this figure too, so read it
    with the sharpness.
    """
    search, images = _search(exemplar, result, size)
    return float(np.sqrt(search.gaps(images, 1500).min(1).mean()))


def position_map(exemplar: ArrayLike, result: ArrayLike, size: int = 8) -> Array:
    """How often each part of the exemplar is a patch's nearest match, over its fair share (Urs figure 5.7)."""
    search, images = _search(exemplar, result, size)
    return search.use(search.gaps(images, 3000).argmin(1))


def copying(exemplar: ArrayLike, result: ArrayLike, size: int = 32) -> float:
    """The median, over blocks of the result, of the best correlation with the exemplar: 1 is a verbatim copy."""
    source, images = _standardized(exemplar, result, size)
    source = source[:384, :384]
    blocks = _random_patches(images, size, 9).reshape(-1, size, size)
    return float(
        np.median(
            [max(feature.match_template(side, block).max() for side in (source, source[:, ::-1])) for block in blocks]
        )
    )


def _standardized(exemplar: ArrayLike, result: ArrayLike, size: int) -> tuple[Array, Array]:
    source, images = grey(exemplar, (2,), whole("size", size, 2, 64)), grey(result)
    images = grey(images, smallest=size)[None] if images.ndim == 2 else images
    grey(images[0], smallest=size)
    mean, std = source.mean(), source.std() or 1
    return ((source - mean) / std).astype(np.float32), ((images - mean) / std).astype(np.float32)


def _search(exemplar: ArrayLike, result: ArrayLike, size: int) -> tuple["PatchSearch", Array]:
    source, images = _standardized(exemplar, result, size)
    return PatchSearch(source, size), images


def _random_patches(images: Array, size: int, count: int) -> Array:
    windows = sliding_window_view(images, (size, size), axis=(1, 2))
    total = int(np.prod(windows.shape[:3]))
    picks = np.random.default_rng(0).choice(total, min(count, total), replace=False)
    return np.asarray(windows[np.unravel_index(picks, windows.shape[:3])].reshape(len(picks), -1))


class PatchSearch:
    """Exhaustive search over an image's patches; over an even sample of them if it is large."""

    def __init__(self, source: Array, size: int) -> None:
        self.shape, self.size = source.shape, size
        windows = sliding_window_view(source, (size, size))
        total = windows.shape[0] * windows.shape[1]
        picks = np.sort(np.random.default_rng(0).choice(total, min(_MOST_PLACES, total), replace=False))
        self.rows, self.columns = np.unravel_index(picks, windows.shape[:2])
        patches = windows[self.rows, self.columns].reshape(len(picks), -1)
        self._table = np.vstack([-2 * patches.T, (patches**2).sum(1)]) / np.float32(size**2)

    def gaps(self, images: Array, count: int) -> Array:
        """Mean squared differences, (random patch of the images, place), the lesser of straight and mirrored."""
        asked = _random_patches(images, self.size, count)
        mirrored = asked.reshape(-1, self.size, self.size)[:, :, ::-1].reshape(asked.shape)
        gaps, other = (np.pad(side, ((0, 0), (0, 1)), constant_values=1) @ self._table for side in (asked, mirrored))
        np.minimum(gaps, other, out=gaps)
        gaps += (asked**2).mean(1, keepdims=True)
        return np.asarray(np.maximum(gaps, 0, out=gaps))

    def use(self, matches: Array) -> Array:
        def spread(chosen: Array | slice) -> Array:
            counts = np.zeros(self.shape)
            np.add.at(counts, (self.rows[chosen] + self.size // 2, self.columns[chosen] + self.size // 2), 1)
            return np.asarray(ndimage.gaussian_filter(counts / counts.sum(), max(self.size / 3, max(self.shape) / 32)))

        return np.asarray(spread(matches) / np.maximum(spread(slice(None)), 1e-12))
