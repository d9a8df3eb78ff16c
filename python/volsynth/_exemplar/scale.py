"""Choosing the voxel and the box. The voxel follows the thinnest phase, and the box the spacing of the features."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsynth._core.image import Image
from volsynth._core.types import Array
from volsynth._grains.crystals import GrainMap
from .arrays import channels_of
from .correlation import correlation_length
from .phases import find_phases, label
from .views import working_picture

# The thinnest phase is brought to a mean chord of this many voxels. The known volumes, on which the default method
# and the intervals were set, have 5 to 11. A grain of a polycrystal gets the second.
_CHORD, _GRAIN_CHORD = 8.0, 16.0
# Resampling by less than this would cost detail and save little. A picture keeps at least this many pixels a side.
_LEAST_FACTOR, _LEAST_SIDE = 1.4, 64
# A box is this many spacings wide, in steps of this many voxels, and within these limits, which bound the time.
_SPACINGS, _SIDE_STEP, _SIDES = 3.0, 16, (128, 192)
# For a grey picture, the mean chord over the correlation length.
_CHORD_PER_LAG = 2.0


@dataclass(frozen=True)
class Features:
    """The sizes of what some pictures show, in their pixels."""

    chord: float
    """The mean chord of the thinnest phase, along the axis where it is shorter."""
    spacing: float
    """The mean distance from one feature to the next: twice that between boundaries along a line."""
    factor: float
    """How much the pictures are best downscaled."""

    @classmethod
    def of(cls, images: Sequence[Image], segmented: bool | None = None) -> "Features":
        """The images are checked, 2D, and have one pixel size."""
        pixels, are_grains = [channels_of(image) for image in images], isinstance(images[0], GrainMap)
        if pixels[0].ndim != 3:
            raise ValueError("a scale is chosen for pictures, and this is a volume")
        values = None if are_grains else find_phases(pixels, segmented)
        if values is None and not are_grains:
            chord = _CHORD_PER_LAG * correlation_length(working_picture(list(images)))
            spacing = 2 * chord
        else:
            labels = [np.zeros(one.shape[1:], np.uint8) if values is None else label(one, values) for one in pixels]
            chord, spacing = _chords(images, labels)
        factor = min(
            chord / (_GRAIN_CHORD if are_grains else _CHORD), min(min(one.shape[1:]) for one in pixels) / _LEAST_SIDE
        )
        return cls(chord, spacing, round(factor, 2) if factor >= _LEAST_FACTOR else 1.0)

    def side(self, factor: float) -> int:
        """The side of the box, in voxels, once the pictures are downscaled by `factor`."""
        return int(np.clip(_SIDE_STEP * round(_SPACINGS * self.spacing / factor / _SIDE_STEP), *_SIDES))

    def describe(self, factor: float, side: int | None) -> str:
        voxel = f"the picture is downscaled by {factor:.3g}" if factor > 1 else "the voxels are the picture's pixels"
        box = f"; features are {self.spacing:.3g} px apart, so the box is {side} voxels wide" if side else ""
        return f"scale: the thinnest phase is {self.chord:.3g} px thick, so {voxel}{box}"


def _chords(images: Sequence[Image], phases: list[Array]) -> tuple[float, float]:
    """The shortest mean chord of any phase along either axis, and the spacing."""
    count = max(int(one.max()) for one in phases) + 1
    lengths, ends = np.zeros((2, 2, count))
    for image, phase in zip(images, phases, strict=True):
        inside = np.ones(phase.shape, bool) if image.mask is None else image.mask
        for axis in (0, 1):
            values, own, known = (one.swapaxes(0, axis) for one in (np.atleast_3d(image.data), phase, inside))
            pairs = known[1:] & known[:-1]
            unlike = (values[1:] != values[:-1]).any(-1) & pairs
            for side in (own[1:], own[:-1]):
                lengths[axis] += np.bincount(side[pairs], minlength=count)
                ends[axis] += np.bincount(side[unlike], minlength=count)
    rates = (ends.sum(1) + 1) / (lengths.sum(1) + 1)
    return float(((lengths + 1) / (ends + 1))[lengths > 0].min()), 2 / math.sqrt(rates.prod())
