"""A picture as a file stores it, the limits on its size, and the types of value that each format can hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from volsynth._core.lazy import slabs
from volsynth._core.machine import require_memory
from volsynth._core.messages import byte_size, dimensions, note
from volsynth._core.types import Array
from volsynth._grains.crystals import Crystals

MOST_BYTES = 16 * 10**9
MOST_PIXELS_PER_IMAGE = 150 * 10**6

Spacing = tuple[float | None, ...]


@dataclass(frozen=True)
class Stored:
    """What every format's reader returns and every writer takes. Unlike an `Image`, its pixels need not be square."""

    data: Array
    """The pixels as (y, x) or (z, y, x), with a last axis of channels if `colour`."""
    colour: bool = False
    spacing: Spacing = ()
    """The distance between pixels along the last few spatial axes, in metres."""
    data_bar: int | None = None
    record: str | None = None
    """The settings that volsynth stored with a result, as TOML."""
    mask: Array | None = None
    pooled: bool = False
    channels: tuple[str, ...] = ()
    """A name, or "", for each channel that is a separate measurement. Empty for grey and for ordinary colour."""
    contents: tuple[str, ...] = ()
    """A description of each image in the file, if it holds several."""
    picked: int | None = None
    """Which of the `contents` this is."""
    crystals: Crystals | None = None
    """The phase and orientation of each grain, if the data are the grain ids of an EBSD map."""
    is_edax: bool = False

    def __post_init__(self) -> None:
        # Writers put the spacing into text, where a numpy float would appear as "np.float64(...)".
        object.__setattr__(self, "spacing", tuple(step and float(step) for step in self.spacing))

    @classmethod
    def of_channels(cls, data: Array, spacing: Spacing) -> "Stored":
        """Wrap data whose last axis holds the channels, even if only one. Three or four count as ordinary colour."""
        count = data.shape[-1]
        names = () if count in (1, 3, 4) else ("",) * count
        return cls(data if count > 1 else data[..., 0], count > 1, spacing, channels=names)

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The names by which channels are picked, one for each."""
        count = self.data.shape[-1] if self.colour else 1
        return self.channels or (("red", "green", "blue") if count == 3 else ("",) * count)

    @property
    def size(self) -> tuple[int, ...]:
        """The shape without the channels."""
        return tuple(self.data.shape[:-1] if self.colour else self.data.shape)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """The spacing along (y, x), or None unless both are known."""
        y, x = (None, None, *self.spacing)[-2:]
        return (y, x) if y and x else None


def check_claim(size: Sequence[int], bytes_per_pixel: int) -> None:
    """Refuse a size that is empty or too large, before any pixel is decoded. `size` ends with (y, x)."""
    size = [int(length) for length in size]
    claimed = math.prod(size) * bytes_per_pixel
    if min(size, default=0) < 1:
        raise ValueError(f"its header gives an empty size, {dimensions(size)}")
    if claimed > MOST_BYTES or math.prod(size[-2:]) > MOST_PIXELS_PER_IMAGE:
        raise ValueError(
            f"its header claims {dimensions(size)} pixels ({byte_size(claimed)}), over the size limit of "
            f"{MOST_PIXELS_PER_IMAGE // 10**6} million pixels an image and {byte_size(MOST_BYTES)} a file"
        )
    require_memory(claimed, "reading it", "cut out a part with another program")


def check_length(needed: int, found: int) -> None:
    if needed > found:
        raise ValueError(f"it is truncated: its header promises {needed} bytes and it has {found}")


def unsupported(what: str) -> ValueError:
    """The error for an undamaged file that volsynth cannot decode, which must not be reported as damaged."""
    return ValueError(f"{what} is not supported; export the picture as a grey or RGB TIFF")


def read_voxels(path: Path, offset: int, size: Sequence[int], channels: int, dtype: np.dtype[Any]) -> Array:
    """Read uncompressed voxels that start at byte `offset`, as an array of `size` with a last axis of channels."""
    check_claim(size, channels * dtype.itemsize)
    count = math.prod(size) * channels
    check_length(offset + count * dtype.itemsize, path.stat().st_size)
    return np.fromfile(path, dtype, count, offset=offset).reshape(*size, channels)


def write_voxels(file: BinaryIO, data: Array) -> None:
    """Write the values little-endian, with the last axis running fastest."""
    for slab in slabs(data):
        file.write(np.ascontiguousarray(slab, slab.dtype.newbyteorder("<")).data)


def storable_dtype(data: Array, allowed: Sequence[str], format_name: str) -> np.dtype[Any]:
    """The data's dtype if allowed, else the first that holds every value; floats may be rounded to float32."""
    if data.dtype.name in allowed:
        return np.dtype(data.dtype.name)
    for name in allowed:
        dtype = np.dtype(name)
        if data.dtype.kind == "f":
            if dtype.kind == "f" and float(np.abs(data).max()) <= float(np.finfo(dtype).max):
                return dtype
            continue
        exact = 2 ** (np.finfo(dtype).nmant + 1) if dtype.kind == "f" else 0
        low, high = (-exact, exact) if exact else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if np.can_cast(data.dtype, dtype) and data.itemsize < 4:
            return dtype
        if low <= int(data.min()) and int(data.max()) <= high:
            return dtype
    raise ValueError(f"{format_name} cannot hold these {data.dtype} values; write .npy, or convert them")


def convert(data: Array, allowed: Sequence[str], format_name: str) -> Array:
    dtype = storable_dtype(data, allowed, format_name)
    if data.dtype != bool and dtype.name != data.dtype.name:
        note(f"{format_name} has no {data.dtype.name}; stored as {dtype.name}")
    return cast(data, dtype)


def cast(data: Array, dtype: np.dtype[Any]) -> Array:
    """Change the dtype. True becomes 255, so that it shows in a viewer."""
    if data.dtype == bool:
        data, dtype = data.astype(np.uint8) * np.uint8(255), np.promote_types(dtype, np.uint8)
    return data.astype(dtype, copy=False)
