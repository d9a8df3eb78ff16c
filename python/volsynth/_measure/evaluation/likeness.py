"""How near a result's patches are to the exemplar's, and whether whole blocks of it are copied."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array
from volsynth.analysis._patches import BlockMatcher, PatchSearch, random_patches
from .description import Description, Frame
from .tallies import TILES, Tally, Tiling

# This many patches of each view are looked up, and twice as many of the exemplar.
_PATCHES = 512


@dataclass(frozen=True)
class Patches:
    """What the patches of one view show."""

    gap: Tally
    matches: Array
    copying: float


class Likeness:
    """The exemplar, made ready for searches. Of several sections, the largest is searched.

    The exemplar's own figure is the gap from the patches of its left half to its right half, and back. A result is
    also compared with one half at a time, because a search among more patches would find nearer ones.
    """

    def __init__(self, exemplar: Description, frame: Frame) -> None:
        grey = max(exemplar.greys, key=np.size)
        self._mean, self._std = float(grey.mean(dtype=np.float64)), float(grey.std(dtype=np.float64)) or 1.0
        source = ((grey - self._mean) / self._std).astype(np.float32)
        shortest = min(frame.window, min(grey.shape) // 2)
        # A patch must span a feature or two to tell shapes from noise, so coarse textures are reduced first.
        self._halvings = int(max(0, min(math.log2(max(frame.feature_size, 1) / 3), math.log2(shortest / 24))))
        reduced = self._reduced(source)
        self.search = search = PatchSearch(reduced, min(8, shortest // 2))
        patches, (rows, columns) = random_patches(reduced, search.size, 2 * _PATCHES)
        left, right = columns + search.size <= search.middle, columns >= search.middle
        gaps = [search.gaps_to_half(patches[left], 1), search.gaps_to_half(patches[right], 0)]
        places = tuple(np.concatenate([one[left], one[right]]) for one in (rows, columns))
        self.own_gap = self._tally(np.concatenate(gaps), places, reduced.shape, grey.shape)

        self._block = min(32, shortest)
        self._blocks = BlockMatcher(source, self._block)
        halves = (np.array_split(source, 2, axis) for axis in (0, 1))
        self.own_copying = max(BlockMatcher(first, self._block).copying([second]) for first, second in halves)

    def measure(self, result: Description) -> Patches:
        greys = self._on_own_scale(result)
        tallies, matches = [], np.zeros(len(self.search.rows))
        for index, grey in enumerate(greys):
            reduced = self._reduced(grey)
            count = math.ceil(_PATCHES * grey.size / result.area)
            patches, places = random_patches(reduced, self.search.size, count, seed=index)
            gaps, counts = self.search.nearest(patches)
            tallies.append(self._tally(gaps[:, :2].mean(1), places, reduced.shape, grey.shape))
            matches += counts
        return Patches(Tally.joined(tallies), matches, self._blocks.copying(greys))

    def _on_own_scale(self, result: Description) -> list[Array]:
        """The result's sections in the exemplar's standard deviations.

        Sections of one material differ at random in mean and contrast, while the grey levels of their features do
        not, so the exemplar's scale is kept. Only a result on quite another grey scale is standardized by itself.
        """
        mean, std = result.tallies["mean"].value(), result.tallies["std"].value()
        if 0.5 < std / self._std < 2 and abs(mean - self._mean) < self._std:
            mean, std = self._mean, self._std
        return [((grey - mean) / (std or 1)).astype(np.float32) for grey in result.greys]

    def _reduced(self, image: Array) -> Array:
        for _ in range(self._halvings):
            image = ndimage.gaussian_filter(image, 0.8, mode="mirror")[::2, ::2]
        return image

    def _tally(self, gaps: Array, places: tuple[Array, ...], reduced: tuple[int, ...], full: tuple[int, ...]) -> Tally:
        """The root mean of the squared `gaps` of patches whose corners are at `places` in the reduced image."""
        rows, columns = places
        down, across = (length - self.search.size + 1 for length in reduced)
        tiles = rows * TILES // down * TILES + columns * TILES // across
        amounts, counts = (np.bincount(tiles, one, TILES**2).reshape(1, TILES, TILES) for one in (gaps, None))
        return Tally(amounts, counts, Tiling(full).areas, root=True)
