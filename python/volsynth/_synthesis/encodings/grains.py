"""Polycrystals: ids become the depth of each pixel in its grain, and the peaks of the finished field become grains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from volsynth._core.job import Job
from volsynth._core.messages import argument, note, step, warn
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import Exemplar
from volsynth._exemplar.grain_maps import depth_pictures, material_ids, section_maps
from volsynth._exemplar.phases import signed_distance
from volsynth._exemplar.picture import Picture, Section, all_pixels
from volsynth._exemplar.working import TOP
from volsynth._grains import mosaic, profiles
from volsynth._grains.furnishing import furnish
from volsynth._grains.inventory import GrainIds
from volsynth._grains.makeup import PORES, Makeup, material
from volsynth._grains.splitting import Target, split
from volsynth._grains.texture import frame_of
from ..fields import pyramids
from ..fields.grid import PLANES, as_field, field_shape, result_order
from .base import Encoding, KnownVoxels

# A piece of a grain is a speck if it has under `_LEAST_VOXELS` in a volume, or under `_LEAST_PIXELS` in an image.
_LEAST_VOXELS, _LEAST_PIXELS = 9, 3
# A result with fewer grains than this says little of the material.
_FEW_GRAINS = 20
# The grid is stretched only if mean intercepts differ between axes by a ratio of 1.15, and by a factor of 6 at most.
_STRETCH_LIMITS = (1.15, 6.0)
# Squeezing must leave the field and the exemplar this many pixels along each axis.
_SHORTEST_FIELD, _SHORTEST_EXEMPLAR = 24, 40
# The channel of a minor constituent saturates at this many times its mean depth.
_WIDTH_PER_DEPTH = 2.0


class Grains(Encoding):
    makes_labels = True
    decoding_share = 0.35
    decoding_bytes_per_voxel = 40

    def __init__(self, exemplar: Exemplar, period: Shape, takes_channels: bool) -> None:
        """`period` is the periodic box that the result is cut from, in field order.

        The first channel is the depth in a grain. If the method `takes_channels`, each minor constituent adds one.
        """
        self._makeup = makeup = Makeup(section_maps(exemplar))
        self._frames = [frame_of(section.plane, exemplar.symmetry) for section in exemplar.sections]
        self._normals = [axis for axis, name in enumerate(("xy", "xz", "yz")) if name in exemplar.planes]
        self._minor = makeup.minor if takes_channels else []
        _describe(makeup, takes_channels)
        parents = _with_pixels(exemplar, [one.data[None] for one in makeup.parents])
        self._period, self.field_shape = period, _equiaxed_shape(parents, period)
        factors = np.divide(self.field_shape, period)

        def stretched(source: Exemplar) -> list[Picture]:
            return [
                Picture(tuple(_stretched(section, factors[_axes(source, index)]) for section in picture.sections))
                for index, picture in enumerate(source.pictures)
            ]

        self.pictures = depth_pictures(stretched(parents))
        for one in self._minor:
            maps = makeup.maps if one in makeup.dispersed else makeup.matrices
            inside = stretched(_with_pixels(exemplar, [makeup.constituents(image)[None] == one for image in maps]))
            pairs = zip(self.pictures, _depths_inside(inside), strict=True)
            self.pictures = tuple(picture.stacked_with(depths, lambda values, _: values) for picture, depths in pairs)
        self._targets = []
        for index, picture in enumerate(parents.pictures):
            normals = [3 - sum(PLANES[name].axes) for name, shown in exemplar.planes.items() if shown == index]
            self._targets.append(Target.of(normals, [material_ids(section) for section in picture.sections]))

    def record(self) -> dict[str, Any]:
        return {"grains": True}

    def decode(self, job: Job, field: Floats, shape: Shape, known: KnownVoxels | None) -> Array:
        lengths = field_shape(shape)
        labels = split(job, field[0], self._period, self._targets)[tuple(map(slice, lengths))]
        # A result that is cut from a longer field does not wrap along that axis.
        wraps = [length == period for length, period in zip(lengths, self._period, strict=True)]
        least = _LEAST_VOXELS if len(shape) == 3 else _LEAST_PIXELS
        ids, inventory = _in_result_order(mosaic.compact(mosaic.without_specks(labels, least, wraps)), shape), None
        if self._minor or self._makeup.twins.planes:
            channels = pyramids.enlarge(job.workers, field[1:], self._period)[:, *map(slice, lengths)]
            scores = {one: _in_result_order(values, shape) for one, values in zip(self._minor, channels, strict=True)}
            wraps = list(result_order(wraps, len(shape)))
            ids, inventory = furnish(job, ids, wraps, least, self._makeup, scores, self._frames, self._normals)
        if (count := int(ids.max())) < _FEW_GRAINS:
            note(f"few grains fit into the result ({count}); use a larger {argument('shape')}, or {step('downscale')}")
        job.report(1, "grains")
        return GrainIds.of(ids[..., None], inventory)


def _in_result_order(values: Array, shape: Shape) -> Array:
    result = np.empty(shape, values.dtype)
    as_field(result)[...] = values
    return result


def _with_pixels(exemplar: Exemplar, pixels: Sequence[Array]) -> Exemplar:
    pairs = zip(exemplar.sections, pixels, strict=True)
    return replace(exemplar, sections=tuple(replace(section, pixels=values) for section, values in pairs))


def _depths_inside(pictures: Sequence[Picture]) -> list[Picture]:
    """Boolean pictures as working values, which rise smoothly across each edge."""
    distances = [picture.map(lambda inside: signed_distance(inside[0])[None]) for picture in pictures]
    pixels = all_pixels(distances)
    width = _WIDTH_PER_DEPTH * float(pixels[pixels > 0].mean()) if (pixels > 0).any() else 1
    return [picture.map(lambda depth: (np.tanh(depth / width) + 1) * np.float32(TOP / 2)) for picture in distances]


def _describe(makeup: Makeup, takes_channels: bool) -> None:
    shares = [
        f"{makeup.fractions[one]:.1%} {makeup.name(one)}{' as particles' * (one in makeup.dispersed and one != PORES)}"
        for one in makeup.minor
    ]
    if shares and takes_channels:
        note(f"besides the main phase: {', '.join(shares)}")
    elif shares:
        warn(f"this method makes plain grains, without the {', '.join(shares)}; use method optimize")
    if makeup.twins.planes:
        count = sum(len(np.unique(material(one)[material(one) > 0])) for one in makeup.parents)
        note(
            f"twins on {' and '.join(makeup.twins.names)}: {makeup.twins.share:.0%} of the boundary, in {count} parents"
        )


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
