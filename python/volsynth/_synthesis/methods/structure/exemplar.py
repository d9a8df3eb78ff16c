"""An exemplar and its structure tensors, level by level. A volume's tensors have their axes in field order."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth._core.types import Array, Floats
from volsynth._exemplar.picture import halve
from volsynth.analysis._tensor_metrics import as_parts, as_tensors
from volsynth.analysis._tensors import structure_tensor

GRADIENT_SIGMA = 1.0
# A level should be this many pixels wider than its window, so that a search has something to choose from.
ROOM = 8


def usable_lengths(length: int, levels: int, gradient_sigma: float, sigma: float, blur: float) -> list[int]:
    """The length of each level that the filters' edge effects leave, finest first (Akl 2016, eqs. A.6 and A.8)."""
    borders, smoothing = 2 * (math.ceil(3 * gradient_sigma) + math.ceil(3 * sigma)), 2 * math.ceil(3 * blur)
    shrink = 2 ** (levels - 1)
    coarsest = math.floor((length - borders) / shrink - smoothing * (1 - 1 / shrink))
    return [coarsest << depth for depth in reversed(range(levels))]


@dataclass(frozen=True)
class Sample:
    """One pyramid level of a picture, with its tensors."""

    picture: Floats
    tensors: Array
    margin: int
    """The width of the border whose tensors are not to be used."""


def samples(picture: Floats, grey: Floats, windows: list[int], sigma: float, blur: float) -> list[Sample]:
    """The picture and its tensors at each level, coarsest first. The tensors of the `grey` channels are summed.

    `windows` holds the widest window that each level must have room for, finest first. Where the border that the
    filters spoil would leave no room, only a part of it is left out.
    """
    count = picture.ndim - 1
    parts, found = as_parts(structure_tensor(grey, sigma, gradient_sigma=GRADIENT_SIGMA, channel_axis=0).tensors), []
    finest = min(picture.shape[1:])
    for depth, window in enumerate(windows):
        usable = usable_lengths(finest, depth + 1, GRADIENT_SIGMA, sigma, blur)[-1]
        kept = usable if usable > window else window + ROOM
        found.append(Sample(picture, as_tensors(parts), max(min(picture.shape[1:]) - kept, 0) // 2))
        picture, parts = halve(picture, blur, count), halve(parts, blur, count)
    return found[::-1]


def rotation(angles: Array) -> Array:
    """Matrices that turn (row, column) vectors by `angles` from the rows' direction toward the columns'."""
    cosine, sine = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([cosine, -sine], -1), np.stack([sine, cosine], -1)], -2)
