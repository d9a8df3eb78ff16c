"""From the images that a user gives to a checked exemplar: which plane each shows, and the symmetry between them."""

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.checks import choice
from .._base.messages import note
from .._base.resample import resize
from .._base.types import Array
from .._base.units import format_length
from .._image import Image
from . import editing
from .arrays import as_image, channels_of, require_texture
from .checked import Exemplar, Geometry
from .picture import Section
from .symmetry import SYMMETRIES, alignment, choose_symmetry, symmetry_for
from .working import to_working

VIEWS = ("xz", "yz", "xy")
# Layers that are tilted by more degrees than this are turned level.
_MOST_TILT = 10.0


def arrange(exemplar: Any, dimensions: int, symmetry: str, channel_axis: int | None, straighten: bool) -> Exemplar:
    """Check one image or a mapping of views, for a result with `dimensions` axes."""
    return assign_planes(_gather(exemplar, channel_axis), dimensions, symmetry, straighten)


def assign_planes(images: dict[str, Image], dimensions: int, symmetry: str, straighten: bool) -> Exemplar:
    """Decide which planes of the result must look like each of the checked `images`."""
    choice("symmetry", symmetry, SYMMETRIES)
    plane, first = next(iter(images.items()))
    if dimensions == 2:
        if len(images) > 1:
            raise ValueError(f"a 2D result takes one exemplar, not {len(images)} views; give a size of three numbers")
        if symmetry != "auto":
            note(f"symmetry={symmetry} has no bearing on a 2D result, which follows the exemplar as it is")
        return _exemplar({"image": first}, {"image": 0}, None, Geometry.IMAGE)
    if len(images) == 2 and "xy" not in images and np.array_equal(images["xz"].data, images["yz"].data):
        images, symmetry = {"xz": first}, "layered" if symmetry == "auto" else symmetry
    if len(images) > 1:
        return _several(images, symmetry)
    measured = None
    if symmetry == "auto":
        measured = alignment(working_values(first))
        symmetry, reason = symmetry_for(measured[0])
        note(reason)
    if symmetry == "isotropic":
        return _exemplar(images, dict.fromkeys(VIEWS, 0), symmetry)
    if plane == "xy":
        raise ValueError("a layered volume needs a section that contains z; give this image as xz, or add one")
    if straighten and (turn := _levelling_turn(*(measured or alignment(working_values(first))))):
        first = editing.rotate(first, turn)
        require_texture(channels_of(first), "exemplar, once its layers are level,")
        note(f"turned the layers level by {turn:.1f} degrees, which leaves {first.shape[0]} x {first.shape[1]} pixels")
    return _exemplar({plane: first}, {"xz": 0, "yz": 0}, symmetry)


def _exemplar(
    images: dict[str, Image], planes: dict[str, int], symmetry: str | None, geometry: Geometry = Geometry.FROM_SECTIONS
) -> Exemplar:
    sections = tuple(Section(plane, channels_of(image)) for plane, image in images.items())
    sources = tuple(images.values())
    return Exemplar(sections, planes, geometry, symmetry, sources[0].pixel_size, sources[0].channel_axis, sources)


def _levelling_turn(share: float, tilt: float) -> float:
    """The rotation in degrees that levels clearly tilted layers, or 0. The arguments are from `alignment`."""
    if abs(tilt) <= _MOST_TILT or symmetry_for(share)[0] != "layered":
        return 0.0
    if abs(tilt) >= 90 - _MOST_TILT:
        note("upright stripes are taken for fibres along z; if they are layers, rotate the image by 90 degrees")
        return 0.0
    return round(-tilt, 2)


def working_values(image: Image) -> Array:
    """A checked image as (channel, row, column) working values."""
    return to_working(channels_of(image))


def _gather(exemplar: Any, channel_axis: int | None) -> dict[str, Image]:
    """Check each image, cut off its data bar, and bring all to the finest pixel size among them."""
    if not isinstance(exemplar, Mapping):
        return {"xz": _checked(exemplar, channel_axis, "exemplar")}
    for name in exemplar or [None]:
        choice("view", name, VIEWS)
    images = {name: _checked(exemplar[name], channel_axis, f"{name} view") for name in VIEWS if name in exemplar}
    kinds = {name: f"{image.dtype}{' colour' if image.channel_axis else ''}" for name, image in images.items()}
    if len({(image.dtype, image.shape[2:]) for image in images.values()}) > 1:
        raise ValueError(f"the views must have one dtype and the same channels, but are {kinds}; convert them")
    finest = min((image.pixel_size for image in images.values() if image.pixel_size), default=None)
    for name, image in images.items():
        if finest and image.pixel_size and image.pixel_size > 1.01 * finest:
            if image.pixel_size > 8 * finest:
                raise ValueError(
                    f"the {name} view's pixels are {image.pixel_size / finest:.3g} times another's; downscale that one"
                )
            note(f"resampled the {name} view from {format_length(image.pixel_size)} to {format_length(finest)} a pixel")
            image = replace(
                image, data=resize(image.data, tuple(round(n * image.pixel_size / finest) for n in image.shape[:2]))
            )
        images[name] = replace(image, pixel_size=finest)
    return images


def _checked(source: Any, channel_axis: int | None, name: str) -> Image:
    return usable_part(as_image(source, channel_axis, name), name)


def usable_part(image: Image, name: str) -> Image:
    """The image without its data bar. What is left must hold a texture."""
    if image.data_bar is not None:
        image, name = editing.remove_data_bar(image), f"{name} above its data bar"
    require_texture(channels_of(image), name)
    return image


def _several(images: dict[str, Image], symmetry: str) -> Exemplar:
    _warn_of_contradictions(images)
    each_its_own = {plane: index for index, plane in enumerate(images)}
    if symmetry == "isotropic":
        raise ValueError(f"symmetry=isotropic takes one image, not {len(images)} views; leave the symmetry at auto")
    if "xz" in images and "yz" in images:
        if symmetry == "layered":
            note("both side views are given, so symmetry=layered has nothing to add")
        return _exemplar(images, each_its_own, None)
    if symmetry == "auto" and choose_symmetry(working_values(images["xy"]))[0] == "layered":
        note("the xy view has a direction of its own, so nothing is assumed of the missing side view")
        return _exemplar(images, each_its_own, None)
    if symmetry == "auto":
        note("symmetry: layered (the xy view has no direction, so both side views are taken to be alike)")
    return _exemplar(images, {"xz": 0, "yz": 0, "xy": 1}, "layered")


def _warn_of_contradictions(images: dict[str, Image]) -> None:
    """Lines along a shared axis belong to both views, so they must have the same statistics in both."""
    for pair in itertools.combinations(images, 2):
        (axis,) = set(pair[0]) & set(pair[1])
        # A view's columns run along the first letter of its name.
        lines = [images[name].data.swapaxes(0, name.index(axis)).astype(np.float64) for name in pair]
        unit = max(np.abs(one).max() for one in lines)
        first, second = (one[:: len(one) // 256 + 1] / unit for one in lines)
        steps = [np.sqrt(np.mean((one[:, 2:] - one[:, :-2]) ** 2)) + 1e-9 for one in (first, second)]
        problems = []
        if max(steps) > 1.6 * min(steps):
            problems.append(f"{pair[int(np.argmax(steps))]} changes {max(steps) / min(steps):.2g} times as fast")
        if abs(first.mean() - second.mean()) > 0.35 * (first.std() + second.std()):
            problems.append(f"their means are {first.mean() * unit:.4g} and {second.mean() * unit:.4g}")
        if problems:
            advice = "check each image's orientation, scale and contrast"
            message = f"the {pair[0]} and {pair[1]} views contradict one another along {axis}: {' and '.join(problems)}"
            warnings.warn(f"{message}; {advice}", stacklevel=6)
