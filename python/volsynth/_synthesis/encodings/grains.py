"""Polycrystals: ids become the depth of each pixel in its grain, and the peaks of the finished field become grains."""

from typing import Any

import numpy as np
from scipy import fft

from volsynth._core.job import Job
from volsynth._core.messages import argument, note, step
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import Exemplar
from volsynth._exemplar.grain_maps import depth_pictures, material_ids
from volsynth._exemplar.picture import Picture, Section
from volsynth._grains import mosaic, profiles
from volsynth._grains.splitting import Target, split
from ..fields.grid import PLANES, as_field, field_shape
from .base import Encoding, KnownVoxels

# A piece of a grain is a speck if it has under `_LEAST_VOXELS` in a volume, or under `_LEAST_PIXELS` in an image.
_LEAST_VOXELS, _LEAST_PIXELS = 9, 3
# A result with fewer grains than this says little of the material.
_FEW_GRAINS = 20
# The grid is stretched only if mean intercepts differ between axes by a ratio of 1.15, and by a factor of 6 at most.
_STRETCH_LIMITS = (1.15, 6.0)
# Squeezing must leave the field and the exemplar this many pixels along each axis.
_SHORTEST_FIELD, _SHORTEST_EXEMPLAR = 24, 40


class Grains(Encoding):
    makes_labels = True
    decoding_share = 0.35
    decoding_bytes_per_voxel = 40

    def __init__(self, exemplar: Exemplar, period: Shape) -> None:
        """`period` is the periodic box that the result is cut from, in field order."""
        self._period, self.field_shape = period, _equiaxed_shape(exemplar, period)
        factors = np.divide(self.field_shape, period)
        stretched = [
            Picture(tuple(_stretched(section, factors[_axes(exemplar, index)]) for section in picture.sections))
            for index, picture in enumerate(exemplar.pictures)
        ]
        self.pictures = depth_pictures(stretched)
        self._targets = []
        for index, picture in enumerate(exemplar.pictures):
            normals = [3 - sum(PLANES[name].axes) for name, shown in exemplar.planes.items() if shown == index]
            self._targets.append(Target.of(normals, [material_ids(section) for section in picture.sections]))

    def record(self) -> dict[str, Any]:
        return {"grains": True}

    def decode(self, job: Job, field: Floats, shape: Shape, known: KnownVoxels | None) -> Array:
        lengths = field_shape(shape)
        labels = split(job, field[0], self._period, self._targets)[tuple(map(slice, lengths))]
        # A result that is cut from a longer field does not wrap along that axis.
        wraps = [length == period for length, period in zip(lengths, self._period, strict=True)]
        ids = mosaic.compact(mosaic.without_specks(labels, _LEAST_VOXELS if len(shape) == 3 else _LEAST_PIXELS, wraps))
        if (count := int(ids.max())) < _FEW_GRAINS:
            note(f"few grains fit into the result ({count}); use a larger {argument('shape')}, or {step('downscale')}")
        result = np.empty((*shape, 1), ids.dtype)
        as_field(result[..., 0])[...] = ids
        job.report(1, "grains")
        return result


def _axes(exemplar: Exemplar, index: int) -> list[int]:
    """The field axes down and across a picture."""
    plane = next(PLANES[name] for name, shown in exemplar.planes.items() if shown == index)
    return [plane.step(1, 0).index(1), plane.step(0, 1).index(1)]


def _equiaxed_shape(exemplar: Exemplar, period: Shape) -> Shape:
    """A grid over the same box, with about as many voxels, on which the grains are as long as they are wide.

    On the result's own grid the thinnest parts of flat or columnar grains are lost, and they come out too round.
    """
    if exemplar.symmetry == "isotropic" or "image" in exemplar.planes:
        return period
    found: list[list[float]] = [[], [], []]
    for index, picture in enumerate(exemplar.pictures):
        rates = profiles.crossings(profiles.stacked(map(material_ids, picture.sections)))
        for axis, rate in zip(_axes(exemplar, index), rates, strict=True):
            found[axis].append(rate)
    if exemplar.symmetry == "layered":
        found[0] = found[1] = found[0] + found[1]
    means = np.array([np.mean(rates) for rates in found]) + 1e-9
    if means.max() < _STRETCH_LIMITS[0] * means.min():
        return period
    means = np.maximum(means, means.max() / _STRETCH_LIMITS[1])
    least = min(_SHORTEST_EXEMPLAR / min(min(picture.size) for picture in exemplar.pictures), 1)
    lengths = np.maximum(means / np.cbrt(means.prod()), least) * period
    lengths = np.maximum(lengths, np.minimum(period, _SHORTEST_FIELD))
    return tuple(4 * int(fft.next_fast_len(round(length / 4), True)) for length in lengths)


def _stretched(section: Section, factors: Array) -> Section:
    size = np.maximum(np.rint(factors * section.size), 1).astype(int).tolist()
    mask = None if section.mask is None else mosaic.resized(section.mask, size)
    return Section(section.plane, mosaic.resized(section.pixels, [1, *size]), mask)
