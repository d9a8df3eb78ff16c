"""Checks on what the measures are given."""

from typing import Any

from volsynth._core.types import Array
from volsynth._exemplar.arrays import channels_first, luminance


def channels(
    source: Any, channel_axis: int | None = None, dimensions: tuple[int, ...] = (2, 3), smallest: int = 1
) -> Array:
    """The checked values as (channel, ...), with one of the given numbers of `dimensions`."""
    data = channels_first(source, channel_axis, "image")
    if data.ndim - 1 not in dimensions or min(data.shape[1:]) < smallest:
        kinds = " or ".join(f"{count}D" for count in dimensions)
        raise ValueError(f"this measure needs a {kinds} array at least {smallest} across, not shape {data.shape[1:]}")
    return data


def grey(source: Any, dimensions: tuple[int, ...] = (2, 3), smallest: int = 1) -> Array:
    """The checked values as floats. A colour `Image` gives its luminance."""
    return luminance(channels(source, None, dimensions, smallest))
