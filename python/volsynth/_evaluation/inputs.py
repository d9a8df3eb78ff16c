"""From what a user passes to `evaluate` to checked lists of sections.

This is the only module of the evaluation that knows how an exemplar is held elsewhere in the package.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import flag
from .._base.messages import dimensions, note
from .._base.types import Array
from .._base.units import as_pixel_size, format_length
from .._exemplar.arrays import as_image, as_picture, channels_of, luminance
from .._exemplar.correlation import lagged_products
from .._exemplar.period import dominant_wave
from .._exemplar.phases import find_phases, label
from .._exemplar.symmetry import alignment, choose_symmetry
from .._exemplar.views import arrange, working_values
from .._image import Image
from .sections import Section, cut, wraps

__all__ = ["Inputs", "Pairing", "dominant_wave", "label", "lagged_products", "luminance", "read_inputs"]

_SMALLEST, _LARGEST_EXEMPLAR = 16, 768


@dataclass(frozen=True)
class Pairing:
    """An exemplar, and the result's sections in each view that should look like it."""

    image: Image
    """The exemplar as it is shown."""
    exemplar: list[Section]
    views: dict[str, list[Section]]
    layered: bool
    """Whether fringes are tracked."""


@dataclass(frozen=True)
class Inputs:
    """Both sides of an evaluation, checked."""

    pairings: list[Pairing]
    result: Image
    """The result, with the pixel size that applies to both sides."""
    data: Array
    """The result's values as (channel, ...). They may still be on disk."""
    symmetry: str | None
    phases: Array | None
    """The (phase, channel) values of the labels, or None for grey levels."""


def read_inputs(
    exemplar: Any,
    result: Any,
    symmetry: str,
    pixel_size: float | str | None,
    segmented: bool | None,
    fringes: bool | None,
    channel_axis: int | None,
) -> Inputs:
    """The arguments are those of `evaluate`."""
    given = next(iter(exemplar.values()), None) if isinstance(exemplar, Mapping) else exemplar
    coloured = isinstance(given, Image) and given.channel_axis is not None and not isinstance(result, Image)
    image = as_image(result, -1 if coloured and channel_axis is None else channel_axis, "result", lazy=True)
    data = channels_of(image)
    size = data.shape[1:]
    if len(size) not in (2, 3):
        raise ValueError(f"the result must be an image or a volume, but has shape {size}")
    level = len(size) == 3 and min(size) >= _SMALLEST and abs(_tilt(data)) < 10
    if not isinstance(exemplar, Mapping) and given is not None:
        solid = as_image(given, channel_axis, "exemplar")
        if solid.data_bar is None and as_picture(solid, None, solid=True).ndim == 4:
            middles = {
                name: solid.data.take(solid.shape[axis] // 2, axis) for axis, name in enumerate(("xy", "xz", "yz"))
            }
            exemplar, channel_axis = {name: dataclasses.replace(solid, data=one) for name, one in middles.items()}, None
    checked = arrange(exemplar, len(size), symmetry, channel_axis, straighten=level)
    if checked.channels != len(data):
        raise ValueError(f"the exemplar has {checked.channels} channels and the result {len(data)}; convert one")

    # For each view, the index of its picture in the exemplar. The symmetry speaks of the first picture.
    planes = dict(checked.planes) | ({"oblique": 0} if checked.symmetry else {})
    planes = {name: index for name, index in planes.items() if _extent(size, name) >= _SMALLEST}
    if not planes:
        raise ValueError(f"the result is too small at {dimensions(size)}; its sections need {_SMALLEST} pixels a side")
    segmented = segmented if segmented is None else flag("segmented", segmented)
    phases = find_phases([section.pixels for section in checked.sections], segmented)
    wrapping = wraps(data)
    sample = [] if phases is None else cut(data, next(iter(planes)), wrapping, True)
    if phases is not None and any((label(section.pixels, phases) == 255).any() for section in sample):
        note("the result holds values that are no labels of the exemplar, so both are compared as grey levels")
        phases = None

    pairings = []
    for index in dict.fromkeys(planes.values()):
        source = checked.sources[index]
        own = [Section(_centre(section.pixels)) for section in checked.pictures[index].sections]
        views = {name: cut(data, name, wrapping, phases is not None) for name in planes if planes[name] == index}
        layered = (
            choose_symmetry(working_values(source))[0] == "layered" if fringes is None else flag("fringes", fringes)
        )
        pairings.append(Pairing(source, own, views, layered))
    return Inputs(pairings, _calibrated(image, checked.main, pixel_size), data, checked.symmetry, phases)


def _centre(picture: Array) -> Array:
    top, left = (max(length - _LARGEST_EXEMPLAR, 0) // 2 for length in picture.shape[1:])
    return picture[:, top : top + _LARGEST_EXEMPLAR, left : left + _LARGEST_EXEMPLAR]


def _extent(size: tuple[int, ...], view: str) -> int:
    """The shorter side of a view's sections."""
    if view == "oblique":
        return min(size[0], min(size[1:]) - 6)
    return min(size if view == "image" else (size["zyx".index(axis)] for axis in view))


def _tilt(data: Array) -> float:
    """The mean tilt of the layers in a few xz sections."""
    cuts = luminance(np.asarray(data[:, :256, :: data.shape[2] // 8, :256])).swapaxes(0, 1).astype(np.float64)
    return alignment(((cuts - cuts.mean()) / (cuts.std() or 1)).astype(np.float32))[1]


def _calibrated(result: Image, exemplar: Image, given: float | str | None) -> Image:
    if (
        given is None
        and result.pixel_size
        and exemplar.pixel_size
        and abs(result.pixel_size / exemplar.pixel_size - 1) > 0.02
    ):
        sizes = f"{format_length(exemplar.pixel_size)} and the result's {format_length(result.pixel_size)}"
        raise ValueError(f"the exemplar's pixels are {sizes}; downscale the finer one, or give one pixel size for both")
    return dataclasses.replace(result, pixel_size=as_pixel_size(given) or exemplar.pixel_size or result.pixel_size)
