"""An array with its calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._base.types import Array, Shape


@dataclass(frozen=True, eq=False)
class Image:
    """A micrograph or a volume, as `read` returns it. `np.asarray` gives its data."""

    data: Array
    """(y, x) or (z, y, x), with a last axis of channels if in colour."""
    pixel_size: float | None = None
    """In metres; None if unknown."""
    channel_axis: int | None = None
    """-1 for colour, else None."""
    data_bar: int | None = None
    """The first row of the microscope's data bar, if one was found. `synthesize` leaves it out."""

    @property
    def shape(self) -> Shape:
        return tuple(self.data.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype=dtype, copy=copy)
