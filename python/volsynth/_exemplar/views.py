"""From the images that a user gives to a checked exemplar: which plane each shows, and the symmetry between them."""

import itertools
from typing import Any

import numpy as np

from volsynth._core.checks import choice
from volsynth._core.image import Image
from volsynth._core.messages import argument, dimensions as describe_size, note, warn
from volsynth._core.types import Array
from volsynth._grains.crystals import GrainMap
from . import editing, grain_maps
from .arrays import channels_of, require_size
from .checked import Exemplar, Geometry
from .gathering import VIEWS, Gathered, gather, require_material
from .picture import Picture, Section
from .symmetry import SYMMETRIES, alignment, is_firmly_aligned, symmetry_for
from .working import WorkingScale

# Layers that are tilted by more degrees than this are turned level.
_MOST_TILT = 10.0


def arrange(exemplar: Any, dimensions: int, symmetry: str, channel_axis: int | None, straighten: bool) -> Exemplar:
    """Check an image, a list of images or a mapping of views, for a result with `dimensions` axes."""
    return assign_planes(gather(exemplar, channel_axis), dimensions, symmetry, straighten)


def assign_planes(views: Gathered, dimensions: int, symmetry: str, straighten: bool) -> Exemplar:
    """Decide which planes of the result must look like each of the `views`."""
    choice("symmetry", symmetry, SYMMETRIES)
    plane, first = next(iter(views.items()))
    require_size(channels_of(first[0]).shape[1:], "exemplar")
    if dimensions == 2:
        if len(views) > 1:
            raise ValueError(f"a 2D result takes one exemplar, not {len(views)} views; give a size of three numbers")
        if symmetry != "auto":
            note(f"symmetry={symmetry} has no bearing on a 2D result, which follows the exemplar as it is")
        return _exemplar({"image": first}, {"image": 0}, None, Geometry.IMAGE)
    if len(views) == 2 and "xy" not in views and _are_equal(views["xz"], views["yz"]):
        views, symmetry = {"xz": first}, "layered" if symmetry == "auto" else symmetry
    if len(views) > 1:
        return _several(views, symmetry)
    turns = None
    if isinstance(first[0], GrainMap):
        straighten = False
        if symmetry == "auto":
            symmetry = grain_maps.choose_symmetry(Picture(_sections(plane, first)), first)
    if symmetry == "auto":
        symmetry, turns = _choose_symmetry(first, straighten)
    if symmetry == "isotropic":
        return _exemplar(views, dict.fromkeys(VIEWS, 0), symmetry)
    if plane == "xy":
        raise ValueError("a layered volume needs a section that contains z; give this image as xz, or add one")
    if straighten:
        turns = turns or [_levelling_turn(*alignment(working_picture([image]))) for image in first]
        first = [_turned(image, turn) for image, turn in zip(first, turns, strict=True)]
    return _exemplar({plane: first}, {"xz": 0, "yz": 0}, symmetry)


def _are_equal(first: list[Image], second: list[Image]) -> bool:
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def _choose_symmetry(images: list[Image], straighten: bool) -> tuple[str, list[float]]:
    """The symmetry, and the turn that levels each image. Pooled images may each have been taken at another angle."""
    pictures = [working_picture([image]) for image in images]
    measured = [alignment(picture) for picture in pictures]
    firm = [
        _is_tilted(tilt) and is_firmly_aligned(one, share)
        for one, (share, tilt) in zip(pictures, measured, strict=True)
    ]
    if straighten and 2 * sum(firm) >= len(images):
        share, tilt = float(np.median([share for share, _ in measured])), 0.0
    else:
        share, tilt = measured[0] if len(images) == 1 else alignment(working_picture(images))
    symmetry, reason = symmetry_for(share)
    if symmetry == "layered" and _is_tilted(tilt) and not is_firmly_aligned(working_picture(images), share):
        symmetry = "isotropic"
        reason = (
            f"symmetry: isotropic (edge alignment {share:.2f} at {tilt:.0f} degrees is too weak or uneven to turn the "
            f"image for; {argument('symmetry', 'layered')} does so)"
        )
    note(reason)
    if symmetry == "isotropic" or not straighten:
        return symmetry, []
    return symmetry, [
        _levelling_turn(share, tilt) if is_firm or not _is_tilted(tilt) else 0.0
        for (share, tilt), is_firm in zip(measured, firm, strict=True)
    ]


def _turned(image: Image, degrees: float) -> Image:
    if not degrees:
        return image
    image = editing.trimmed(editing.rotate(image, degrees))
    require_material(image, "exemplar, once its layers are level,")
    note(f"turned the layers level by {degrees:.1f} degrees, which leaves {describe_size(image.shape[:2])} pixels")
    return image


def _sections(plane: str, images: list[Image]) -> tuple[Section, ...]:
    return tuple(Section(plane, channels_of(image), image.mask) for image in images)


def _exemplar(
    views: Gathered, planes: dict[str, int], symmetry: str | None, geometry: Geometry = Geometry.FROM_SECTIONS
) -> Exemplar:
    sections = tuple(section for plane, images in views.items() for section in _sections(plane, images))
    sources = tuple(image for images in views.values() for image in images)
    return Exemplar(sections, planes, geometry, symmetry, sources[0].pixel_size, sources[0].channel_axis, sources)


def _is_tilted(tilt: float) -> bool:
    return _MOST_TILT < abs(tilt) < 90 - _MOST_TILT


def _levelling_turn(share: float, tilt: float) -> float:
    """The rotation in degrees that levels clearly tilted layers, or 0. The arguments are from `alignment`."""
    if abs(tilt) <= _MOST_TILT or symmetry_for(share)[0] != "layered":
        return 0.0
    if not _is_tilted(tilt):
        note("upright stripes are taken for fibres along z; if they are layers, rotate the image by 90 degrees")
        return 0.0
    return round(-tilt, 2)


def working_picture(images: list[Image]) -> Picture:
    """Checked images with their masks, in working values."""
    picture = Picture(_sections("image", images))
    if isinstance(images[0], GrainMap):
        return grain_maps.depth_pictures([picture])[0]
    return picture.map(WorkingScale([picture]).apply)


def _several(images: Gathered, symmetry: str) -> Exemplar:
    pictures = [Picture(_sections(plane, group)) for plane, group in images.items()]
    are_grains = isinstance(next(iter(images.values()))[0], GrainMap)
    compared = grain_maps.depth_pictures(pictures) if are_grains else pictures
    _warn_of_contradictions({plane: picture.whole() for plane, picture in zip(images, compared, strict=True)})
    each_its_own = {plane: index for index, plane in enumerate(images)}
    if symmetry == "isotropic":
        raise ValueError(f"symmetry=isotropic takes one image, not {len(images)} views; leave the symmetry at auto")
    if "xz" in images and "yz" in images:
        if symmetry == "layered":
            note("both side views are given, so symmetry=layered has nothing to add")
        return _exemplar(images, each_its_own, None)
    top = Picture(_sections("xy", images["xy"]))
    share = (grain_maps.elongation(top) if are_grains else alignment(working_picture(images["xy"])))[0]
    if symmetry == "auto" and symmetry_for(share)[0] == "layered":
        note("the xy view has a direction of its own, so nothing is assumed of the missing side view")
        return _exemplar(images, each_its_own, None)
    if symmetry == "auto":
        note("symmetry: layered (the xy view has no direction, so both side views are taken to be alike)")
    return _exemplar(images, {"xz": 0, "yz": 0, "xy": 1}, "layered")


def _warn_of_contradictions(images: dict[str, Array]) -> None:
    """Lines along a shared axis belong to both views, so they must have the same statistics in both."""
    for pair in itertools.combinations(images, 2):
        (axis,) = set(pair[0]) & set(pair[1])
        # A view's columns run along the first letter of its name.
        lines = [np.moveaxis(images[name], 0, -1).swapaxes(0, name.index(axis)).astype(np.float64) for name in pair]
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
            warn(f"{message}; {advice}")
