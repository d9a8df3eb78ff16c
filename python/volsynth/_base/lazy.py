"""Volumes that stay on disk, as Dask arrays, and are gone through a part at a time."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._image import Image
from .machine import require_memory
from .messages import dimensions
from .types import Array

_SLAB_BYTES = 1 << 27


def is_lazy(data: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def as_array(source: Any) -> Array:
    """`np.asarray`, but a lazy array stays one."""
    data = source.data if isinstance(source, Image) else source
    return data if is_lazy(data) else np.asarray(data)


def loaded(data: Array, name: str) -> Array:
    if is_lazy(data):
        require_memory(2 * data.nbytes, f"the {name} of {dimensions(data.shape)}", "cut out a part of its data")
    return np.asarray(data)


def slabs(data: Array) -> Iterator[Array]:
    """The data in memory, some slices along the first axis at a time. A power of two of them lines up with chunks."""
    thickness = 1 << max((_SLAB_BYTES // max(data[0].nbytes, 1)).bit_length() - 1, 0)
    return (np.asarray(data[start : start + thickness]) for start in range(0, len(data), thickness))
