"""Cropping and rotating. Both `prepare` and the check of an exemplar do these."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._base.checks import whole
from .._base.messages import dimensions, note
from .._base.resample import transform
from .._base.types import Array
from .._image import Image


def crop(image: Image, rows: tuple[int | None, int | None], columns: tuple[int | None, int | None]) -> Image:
    data = image.data if image.channel_axis is None else np.moveaxis(image.data, image.channel_axis, -1)
    if data.ndim - (image.channel_axis is not None) != 2:
        raise ValueError(f"only a 2D image can be cropped, not shape {image.shape}")
    spans = []
    for name, (first, end), length in zip(("rows", "columns"), (rows, columns), data.shape, strict=False):
        first, end = (
            edge if bound is None else whole(name, bound, -(2**62)) for bound, edge in ((first, 0), (end, length))
        )
        start, stop = first + length * (first < 0), end + length * (end < 0)
        if not 0 <= start < stop <= length:
            raise ValueError(f"crop {name} {first}:{end} are empty or outside the {dimensions(data.shape[:2])} image")
        spans.append(slice(start, stop))
    bar = image.data_bar
    bar = bar - spans[0].start if bar is not None and spans[0].start < bar < spans[0].stop else None
    return Image(data[tuple(spans)].copy(), image.pixel_size, None if image.channel_axis is None else -1, bar)


def remove_data_bar(image: Image) -> Image:
    if image.data_bar is None:
        return image
    note(f"cut off the data bar from row {image.data_bar}")
    return crop(image, (0, image.data_bar), (None, None))


def rotate(image: Image, degrees: float) -> Image:
    """Turn a checked image anticlockwise, and keep the largest rectangle that has no empty corner."""
    if degrees % 90 == 0:
        return replace(image, data=np.rot90(image.data, round(degrees / 90)).copy())
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    shape = _largest_rectangle(image.shape[0] - 1, image.shape[1] - 1, abs(sine), abs(cosine))
    matrix = np.array([[cosine, sine], [-sine, cosine]])
    offset = (np.array(image.shape[:2]) - 1) / 2 - matrix @ (np.array(shape) - 1) / 2

    def turn(channel: Array) -> Array:
        return np.asarray(ndimage.affine_transform(channel, matrix, offset, shape, mode="mirror"))

    return replace(image, data=transform(image.data, image.channel_axis is not None, turn))


def _largest_rectangle(height: float, width: float, sine: float, cosine: float) -> tuple[int, int]:
    """Maximise rows * columns under rows cos + columns sin <= height and rows sin + columns cos <= width."""
    options = [(height / 2 / cosine, height / 2 / sine), (width / 2 / sine, width / 2 / cosine)]
    if abs(determinant := cosine**2 - sine**2) > 1e-9:
        options.append(((height * cosine - width * sine) / determinant, (width * cosine - height * sine) / determinant))
    fitting = [
        (r, c) for r, c in options if max(r * cosine + c * sine - height, r * sine + c * cosine - width, -r, -c) < 1e-6
    ]
    rows, columns = max(fitting, key=math.prod)
    return int(rows) + 1, int(columns) + 1
