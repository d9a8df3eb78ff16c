"""The offsets from a voxel to its neighbours in a window."""

import numpy as np

from .types import Array


def square(side: int, dimensions: int = 2) -> Array:
    """The offsets of a full window, in raster order."""
    return np.indices((side,) * dimensions).reshape(dimensions, side**dimensions).T - side // 2


def neighbours(window: int | None, order: int | None) -> Array:
    """A square without its centre, or the offsets with 0 < |r|^2 <= order (Urs eq. 4.12)."""
    offsets = square(window or 2 * int(np.sqrt(order or 1)) + 1)
    squares = (offsets**2).sum(1)
    return np.asarray(offsets[(squares > 0) & (squares <= (order or np.inf))])
