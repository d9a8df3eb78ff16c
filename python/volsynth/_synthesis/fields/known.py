"""Voxels that the user has measured, and growing the rest from them with no seam."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array, Floats, Shape

# How many voxels deep the correction at a known voxel spreads into the unknown ones.
_DEPTH = 3
# The share of that correction that a sweep applies. Repeated in full it overshoots and leaves ripples, so only the
# last sweep applies it all.
_SHARE = 0.45


@dataclass(frozen=True)
class Known:
    values: Floats
    """A field, meaningful only under `mask`."""
    mask: Array

    def at_origin(self) -> tuple["Known", Shape]:
        """Rolled so that the first known voxel is at the origin, and the roll that undoes it.

        Every level samples the origin, so a lone slice then lies at the same place in all of them.
        """
        first = tuple(int(index) for index in np.unravel_index(self.mask.argmax(), self.mask.shape))
        back = np.negative(first)
        return Known(np.roll(self.values, back, (1, 2, 3)), np.roll(self.mask, back, (0, 1, 2))), first

    def shrink(self, shape: Shape, blur: float) -> "Known":
        """A coarse voxel is known if any of its fine ones is; its value is their weighted mean."""
        weights, sums, mask = self.mask.astype(np.float32), self.values * self.mask, self.mask
        for axis, length in enumerate(self.mask.shape):
            if shape[axis] == length:
                continue
            centres = np.rint(np.linspace(0, length, shape[axis], endpoint=False)).astype(int)
            weights = ndimage.gaussian_filter1d(weights, max(blur, 0.5), axis, mode="wrap").take(centres, axis)
            sums = ndimage.gaussian_filter1d(sums, max(blur, 0.5), axis + 1, mode="wrap").take(centres, axis + 1)
            mask = mask.take(centres, axis) | mask.take(centres + 1, axis, mode="wrap")
        return Known(np.asarray(sums / np.maximum(weights, 1e-12), np.float32), mask)


class Anchor:
    """Holds a field to its known voxels.

    Overwriting them alone would leave a step. Each nearby voxel also takes part of the correction of the
    nearest known one, times the exemplar's correlation over the distance between them, as in kriging.
    """

    def __init__(self, known: Known, correlations: list[Array]) -> None:
        """`correlations` holds, for each field axis, the correlation from lag 0 on."""
        self._known = known
        shape = known.mask.shape
        fading = np.cos(np.linspace(0, np.pi / 2, _DEPTH + 2)[:-1])
        profiles = [
            np.minimum.accumulate(np.pad(one, (0, _DEPTH))[: _DEPTH + 1].clip(0)) * fading for one in correlations
        ]
        # Grow outward from the surface of the known voxels, a layer at a time. Each voxel reached keeps the known
        # voxel that it came from, and in `way` how many steps it took along each axis.
        reached = known.mask.ravel().copy()
        front = np.flatnonzero(known.mask & ~ndimage.minimum_filter(known.mask, 3, mode="wrap"))
        sources, way = front, np.zeros((3, len(front)), np.uint8)
        rings = []
        for _ in range(_DEPTH):
            found = []
            for axis, step in np.ndindex(3, 2):
                beside = _moved(front, shape, axis, 2 * step - 1)
                new = ~reached[beside]
                reached[beside[new]] = True
                found.append((beside[new], sources[new], way[:, new] + (np.arange(3) == axis)[:, None]))
            front, sources, way = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
            rings.append(
                (front, sources, np.prod([profile[steps] for profile, steps in zip(profiles, way, strict=True)], 0))
            )
        self._near, self._sources, self._weights = (np.concatenate(part) for part in zip(*rings, strict=True))

    def pin(self, field: Floats, last: bool) -> None:
        for values, known in zip(field, self._known.values, strict=True):
            flat = values.reshape(-1)
            flat[self._near] += (
                (1 if last else _SHARE) * self._weights * (known.reshape(-1)[self._sources] - flat[self._sources])
            )
            np.copyto(values, known, where=self._known.mask)


def _moved(indices: Array, shape: Shape, axis: int, step: int) -> Array:
    stride = int(np.prod(shape[axis + 1 :]))
    position = indices // stride % shape[axis]
    return np.asarray(indices + ((position + step) % shape[axis] - position) * stride)
