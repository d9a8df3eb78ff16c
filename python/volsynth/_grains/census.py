"""The size, place and neighbours of each grain of an image or a volume."""

from dataclasses import dataclass

import numpy as np

from volsynth._core.types import Array
from . import mosaic


@dataclass(frozen=True)
class Census:
    """Row i belongs to label i + 1."""

    wraps: list[bool]
    sizes: Array
    """The number of voxels in each grain."""
    pairs: Array
    """The (pair, 2) rows of grains that touch."""
    faces: Array
    """The number of voxel faces that each pair shares."""

    @classmethod
    def of(cls, labels: Array) -> "Census":
        """`labels` are numbered from 1 without gaps."""
        wraps = wrapping_axes(labels)
        pairs, faces = mosaic.contacts(labels, wraps)
        return cls(wraps, np.bincount(labels.ravel())[1:], pairs - 1, faces)

    @property
    def neighbours(self) -> Array:
        return np.bincount(self.pairs.ravel(), minlength=len(self.sizes))

    @property
    def diameters(self) -> Array:
        """The diameter in voxels of a sphere, or in an image a disc, of each grain's size."""
        return np.asarray(np.cbrt(6 * self.sizes / np.pi) if len(self.wraps) == 3 else np.sqrt(4 * self.sizes / np.pi))

    def centres(self, labels: Array) -> Array:
        """The (grain, axis) centroids in voxels from the first corner. A grain may lie across faces that wrap."""
        found = []
        for axis, length in enumerate(labels.shape):
            # Sums by slice need no array of coordinates as large as the volume.
            cuts = np.moveaxis(labels, axis, 0)
            turns, sums = np.zeros(len(self.sizes), complex), np.zeros(len(self.sizes))
            for at in range(length if self.wraps[axis] else 0):
                turns += self._counts(cuts[at]) * np.exp(2j * np.pi * (at + 0.5) / length)
            # On a periodic axis, positions count from the slice opposite the grain's circular mean, to keep it whole.
            starts = (np.angle(turns) / (2 * np.pi) - 0.5) * length * self.wraps[axis]
            for at in range(length):
                sums += self._counts(cuts[at]) * ((at + 0.5 - starts) % length)
            found.append((starts + sums / self.sizes) % length)
        return np.stack(found, 1)

    def _counts(self, cut: Array) -> Array:
        return np.bincount(cut.ravel(), minlength=len(self.sizes) + 1)[1:]


def wrapping_axes(labels: Array) -> list[bool]:
    """For each axis, whether it is periodic: grains continue across its ends as they do between any two slices."""
    found = []
    for axis, length in enumerate(labels.shape):
        picks = np.linspace(0, length - 1, min(length, 9)).astype(int)
        shares = [np.mean(labels.take(at, axis) == labels.take(at - 1, axis)) for at in picks]
        found.append(length > 2 and bool(shares[0] > 0.75 * np.mean(shares[1:])))
    return found
