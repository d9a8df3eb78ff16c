"""From what the user gives, a micrograph or a volume, to a checked grey volume with a scale."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volsynth._core.image import Image
from volsynth._core.job import Job
from volsynth._core.lazy import as_array, loaded
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._core.units import as_pixel_size
from volsynth._exemplar.arrays import as_image
from volsynth._exemplar.gathering import first_image
from volsynth._exemplar.spacing import USUAL_SPACING, check_spacing, fringe_period
from volsynth._synthesis.synthesize import Synthesizer
from .volume import Volume, check_sides, measure_volume

DEFAULT_SIZE = 96


class Source:
    """The input of `atoms`. It is checked at once, but a micrograph is synthesized only when `volume` is called."""

    def __init__(
        self, source: Any, pixel_size: float | str | None, size: Any, thickness: float | str | None, threads: int | None
    ) -> None:
        self._pixel_size, self._thickness = as_pixel_size(pixel_size), as_pixel_size(thickness, "thickness")
        self._synthesizer: Synthesizer | None = None
        if size is not None and (isinstance(source, Synthesizer) or is_volume(source)):
            raise ValueError("size is that of the volume made from a micrograph, and this source has its size already")
        if is_volume(source):
            mask = source.mask if isinstance(source, Image) else None
            if np.ma.is_masked(source) or (mask is not None and not mask.all()):
                raise ValueError("the volume has masked voxels; a model needs all of them")
            self._pixel_size = self._pixel_size or (source.pixel_size if isinstance(source, Image) else None)
            self._volume = measure_volume(_grey(source, "volume"), self._pixel_size, None, bool(self._thickness))
            return
        if not isinstance(source, Synthesizer):
            source = _with_scale(source, self._pixel_size) if self._thickness and self._pixel_size else source
            source = Synthesizer(source, DEFAULT_SIZE if size is None else size, thickness=thickness, threads=threads)
        if self._thickness not in (None, source.thickness):
            raise ValueError("this synthesizer has another thickness, or none; give the thickness when it is made")
        self._thickness = source.thickness
        self._synthesizer = synthesizer = source
        if len(synthesizer.shape) != 3 or synthesizer.exemplar is None:
            raise ValueError("a model needs a micrograph and a size of one or three lengths, or else a volume")
        pictures = first_image(synthesizer.exemplar)
        self._channel_axis, self._micrograph = pictures.channel_axis, _first_picture(pictures)
        period = fringe_period(self._micrograph, "micrograph")
        self._pixel_size = self._pixel_size or synthesizer.pixel_size
        if self._pixel_size:
            check_spacing(period, self._pixel_size, "micrograph")
        check_sides(synthesizer.shape, self._pixel_size * 1e10 if self._pixel_size else USUAL_SPACING / period)

    def volume(self, job: Job) -> Volume:
        volume = replace(self._grey_volume(job), thickness=self._thickness and self._thickness * 1e10)
        if volume.thickness and volume.thickness < volume.spacing:
            raise ValueError(f"a thickness of {volume.thickness:.3g} Å is under the layers' spacing; check its unit")
        if volume.thickness and volume.thickness > volume.slab + volume.spacing:
            note(f"the foil is thicker than the model, whose image is simulated through its {volume.slab:.0f} Å")
        return volume

    def _grey_volume(self, job: Job) -> Volume:
        if self._synthesizer is None:
            return self._volume
        data = self._synthesizer.sample(job.seed, progress=lambda step: job.report(step.fraction, "synthesizing"))
        if data.shape[:3] != self._synthesizer.shape:  # Its channels come first.
            data = np.moveaxis(data, 0, -1)
        made = Image(data, None, self._channel_axis)
        return measure_volume(_grey(made, "volume"), self._pixel_size, self._micrograph, bool(self._thickness))


def is_volume(source: Any) -> bool:
    """Whether the source is one 3D array. A list, a mapping or a pooled image holds several micrographs instead."""
    if isinstance(source, Image) and source.pooled:
        return False
    colour = isinstance(source, Image) and source.channel_axis is not None
    return not isinstance(source, Synthesizer | Mapping | list | tuple) and as_array(source).ndim == 3 + colour


def _with_scale(source: Any, pixel_size: float) -> Any:
    """The micrographs with this pixel size, which decides how many pixels thick their foil is."""
    if isinstance(source, Mapping):
        return {view: _with_scale(one, pixel_size) for view, one in source.items()}
    if isinstance(source, list | tuple):
        return [_with_scale(one, pixel_size) for one in source]
    return replace(source if isinstance(source, Image) else as_image(source, None, "micrograph"), pixel_size=pixel_size)


def _first_picture(image: Image) -> Array:
    """The image in grey, or the first picture of a stack. What is masked is filled with the mean."""
    data, mask = as_array(image), image.mask
    if data.ndim - (image.channel_axis is not None) == 3:
        data, mask = data[0], None if mask is None else mask[0]
    grey = _grey(Image(np.nan_to_num(data), None, image.channel_axis), "micrograph")
    return grey if mask is None else np.where(mask, grey, grey[mask].mean())


def _grey(source: Any, name: str) -> Array:
    data = loaded(as_array(source), name)
    if data.dtype.kind not in "biuf" or not data.size:
        raise ValueError(f"the {name} must hold real numbers, and has {data.size} values of type {data.dtype}")
    if data.dtype.kind == "f" and not np.isfinite(data).all():
        raise ValueError(f"the {name} has values that are NaN or infinite")
    if isinstance(source, Image) and source.channel_axis is not None:
        return np.asarray(data[..., :3].mean(-1, dtype=np.float32))
    return data
