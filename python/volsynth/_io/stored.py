"""What a file holds, before any correction, and the limits on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .._base.lazy import slabs
from .._base.machine import require_memory
from .._base.messages import byte_size, dimensions, note
from .._base.types import Array

MOST_BYTES = 16 * 10**9
MOST_PIXELS_PER_IMAGE = 150 * 10**6


@dataclass(frozen=True)
class Stored:
    data: Array
    """(y, x) or (z, y, x), and a last axis of channels if `colour`."""
    colour: bool = False
    spacing: tuple[float | None, ...] = ()
    """Metres along the last few spatial axes."""
    data_bar: int | None = None
    record: str | None = None

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(self.data.shape[:-1] if self.colour else self.data.shape)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """Along (y, x)."""
        y, x = (None, None, *self.spacing)[-2:]
        return (y, x) if y and x else None


def check_claim(size: Sequence[int], bytes_per_pixel: int) -> None:
    """Refuse what a header promises before any of it is decoded. `size` ends with (y, x)."""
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


def write_voxels(file: BinaryIO, data: Array) -> None:
    """Little-endian, the last axis fastest."""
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
    """True becomes 255, so that it shows."""
    if data.dtype == bool:
        data, dtype = data.astype(np.uint8) * np.uint8(255), np.promote_types(dtype, np.uint8)
    return data.astype(dtype, copy=False)
