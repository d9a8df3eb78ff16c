"""From a file's pixels to the picture that they show: transparency, grey stored as colour, and square pixels."""

import os
from dataclasses import replace

import numpy as np

from volsynth._core import masks
from volsynth._core.colour import LUMINANCE
from volsynth._core.image import Image
from volsynth._core.messages import dimensions, note
from volsynth._core.resample import resize
from volsynth._core.types import Array, Shape
from volsynth._core.units import format_length
from .data_bar import find_data_bar
from .grain_csv import with_table
from .grain_maps import as_grains
from .stored import Stored, check_claim

# Resampling holds about three float32 copies of the result.
_BYTES_PER_RESAMPLED_PIXEL = 12


def checked_shape(stored: Stored) -> Stored:
    """Drop leading axes of length 1, and refuse what is then not an image or a volume of real numbers."""
    data = stored.data
    if data.dtype.kind not in "buif":
        raise ValueError(f"it holds {data.dtype} values, not real numbers")
    while data.ndim - stored.colour > 2 and len(data) == 1:
        data = data[0]
    if data.ndim - stored.colour not in (2, 3):
        raise ValueError(f"it has shape {data.shape}, which is neither an image nor a volume")
    return replace(stored, data=data)


def without_alpha(stored: Stored) -> Stored:
    """Turn the last channel of a grey or RGB picture into its mask, if that channel is opacity.

    Programs label any fourth channel as alpha, even an elemental map. Real opacity is mostly zero or full,
    so a channel with mostly intermediate values is kept as data.
    """
    if not stored.colour or stored.channels or stored.record or stored.data.shape[-1] not in (2, 4):
        return stored
    data, alpha = stored.data[..., :-1], stored.data[..., -1]
    full = alpha.max()
    if np.mean((alpha == full) | (alpha == 0)) < 0.5 or (full > 0 and np.mean(alpha == full) < 0.01):
        return replace(stored, channels=("",) * stored.data.shape[-1])
    colour = data.shape[-1] > 1
    return replace(stored, data=data if colour else data[..., 0], colour=colour, mask=opaque(alpha))


def opaque(alpha: Array) -> Array | None:
    """True where a pixel is over half as opaque as the most opaque one. None if that holds for all pixels or none."""
    mask: Array = alpha > alpha.max() / 2
    return mask if mask.any() and not mask.all() else None


def without_false_colour(stored: Stored) -> Stored:
    """Make grey that was saved as RGB grey again. A result of volsynth keeps its channels, however pale."""
    data = stored.data
    if not stored.colour or stored.record or data.shape[-1] != 3:
        return stored
    # Measured channels may differ in a few pixels only, and must be equal to count as grey.
    is_grey = (data == data[..., :1]).all() if stored.channels else _is_grey(data, stored.mask)
    return replace(stored, data=_luminance(data), colour=False, channels=()) if is_grey else stored


def _is_grey(data: Array, mask: Array | None) -> bool:
    """Whether under 1% of the pixels, such as a scale mark, have more colour than JPEG's rounding gives."""
    pixels = data.reshape(-1, data.shape[-1]) if mask is None else data[mask]
    pixels = pixels[:: len(pixels) // 10**6 + 1].astype(np.float64)
    pixels = pixels[np.isfinite(pixels).all(1)]
    return bool(pixels.size and np.mean(np.ptp(pixels, axis=1) > np.ptp(pixels) / 120) < 0.01)


def _luminance(data: Array) -> Array:
    grey = data[..., 1].copy()
    tinted = (data[..., 0] != grey) | (data[..., 2] != grey)
    mixed = (data[tinted] * LUMINANCE).sum(-1)
    grey[tinted] = mixed if data.dtype.kind == "f" else np.rint(mixed)
    return grey


def with_data_bar(stored: Stored) -> Stored:
    """Look for a data bar in a picture whose tags name none."""
    if stored.data_bar is not None or len(stored.size) != 2 or stored.record or stored.crystals:
        return stored
    return replace(stored, data_bar=find_data_bar(stored.data[..., 1] if stored.colour else stored.data))


def to_image(
    stored: Stored,
    path: str | os.PathLike[str],
    size: float | None = None,
    pores: bool | None = None,
    euler_frame: str | None = None,
) -> Image:
    """Convert a stored picture to an `Image`. The last three arguments are those of `read`."""
    image = as_grains(_squared(stored, path, size), stored, path, pores, euler_frame)
    return with_table(image, path) if stored.record else image


def _squared(stored: Stored, path: str | os.PathLike[str], size: float | None) -> Image:
    """The pixels are resampled to be square, unless their `size` is given."""
    channel_axis = -1 if stored.colour else None
    image = Image(stored.data, size, channel_axis, stored.data_bar, stored.mask, stored.pooled)
    if size is not None or not stored.pixel_size:
        return image
    # Slices at an unknown distance are taken to be a pixel apart. Pooled pictures have no distance at all.
    axes = len(stored.size) - stored.pooled
    spacing = [step or stored.pixel_size[1] for step in (None, *stored.spacing)[-axes:]]
    if max(spacing) <= 1.01 * min(spacing):
        return replace(image, pixel_size=stored.pixel_size[1])
    size, steps = min(spacing), " x ".join(map(format_length, spacing))
    lengths = (round(length * step / size) for length, step in zip(stored.size[-axes:], spacing, strict=True))
    shape = (*stored.size[:-axes], *lengths)
    try:
        check_claim(shape, _BYTES_PER_RESAMPLED_PIXEL)
    except ValueError:
        raise ValueError(f"{path} is too large once its pixels of {steps} are made square; give a pixel size") from None
    note(f"pixels of {steps} are not square; resampled to {dimensions(shape)} at {format_length(size)}")
    data = np.asarray(stored.data)
    if stored.pooled:
        insides = [None] * len(data) if stored.mask is None else stored.mask
        data = np.stack([_resized(one, shape[1:], inside) for one, inside in zip(data, insides, strict=True)])
    else:
        data = _resized(data, shape, stored.mask)
    return replace(
        image,
        data=data,
        pixel_size=size,
        data_bar=stored.data_bar and stored.data_bar * shape[-2] // stored.size[-2],
        mask=None if stored.mask is None else resize(stored.mask, shape),
    )


def _resized(data: Array, shape: Shape, mask: Array | None) -> Array:
    """Interpolation would spread NaN and transparent pixels, so they are filled first. NaN is put back after."""
    holes = np.isnan(data).reshape(*data.shape[: len(shape)], -1).any(-1) if data.dtype.kind == "f" else np.False_
    inside = masks.both(mask, np.asarray(~holes) if np.any(holes) else None)
    inside = inside if inside is not None and inside.any() else None
    resized = resize(masks.filled(data, inside), shape, mask=inside)
    if np.any(holes):
        resized[resize(np.asarray(holes), shape)] = np.nan
    return resized
