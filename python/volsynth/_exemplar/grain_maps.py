"""Recognising the exemplars that show a polycrystal, and turning them into maps of grain ids."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core import machine
from volsynth._core.checks import flag
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.image import Image
from volsynth._core.messages import argument, note, step
from volsynth._core.resample import value_numbers
from volsynth._core.types import Array
from volsynth._grains import blanks, mosaic, tracing
from volsynth._grains.bands import banding
from volsynth._grains.crystals import Crystals, GrainMap
from volsynth._grains.makeup import Makeup
from volsynth._grains.tracing import Style, Tracing
from .arrays import SMALLEST, channels_of
from .checked import Examined, Exemplar
from .picture import Picture, Section, all_pixels
from .symmetry import symmetry_for
from .working import TOP

_FEWEST_GRAINS = 4
# Unless grains are asked for, only a central square of this side is examined, to keep other exemplars fast.
_GLANCE = 320
# The depth field saturates at this many times the mean depth, which still leaves a peak in the largest grains.
_WIDTH_PER_DEPTH = 2.5
# Grains whose long axes are further than this many degrees from the rows and columns count as tilted.
_MOST_TILT = 15.0

Views = dict[str, list[Image]]


def recognise(views: Views, grains: bool | None, segmented: bool | None, clean: Callable[[Image], Image]) -> Views:
    """The checked images as `GrainMap`s if they show grains, else as they are.

    `grains` and `segmented` are the user's arguments. `clean` leaves out a picture's data bar, background and page.
    """
    grains = grains if grains is None else flag("grains", grains)
    images = [image for group in views.values() for image in group]
    if grains is False:
        return {view: [_plain(image) for image in group] for view, group in views.items()}
    are_maps = [isinstance(image, GrainMap) for image in images]
    refuse_clashes({Use.PHASES: segmented, Use.GRAINS: grains or any(are_maps)})
    if all(are_maps):
        return views
    workers = machine.start_workers(1)
    if not grains and not any(are_maps):
        if segmented is not None or isinstance(images[0], Examined):
            return views
        if not all(holds_ids(image) for image in images):
            if style := _clear_style(workers, images[0]):
                note(
                    f"the exemplar looks like grains, shown by {style}; {argument('grains', True)} makes a polycrystal"
                )
            return views
    found = {view: [_grain_map(workers, image, clean) for image in group] for view, group in views.items()}
    pairs = [pair for group in found.values() for pair in group]
    count, styles = sum(_count(one) for one, _ in pairs), " and ".join(dict.fromkeys(one for _, one in pairs))
    if count < _FEWEST_GRAINS:
        raise ValueError(
            f"too few grains were found in the exemplar ({count}): at least {_FEWEST_GRAINS} are needed; it must "
            "show them as ids, as flat colours, or between lines that close"
        )
    way_out = "" if grains else f"; {argument('grains', False)} takes the values for grey levels"
    note(f"grains: {count}, from {styles}{way_out}")
    return {view: [image for image, _ in group] for view, group in found.items()}


def _plain(image: Image) -> Image:
    is_map = isinstance(image, GrainMap)
    return Image(image.data, image.pixel_size, mask=image.mask, pooled=image.pooled) if is_map else image


def _middle(image: Image, side: int) -> tuple[Array, Array | None]:
    """The (channel, row, column) middle of a picture, or of a volume's middle slice, and its mask."""
    pixels = channels_of(image)[..., : image.data_bar, :]
    starts = [max(length - side, 0) // 2 for length in pixels.shape[-2:]]
    box = (*(length // 2 for length in pixels.shape[1:-2]), *(slice(start, start + side) for start in starts))
    return pixels[:, *box], None if image.mask is None else image.mask[..., : image.data_bar, :][box]


def holds_ids(image: Image) -> bool:
    """Whether a checked image or volume is clearly a map of grain ids."""
    if isinstance(image, GrainMap):
        return True
    if channels_of(image).ndim < 3:
        return False
    pixels, mask = _middle(image, 2048)
    could_be_ids = len(pixels) == 1 and min(pixels.shape[1:]) >= SMALLEST
    if not (could_be_ids and tracing.is_flat(pixels) and tracing.is_varied(pixels)):
        return False
    traced = tracing.trace_flat(machine.start_workers(1), pixels, mask)
    return traced.style is Style.IDS and traced.is_clear


def _clear_style(workers: _kernels.Workers, image: Image) -> Style | None:
    if channels_of(image).ndim != 3:
        return None
    pixels, mask = _middle(image, _GLANCE)
    if min(pixels.shape[1:]) < 32 or not tracing.has_even_regions(pixels):
        return None
    traced = tracing.trace(workers, pixels, mask)
    return traced.style if traced.is_clear else None


def _grain_map(workers: _kernels.Workers, image: Image, clean: Callable[[Image], Image]) -> tuple[GrainMap, str]:
    if isinstance(image, GrainMap):
        return image, "orientations" if image.is_measured else Style.IDS
    if channels_of(image).ndim > 3:
        traced = _trace_volume(image)
    else:
        # In a map of ids, a flat region along the edge is a grain like any other.
        image = image if image.data_bar is None and holds_ids(image) else clean(image)
        traced = tracing.trace(workers, channels_of(image), image.mask)
    is_doubtful = not traced.is_clear and traced.style is not Style.IDS
    if is_doubtful and traced.labels.max() >= _FEWEST_GRAINS:
        note("the exemplar's grains are few or hard to trace; the report shows the map that was found")
    labels = traced.labels if image.mask is None else traced.labels * image.mask
    if not labels.any():
        labels = np.ones_like(labels)
    blank = np.zeros(labels.shape, bool) if traced.blank is None else traced.blank
    ids, inside = blanks.settled(mosaic.numbered(labels), blank, image.mask, None)
    if inside is not None and (share := np.mean(~inside if image.mask is None else ~inside & image.mask)) > 0.005:
        note(f"left out {share:.0%} of the exemplar, where no grain is shown")
    ids, crystals = _with_phases(ids, traced.phases)
    found = GrainMap(mosaic.compact(ids), image.pixel_size, mask=inside, crystals=crystals, is_doubtful=is_doubtful)
    return found, traced.style


def _with_phases(ids: Array, phases: Mapping[str, Array]) -> tuple[Array, Crystals | None]:
    """The ids and the phases of a picture's grains. Precipitates share the last id, so that they count as no grains."""
    if not phases:
        return ids, None
    ids = np.where(phases.get(tracing.PRECIPITATES, False), ids.max() + 1, ids)
    areas = np.bincount(ids.ravel())
    phase = np.zeros(len(areas), int)
    for number, inside in enumerate(phases.values(), 1):
        phase[np.bincount(ids[inside], minlength=len(areas)) > areas / 2] = number
    return ids, Crystals.unmeasured(["matrix", *phases], phase[1:])


def _count(image: GrainMap) -> int:
    has_dots = image.crystals and image.crystals.phases[-1].name == tracing.PRECIPITATES
    return int(image.data.max()) - bool(has_dots)


def section_maps(exemplar: Exemplar) -> list[GrainMap]:
    """Each section of an exemplar of grains as a map, with the crystals of the image that it came from."""
    sources = exemplar.sources * (len(exemplar.sections) // len(exemplar.sources))
    return [
        GrainMap(
            section.pixels[0], mask=section.mask, crystals=source.crystals if isinstance(source, GrainMap) else None
        )
        for section, source in zip(exemplar.sections, sources, strict=True)
    ]


def _trace_volume(volume: Image) -> Tracing:
    voxels = channels_of(volume)
    if not tracing.is_flat(voxels[:, :32]) or not tracing.is_varied(voxels[:, len(voxels[0]) // 2]):
        raise ValueError(f"a volume of grains must hold their ids; for other pictures, pass {argument('pool', True)}")
    labels = value_numbers(voxels)
    labels[blank := tracing.unindexed(voxels)] = 0
    return Tracing(Style.IDS, labels, True, blank=blank)


def material_ids(section: Section) -> Array:
    """A section's grain ids, with 0 where it is masked."""
    return np.asarray(section.pixels[0] if section.mask is None else section.pixels[0] * section.mask)


def depth_pictures(pictures: Sequence[Picture]) -> tuple[Picture, ...]:
    """Pictures of grain ids as working values, which rise from each boundary toward the middle of a grain."""
    depths = [picture.map(lambda ids: mosaic.depths(ids[0])[None]) for picture in pictures]
    width = _WIDTH_PER_DEPTH * float(all_pixels(depths).mean())
    top = float(np.tanh(all_pixels(depths).max() / width))
    return tuple(one.map(lambda depth: np.tanh(depth / width) * np.float32(TOP / top)) for one in depths)


def elongation(picture: Picture) -> tuple[float, float]:
    """How far the boundaries in a picture of ids share one direction, from 0 to 1, and its tilt in degrees.

    The alignment that so many grains would show through sampling error alone is subtracted.
    """
    sums, count = np.zeros(3), 0
    for section in picture.sections:
        depths, ids = mosaic.depths(section.pixels[0]), material_ids(section)
        # The slope of the depth is normal to the nearest boundary.
        down, across = (ndimage.gaussian_filter(depths, 1.0, order)[ids > 0] for order in ((1, 0), (0, 1)))
        sums += [np.sum(down**2 + across**2), np.sum(down**2 - across**2), 2 * np.sum(down * across)]
        count += len(np.unique(ids))
    share = np.hypot(*sums[1:]) / (sums[0] + 1e-12) - 0.5 / np.sqrt(count)
    return max(float(share), 0.0), float(np.degrees(np.arctan2(sums[2], sums[1])) / 2)


def choose_symmetry(picture: Picture, images: Sequence[Image]) -> str:
    """The symmetry for the `picture` of these maps, with a note. A grain map is never rotated automatically."""
    maps = [
        one
        for one in images
        if isinstance(one, GrainMap) and one.data.ndim == 2 and (one.crystals or not one.data.all())
    ]
    bands = banding(Makeup(maps)) if maps else (0.0, 0.0)
    share, tilt = max(elongation(picture), bands)
    symmetry, reason = symmetry_for(share)
    if symmetry == "layered":
        reason += f"; the {'bands' if (share, tilt) == bands else 'grains'} are taken to be "
        reason += "flat, stacked along z" if abs(tilt) < 45 else "columns along z"
        if _MOST_TILT < abs(tilt) < 90 - _MOST_TILT:
            turn = -tilt if abs(tilt) < 45 else np.copysign(90, tilt) - tilt
            reason += f". They are tilted, and will lean both ways; {step('rotate', round(turn))} sets them straight"
    note(reason)
    return symmetry
