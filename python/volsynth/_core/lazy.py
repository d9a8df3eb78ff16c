"""Volumes that stay on disk, as Dask arrays, and are read a part at a time."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .machine import require_memory
from .messages import dimensions
from .types import Array

_SLAB_BYTES = 1 << 27


def is_lazy(data: Any) -> bool:
    """Whether `data` is a Dask array. Dask is slow to import, so it is asked only if it is loaded already."""
    return "dask.array" in sys.modules and isinstance(data, sys.modules["dask.array"].Array)


def as_array(source: Any) -> Array:
    """Like `np.asarray`, but a Dask array stays one, even inside an `Image`."""
    data: Array = source if isinstance(source, np.ndarray) else getattr(source, "data", source)
    return data if is_lazy(data) else np.asarray(source)


def loaded(data: Array, name: str) -> Array:
    if is_lazy(data):
        require_memory(2 * data.nbytes, f"the {name} of {dimensions(data.shape)}", "cut out a part of its data")
    return np.asarray(data)


def slabs(data: Array) -> Iterator[Array]:
    """Load the data in slabs: runs of slices along the first axis, of at most about 130 MB.

    A slab is a power of two thick, so that its faces line up with those of a store's chunks.
    """
    thickness = 1 << max((_SLAB_BYTES // max(data[0].nbytes, 1)).bit_length() - 1, 0)
    return (np.asarray(data[start : start + thickness]) for start in range(0, len(data), thickness))
