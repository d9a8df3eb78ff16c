"""From what the user passes to numbered phases on cubic voxels."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from volsynth._core.checks import whole
from volsynth._core.image import Image
from volsynth._core.lazy import as_array
from volsynth._core.machine import require_memory
from volsynth._core.messages import argument, dimensions, note, spelled
from volsynth._core.resample import resize
from volsynth._core.types import Array, Shape
from volsynth._core.units import as_pixel_size, format_length

MOST_PHASES = 16
# The solvers number their nodes in 31 bits, and Stokes flow adds a plane.
_MOST_VOXELS = 2_000_000_000
# The peak memory of labelling connected components, or of a distance transform. The solvers check their own needs.
BYTES_PER_VOXEL = 20
_BYTES_TO_THRESHOLD = 32
SMALLER = "cut out a part of it"


@dataclass(frozen=True)
class Sample:
    """A checked segmented volume or image."""

    indices: Array
    """For each voxel of (z, y, x) or (y, x), the place of its phase in `names`."""
    names: list[str]
    """The labels as text, in ascending order of their values."""
    values: list[list[float]]
    """Each label's channels."""
    pixel_size: float | None

    @classmethod
    def of(cls, indices: Array, labels: Sequence[Array], pixel_size: float | None) -> "Sample":
        """`labels` holds each phase's channels."""
        return cls(indices, [_name(label) for label in labels], [label.tolist() for label in labels], pixel_size)

    @property
    def axes(self) -> str:
        return "zyx"[-self.indices.ndim :]

    @property
    def listing(self) -> str:
        return ("; " if len(self.values[0]) > 1 else ", ").join(self.names)

    def find(self, label: Any) -> int:
        """The place of the phase that has this name or value."""
        wanted = _from_text(label) if isinstance(label, str) else np.ravel(label).tolist()
        for index, (name, value) in enumerate(zip(self.names, self.values, strict=True)):
            # A float32 label of 0.1 has that name, but not quite that value.
            if wanted in (value, _from_text(name)):
                return index
        raise ValueError(f"there is no phase {label!r}; the labels are {self.listing}")


def _from_text(text: str) -> list[float] | None:
    words = text.lower().replace("true", "1").replace("false", "0").split(",")
    try:
        return [int(word) if word.isdigit() else float(word) for word in words]
    except ValueError:
        return None


def as_sample(source: Any, pixel_size: Any, channel_axis: int | None, threshold: int | None) -> Sample:
    """Checks the arguments of `properties` that describe the volume, and loads it."""
    known = source if isinstance(source, Image) else Image(np.empty(0))
    data = _channels_last(source, known.channel_axis if channel_axis is None else channel_axis)
    spacing = _spacing(known.pixel_size if pixel_size is None else pixel_size, data.ndim - 1)
    _check_size(data.shape[:-1], data.dtype.itemsize * data.shape[-1] + _BYTES_TO_THRESHOLD * (threshold is not None))
    data = np.asarray(data)
    if known.data_bar is not None and data.ndim == 3:
        note(f"left out the data bar, from row {known.data_bar} on")
        data = data[: known.data_bar]
    if data.dtype.kind == "f" and (count := data.size - np.count_nonzero(np.isfinite(data))):
        raise ValueError(f"the volume has NaN or infinite values ({count} of {data.size}); crop them away or fill them")
    indices, labels = _number_phases(data if threshold is None else _segment(data, threshold))
    if spacing and max(spacing) > 1.01 * min(spacing):
        indices = _make_cubic(indices, spacing, len(labels))
    return Sample.of(indices, labels, min(spacing) if spacing else None)


def _channels_last(source: Any, channel_axis: int | None) -> Array:
    """The checked data with a last axis of channels, of length 1 for grey. A volume on disk stays there."""
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise ValueError("the volume is a path; open it with volsynth.read first")
    known = source if isinstance(source, Image) else Image(source)
    if np.ma.is_masked(known.data) or (known.mask is not None and not np.all(known.mask)):
        raise ValueError("the volume has masked or transparent voxels; crop them away, or give them a label")
    if known.pooled:
        raise ValueError(
            f"these are separate pictures, not a volume; pick one with {spelled('read(image=)', '--image')}"
        )
    data = as_array(source)
    if data.dtype.kind not in "buif":
        raise ValueError(f"the volume has dtype {data.dtype}; its labels must be numbers or booleans")
    if data.ndim - (channel_axis is not None) not in (2, 3) or data.size == 0:
        hint = "; for colour pass channel_axis=-1" if data.ndim == 4 and channel_axis is None else ""
        raise ValueError(f"the volume must be (z, y, x) or (y, x) and not empty, but has shape {data.shape}{hint}")
    if channel_axis is not None:
        return np.moveaxis(data, whole("channel_axis", channel_axis, -data.ndim, data.ndim - 1), -1)
    if not isinstance(source, Image) and data.ndim == 3 and data.shape[2] in (3, 4) and min(data.shape[:2]) >= 16:
        note(f"taking {dimensions(data.shape)} as a thin volume; for a colour image pass channel_axis=-1")
    return data[..., None]


def _spacing(pixel_size: Any, axes: int) -> list[float]:
    """Metres along each axis; empty if unknown."""
    several = isinstance(pixel_size, list | tuple) or np.ndim(pixel_size) == 1
    sizes = [as_pixel_size(size) for size in (pixel_size if several else [pixel_size] * axes)]
    if several and (len(sizes) != axes or None in sizes):
        raise ValueError(f"pixel_size={pixel_size!r} must be one length, or one for each of the {axes} axes")
    return [size for size in sizes if size]


def _check_size(shape: Shape, more_bytes: int) -> None:
    voxels, what = math.prod(shape), f"measuring {dimensions(shape)} voxels"
    require_memory(voxels * (BYTES_PER_VOXEL + more_bytes), what, SMALLER)
    if voxels > _MOST_VOXELS:
        raise ValueError(f"{what} is over the limit of {_MOST_VOXELS:,}; {SMALLER}")


def _segment(data: Array, phases: int) -> Array:
    from volsynth._exemplar.thresholding import warn_of_faults
    from volsynth.prepare import threshold

    # Otsu's criterion sees only the histogram, so the voxels may be laid out as any picture.
    voxels = math.prod(data.shape[:-1])
    rows = next(rows for rows in range(math.isqrt(voxels), 0, -1) if voxels % rows == 0)
    picture = Image(data.reshape(rows, voxels // rows, -1), channel_axis=-1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        labels = threshold(picture, whole("threshold", phases, 2, MOST_PHASES)).data.reshape(data.shape[:-1])
    warn_of_faults(labels)
    return labels[..., None]


def _number_phases(data: Array) -> tuple[Array, list[Array]]:
    """Each voxel's place among the labels, and the labels' channels. One pass for each label is faster than a sort."""
    left, labels = np.ones(data.shape[:-1], bool), list[Array]()

    def having(label: Array) -> Array:
        return np.asarray(np.logical_and.reduce([data[..., channel] == value for channel, value in enumerate(label)]))

    while left.any():
        if len(labels) == MOST_PHASES:
            raise ValueError(
                f"the volume has over {MOST_PHASES} values, so it is not segmented; "
                f"use {spelled('volsynth.segment', '--segment 2')}, or split it with {argument('threshold', 2)}"
            )
        labels.append(data[np.unravel_index(left.argmax(), left.shape)])
        left &= ~having(labels[-1])
    labels.sort(key=lambda label: label.tolist())
    indices = np.zeros(left.shape, np.uint8)
    for index, label in enumerate(labels[1:], 1):
        indices += having(label) * np.uint8(index)
    return indices, labels


def _name(label: Array) -> str:
    """A number, or a colour's channels with commas between them. A mask's phases are 0 and 1."""
    return ",".join(
        str(int(value)) if value == int(value) and abs(int(value)) < 2**64 else str(value) for value in label
    )


def _make_cubic(indices: Array, spacing: Sequence[float], phases: int) -> Array:
    """Resample to cubic voxels of the smallest spacing, as `read` does for a file."""
    shape = tuple(round(length * step / min(spacing)) for length, step in zip(indices.shape, spacing, strict=True))
    _check_size(shape, 12 * phases)
    steps = " x ".join(map(format_length, spacing))
    note(f"pixels of {steps} are not square; resampled to {dimensions(shape)} at {format_length(min(spacing))}")
    return resize(indices, shape, labels=True)
