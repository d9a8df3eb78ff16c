"""From what the user gives, a micrograph or a volume, to a checked grey volume with a scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.job import Job
from .._base.lazy import as_array, loaded
from .._base.messages import dimensions, note
from .._base.types import Array
from .._base.units import as_pixel_size
from .._image import Image
from .._synthesize import Synthesizer
from .spacing import USUAL_SPACING, check_spacing, fringe_period, voxel_size

DEFAULT_SIZE = 96
# In a shorter box, in ångström, a ring could meet its own periodic image.
_SHORTEST_SIDE = 12.0
_FEWEST_VOXELS = 8
# Opposite faces do not join if they differ this many times more than any other two neighbouring planes.
_SEAM = 1.5


@dataclass(frozen=True, eq=False)
class Volume:
    """A grey volume of fringes, (z, y, x)."""

    grey: Array
    period: float
    """The layers' spacing in voxels."""
    voxel: float
    """A voxel's side in ångström."""
    micrograph: Array | None
    """The grey picture that it was made from, if that is known."""

    @property
    def spacing(self) -> float:
        return self.period * self.voxel

    @property
    def sides(self) -> Array:
        return np.multiply(self.grey.shape, self.voxel)

    def share_on_fringes(self, positions: Array, carbon: str) -> float:
        """The share of (z, y, x) positions whose voxel is darker than the mean, or brighter if that is carbon."""
        values = self.grey[tuple(((positions / self.voxel).astype(int) % self.grey.shape).T)]
        mean = self.grey.mean(dtype=np.float64)
        return float(np.mean(values < mean if carbon == "dark" else values > mean))


class Source:
    """Checks what it can of `source` at once, and leaves any synthesis to `volume`."""

    def __init__(self, source: Any, pixel_size: float | str | None, size: Any, threads: int | None) -> None:
        self._pixel_size = as_pixel_size(pixel_size)
        self._synthesizer: Synthesizer | None = None
        if size is not None and (isinstance(source, Synthesizer) or is_volume(source)):
            raise ValueError("size is that of the volume made from a micrograph, and this source has its size already")
        if is_volume(source):
            if np.ma.is_masked(source):
                raise ValueError("the volume has masked voxels; a model needs all of them")
            self._pixel_size = self._pixel_size or (source.pixel_size if isinstance(source, Image) else None)
            self._volume = self._measured(_grey(source, "volume"), None)
            return
        if not isinstance(source, Synthesizer):
            source = Synthesizer(source, DEFAULT_SIZE if size is None else size, threads=threads)
        self._synthesizer = synthesizer = source
        if len(synthesizer.shape) != 3 or synthesizer.exemplar is None:
            raise ValueError("a model needs a micrograph and a size of one or three lengths, or else a volume")
        pictures: Any = synthesizer.exemplar
        while not isinstance(pictures, Image):
            pictures = next(iter(pictures.values() if isinstance(pictures, Mapping) else pictures))
        self._picture = pictures
        period = fringe_period(_grey(pictures, "micrograph"), "micrograph")
        self._pixel_size = self._pixel_size or synthesizer.pixel_size
        if self._pixel_size:
            check_spacing(period, self._pixel_size, "micrograph")
        _check_sides(synthesizer.shape, self._pixel_size * 1e10 if self._pixel_size else USUAL_SPACING / period)

    def volume(self, job: Job) -> Volume:
        if self._synthesizer is None:
            return self._volume
        data = self._synthesizer.sample(job.seed, progress=lambda step: job.report(step.fraction, "synthesizing"))
        if data.shape[:3] != self._synthesizer.shape:  # Its channels come first.
            data = np.moveaxis(data, 0, -1)
        made = Image(data, None, self._picture.channel_axis)
        return self._measured(_grey(made, "volume"), _grey(self._picture, "micrograph"))

    def _measured(self, grey: Array, micrograph: Array | None) -> Volume:
        if min(grey.shape) < _FEWEST_VOXELS:
            raise ValueError(f"a volume of {dimensions(grey.shape)} is too small; a model needs several layers each way")
        period = fringe_period(grey, "volume")
        voxel = voxel_size(period, self._pixel_size)
        _check_sides(grey.shape, voxel)
        _note_seams(grey)
        return Volume(grey, period, voxel, micrograph)


def is_volume(source: Any) -> bool:
    """A list or a mapping holds several micrographs."""
    colour = isinstance(source, Image) and source.channel_axis is not None
    return not isinstance(source, Synthesizer | Mapping | list | tuple) and as_array(source).ndim == 3 + colour


def _grey(source: Any, name: str) -> Array:
    data = loaded(as_array(source), name)
    if data.dtype.kind not in "biuf" or not data.size:
        raise ValueError(f"the {name} must hold real numbers, and has {data.size} values of type {data.dtype}")
    if data.dtype.kind == "f" and not np.isfinite(data).all():
        raise ValueError(f"the {name} has values that are NaN or infinite")
    if isinstance(source, Image) and source.channel_axis is not None:
        return np.asarray(data[..., :3].mean(-1, dtype=np.float32))
    return data


def _check_sides(shape: tuple[int, ...], voxel: float) -> None:
    if min(shape) * voxel < _SHORTEST_SIDE:
        raise ValueError(
            f"a volume of {dimensions(shape)} is {min(shape) * voxel:.1f} Å across, and a model needs "
            f"{_SHORTEST_SIDE:g} Å, or {np.ceil(_SHORTEST_SIDE / voxel):.0f} voxels, along each axis"
        )


def _note_seams(grey: Array) -> None:
    open_axes = []
    for axis, name in enumerate("zyx"):
        lines = np.moveaxis(grey, axis, 0)
        lines = lines[:, :: lines.shape[1] // 32 + 1, :: lines.shape[2] // 32 + 1].astype(np.float64)
        steps = np.abs(lines - np.roll(lines, 1, 0)).mean((1, 2))
        if steps[0] > _SEAM * steps[1:].max():
            open_axes.append(name)
    if open_axes:
        note(f"the volume does not wrap along {', '.join(open_axes)}, so the periodic model has a boundary there")
