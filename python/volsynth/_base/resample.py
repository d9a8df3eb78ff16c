"""Changing an image's grid while keeping its dtype, and its labels if it is segmented."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from .types import Array, Shape

MOST_DETECTED_PHASES = 8


def distinct_values(data: Array, colour: bool, most: int) -> Array | None:
    """The values (rows of channels, if `colour`) in ascending order, or None if there are over `most`."""
    pixels = data.reshape(-1, data.shape[-1]) if colour else data.reshape(-1)
    axis = 0 if colour else None
    if len(np.unique(pixels[:: len(pixels) // 2000 + 1], axis=axis)) > most:
        return None
    values: Array = np.unique(pixels, axis=axis)
    return values if len(values) <= most else None


def to_dtype(values: Array, dtype: np.dtype[Any]) -> Array:
    if dtype.kind in "iu":
        # The largest 64-bit integer rounds up as a float, and would wrap.
        values = np.clip(np.rint(values), np.iinfo(dtype).min, np.nextafter(float(np.iinfo(dtype).max + 1), 0))
    return (values > 0.5 if dtype.kind == "b" else values).astype(dtype)


def transform(data: Array, colour: bool, change: Callable[[Array], Array], labels: bool | None = None) -> Array:
    """Apply a linear `change`, such as a zoom or a turn, to each channel.

    Labels must not be mixed, so in a segmented image each phase is changed by itself, and every pixel takes the
    phase that covers most of it. With `labels` None, an image is segmented if it has few distinct values.
    """
    most = 256 if labels else MOST_DETECTED_PHASES
    if labels is not False and (values := distinct_values(data, colour, most)) is not None:
        masks = ((data == value).all(-1) if colour else data == value for value in values)
        return np.asarray(values[np.argmax([change(mask.astype(np.float32)) for mask in masks], axis=0)])
    real = np.promote_types(data.dtype, np.float32)
    channels = [change(channel.astype(real)) for channel in (np.moveaxis(data, -1, 0) if colour else [data])]
    return to_dtype(np.stack(channels, -1) if colour else channels[0], data.dtype)


def resize(data: Array, shape: Shape, labels: bool | None = None) -> Array:
    """Resample the leading axes to `shape`, with a blur against aliasing where they shrink."""

    def zoom(channel: Array) -> Array:
        factors = np.divide(shape, channel.shape)
        blurred = ndimage.gaussian_filter(channel, 0.45 * np.sqrt(np.maximum(factors**-2 - 1, 0)))
        zoomed: Array = ndimage.zoom(
            blurred, factors, order=3 if channel.ndim == 2 else 1, mode="reflect", grid_mode=True
        )
        return zoomed

    return transform(data, data.ndim > len(shape), zoom, labels)
