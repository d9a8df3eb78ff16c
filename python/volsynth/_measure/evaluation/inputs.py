"""From what a user passes to `evaluate` to checked lists of sections.

This is the only module of the evaluation that knows how an exemplar is held elsewhere in the package.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volsynth._core import masks
from volsynth._core.checks import flag
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.image import Image
from volsynth._core.lazy import as_array, is_lazy
from volsynth._core.messages import dimensions, note
from volsynth._core.types import Array
from volsynth._core.units import as_pixel_size, format_length
from volsynth._exemplar import editing
from volsynth._exemplar.arrays import as_image, central_part, channels_of, luminance
from volsynth._exemplar.checked import Examined
from volsynth._exemplar.correlation import lagged_products
from volsynth._exemplar.gathering import Gathered, gather, is_volume
from volsynth._exemplar.grain_maps import holds_ids
from volsynth._exemplar.period import dominant_wave
from volsynth._exemplar.phases import find_phases, label
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.symmetry import alignment, is_firmly_aligned, symmetry_for
from volsynth._exemplar.thickness import Foil, as_foil
from volsynth._exemplar.views import assign_planes, working_picture
from volsynth._grains.crystals import GrainMap
from .projections import project
from .sections import Section, cut, wraps

__all__ = ["Inputs", "Pairing", "dominant_wave", "label", "lagged_products", "luminance", "read_inputs"]

_SMALLEST, _LARGEST_EXEMPLAR = 16, 768
# Of a masked image, this many rectangles of material are measured at most.
_MOST_RECTANGLES = 4


@dataclass(frozen=True)
class Pairing:
    """An exemplar, and the result's sections in each view that should look like it."""

    image: Image
    """The exemplar as it is shown."""
    exemplar: list[Section]
    views: dict[str, list[Section]]
    layered: bool
    """Whether fringes are tracked."""
    fractions: Array | None = None
    """Each phase's share of all the material, of which `exemplar` may hold only a part."""
    unprepared_fractions: Array | None = None
    """Each phase's share before the exemplar was resampled or rotated; None if it was neither."""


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
    masked: tuple[Image, ...] = ()
    """Each image of which a part was left out, whole and with its mask."""
    foil: Foil | None = None
    """If it is given, the views hold sums through it, and not sections."""

    def sums(self) -> dict[str, Array]:
        """With a foil: the first of each view's sums, for the report."""
        return {name: view[0].pixels[0] for name, view in self.pairings[0].views.items()} if self.foil else {}


def grain_maps(
    exemplar: Any,
    result: Any,
    channel_axis: int | None,
    mask: Any,
    segmented: bool | None,
    pool: bool | None,
    grains: bool | None,
) -> Gathered | None:
    """The exemplar as maps of ids, if grains are to be compared. The arguments are those of `evaluate`."""
    if grains is None and segmented is None:
        first = next(iter(exemplar.values()), None) if isinstance(exemplar, Mapping) else exemplar
        sides = (first[0] if isinstance(first, list | tuple) and first else first, result)
        arrays = (as_array(side) for side in sides)
        grains = isinstance(sides[0], GrainMap) or any(
            not is_lazy(one) and one.size and one.dtype.kind in "iuf" and one.ndim in (2, 3) and holds_ids(Image(one))
            for one in arrays
        )
    is_wanted = grains is not None and flag("grains", grains)
    return gather(exemplar, channel_axis, mask, segmented, pool, grains=True) if is_wanted else None


def read_inputs(
    exemplar: Any,
    result: Any,
    symmetry: str,
    pixel_size: float | str | None,
    segmented: bool | None,
    fringes: bool | None,
    channel_axis: int | None,
    mask: Any = None,
    pool: bool | None = None,
    thickness: float | str | None = None,
) -> Inputs:
    """Check the exemplar and the result, and cut both into sections. The arguments are those of `evaluate`."""
    gathered = gather(exemplar, channel_axis, mask, segmented, pool)
    given = next(iter(gathered.values()))[0]
    coloured = given.channel_axis is not None and not isinstance(result, Image)
    image = as_image(result, -1 if coloured and channel_axis is None else channel_axis, "result", lazy=True)
    data = channels_of(image)
    size = data.shape[1:]
    if len(size) not in (2, 3):
        raise ValueError(f"the result must be an image or a volume, but has shape {size}")
    level = len(size) == 3 and min(size) >= _SMALLEST and abs(_tilt(data)) < 10
    checked = assign_planes(_central_sections(given) if is_volume(given) else gathered, len(size), symmetry, level)
    if checked.channels != len(data):
        raise ValueError(f"the exemplar has {checked.channels} channels and the result {len(data)}; convert one")

    image, foil = calibrated(image, checked.main, pixel_size), None
    if thickness is not None:
        uses = {Use.IMAGE: len(size) == 2, Use.COLOUR: len(data) > 1, Use.VIEWS: len(checked.pictures) > 1}
        refuse_clashes(uses | {Use.THICKNESS: True, Use.PHASES: segmented})
        foil, segmented = as_foil(thickness, image.pixel_size, checked.pictures[0]), False
        fringes = True if fringes is None else fringes

    # For each view, the index of its picture in the exemplar. The symmetry applies to the first picture.
    planes = dict(checked.planes) | ({"oblique": 0} if checked.symmetry and not foil else {})
    planes = {name: index for name, index in planes.items() if _extent(size, name) >= _SMALLEST}
    if not planes:
        raise ValueError(f"the result is too small at {dimensions(size)}; its sections need {_SMALLEST} pixels a side")
    phases = find_phases(
        [picture.pixels() for picture in checked.pictures], None if segmented is None else bool(segmented)
    )
    wrapping = wraps(data)
    sample = [] if phases is None else cut(data, next(iter(planes)), wrapping, True)
    if phases is not None and any((label(section.pixels, phases) == 255).any() for section in sample):
        if segmented is None and any(isinstance(one, Examined) and one.restored for one in checked.sources):
            # The result was made from the exemplar's grey levels, without restoring its labels.
            return read_inputs(exemplar, result, symmetry, pixel_size, False, fringes, channel_axis, mask, pool)
        note("the result holds values that are no labels of the exemplar, so both are compared as grey levels")
        phases = None

    pairings = []
    for index in dict.fromkeys(planes.values()):
        sources, picture = checked.groups[index], checked.pictures[index]
        views = {
            name: project(data, name, wrapping, foil.thickness, picture)
            if foil
            else cut(data, name, wrapping, phases is not None)
            for name in planes
            if planes[name] == index
        }
        if fringes is None:
            # An alignment that was too weak to make the exemplar layered has no fringes to track.
            share = alignment(working := working_picture(sources))[0]
            layered = symmetry_for(share)[0] == "layered"
            layered = layered and (checked.symmetry != "isotropic" or is_firmly_aligned(working, share))
        else:
            layered = flag("fringes", fringes)
        before = [(one.unprepared if isinstance(one, Examined) else None) or one for one in sources]
        is_resampled = any(old.shape != new.shape for old, new in zip(before, sources, strict=True))
        fractions = _fractions(sources, phases), _fractions(before, phases) if is_resampled else None
        pairings.append(Pairing(_shown(sources[0]), _rectangles(picture), views, layered, *fractions))
    images = (one for group in gathered.values() for one in group)
    masked = tuple(one.as_given for one in images if isinstance(one, Examined) and one.as_given)
    return Inputs(pairings, image, data, checked.symmetry, phases, masked, foil)


def _central_sections(volume: Image) -> Gathered:
    middles: Gathered = {}
    for name, axis in {"xz": 1, "yz": 2, "xy": 0}.items():
        at = volume.shape[axis] // 2
        if volume.mask is not None and not volume.mask.take(at, axis).all():
            # Of the slices that show nearly the most material, the one nearest the middle is taken.
            areas = volume.mask.sum(tuple(other for other in range(3) if other != axis))
            fullest = np.flatnonzero(areas >= 0.9 * areas.max())
            at = int(fullest[np.abs(fullest - at).argmin()])
        mask = None if volume.mask is None else volume.mask.take(at, axis)
        image = Image(volume.data.take(at, axis), volume.pixel_size, volume.channel_axis, mask=mask)
        middles[name] = [editing.trimmed(image)]
    return middles


def _rectangles(picture: Picture) -> list[Section]:
    """The measures need unbroken images, so a masked section gives its few largest rectangles of material.

    Small ones are left out, because the smallest sets how far correlations are compared.
    """
    smallest, found = max(min(*picture.size, 192) // 2, _SMALLEST - 1), []
    for section in picture.sections:
        if section.mask is not None:
            boxes = masks.rectangles(section.region.clear, smallest, _MOST_RECTANGLES)
            found += [section.pixels[:, *box] for box in boxes]
        elif min(section.size) >= smallest:
            found.append(section.pixels)
    return [Section(central_part(pixels, _LARGEST_EXEMPLAR)) for pixels in found or [picture.whole()]]


def _shown(image: Image) -> Image:
    """What lies under a mask is only filler, so the pictures show a rectangle of material."""
    if image.mask is None:
        return image
    box = masks.largest_rectangle(masks.bridged(image.mask))
    return Image(image.data[box], image.pixel_size, image.channel_axis)


def _fractions(images: Sequence[Image], phases: Array | None) -> Array | None:
    """Each phase's share of the material. None unless the images hold just these phases."""
    if phases is None or any(len(channels_of(image)) != phases.shape[1] for image in images):
        return None
    labels = (label(channels_of(one), phases)[... if one.mask is None else one.mask].ravel() for one in images)
    counts = np.sum([np.bincount(one, minlength=256) for one in labels], axis=0)
    return None if counts[255] else np.asarray(counts[: len(phases)] / counts.sum())


def _extent(size: tuple[int, ...], view: str) -> int:
    """The shorter side of a view's sections."""
    if view == "oblique":
        return min(size[0], min(size[1:]) - 6)
    return min(size if view == "image" else (size["zyx".index(axis)] for axis in view))


def _tilt(data: Array) -> float:
    """The mean tilt of the layers in a few xz sections."""
    cuts = luminance(np.asarray(data[:, :256, :: data.shape[2] // 8, :256])).swapaxes(0, 1).astype(np.float64)
    return alignment(((cuts - cuts.mean()) / (cuts.std() or 1)).astype(np.float32))[1]


def calibrated(result: Image, exemplar: Image, given: float | str | None) -> Image:
    own, other = result.pixel_size, exemplar.pixel_size
    if given is None and own and other and abs(own / other - 1) > 0.02:
        sizes = f"{format_length(other)} and the result's {format_length(own)}"
        raise ValueError(f"the exemplar's pixels are {sizes}; downscale the finer one, or give one pixel size for both")
    return dataclasses.replace(result, pixel_size=as_pixel_size(given) or other or own)
