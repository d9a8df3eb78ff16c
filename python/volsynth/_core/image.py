"""An array of pixels, with what its file says about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .types import Array, Shape


@dataclass(frozen=True, eq=False)
class Image:
    """A micrograph or a volume, as `read` returns it. `np.asarray` gives its data.

    Parameters
    ----------
    data
        The pixels as (y, x) or (z, y, x), with a last axis of channels if there are several.
    pixel_size
        The side of a pixel in metres, or None if it is unknown.
    channel_axis
        -1 if the last axis holds channels, such as colours or elements. None for a grey image.
    data_bar
        The first row of the strip of text that a microscope adds below its picture, or None if there
        is no such strip. `synthesize` leaves it out.
    mask
        A boolean array of the data's shape without the channels, True where a pixel shows material.
        None if no pixel is marked as left out. `read` fills it in for a picture that is partly transparent.
        `synthesize`, `evaluate` and `prepare` use only the material.
    pooled
        True if the first axis holds separate pictures, such as the frames of a time series, and not depth.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = vs.Image(np.zeros((48, 64, 3), np.uint8), pixel_size=2e-9, channel_axis=-1)
    >>> image.shape, image.pixel_size
    ((48, 64, 3), 2e-09)
    """

    data: Array
    pixel_size: float | None = None
    channel_axis: int | None = None
    data_bar: int | None = None
    mask: Array | None = None
    pooled: bool = False

    @property
    def shape(self) -> Shape:
        """The shape of the data, channels included."""
        return tuple(self.data.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the data's values."""
        return self.data.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype=dtype, copy=copy)
