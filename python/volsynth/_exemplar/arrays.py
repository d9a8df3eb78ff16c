"""Checking the pictures that users pass in."""

from dataclasses import replace
from typing import Any

import numpy as np

from volsynth._core import masks
from volsynth._core.checks import whole
from volsynth._core.colour import LUMINANCE
from volsynth._core.image import Image
from volsynth._core.lazy import as_array, loaded, slabs
from volsynth._core.messages import dimensions
from volsynth._core.resample import MOST_DETECTED_PHASES, distinct_values
from volsynth._core.types import Array, Shape

SMALLEST = 16
MOST_CHANNELS = 8  # More channels than this are too many for synthesis.
_OPAQUE = {"uint8": 255, "uint16": 65535, "float32": 1, "float64": 1}


def channels_first(source: Any, channel_axis: int | None, name: str, lazy: bool = False) -> Array:
    """Check that values are real and finite, and return them as (channel, ...) in native byte order.

    The result may be a view of the user's array: never write to it. With `lazy`, a volume on disk stays there.
    """
    if isinstance(source, Image) and channel_axis is None:
        channel_axis = source.channel_axis
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise ValueError(f"the {name} is a path; open it with volsynth.read first")
    if np.ma.is_masked(source):
        raise ValueError(f"the {name} has masked values; crop them away or fill them")
    array = as_array(source)
    array = array if lazy and array.ndim > 2 + (channel_axis is not None) else loaded(array, name)
    if array.dtype.kind not in "buif" or array.itemsize > 8:
        raise ValueError(f"the {name} has dtype {array.dtype}; it must hold integers or floats of up to 64 bits")
    if array.size == 0:
        raise ValueError(f"the {name} is empty: its shape is {array.shape}")
    parts = slabs(np.atleast_1d(array)) if array.dtype.kind == "f" else ()
    if count := sum(part.size - np.count_nonzero(np.isfinite(part)) for part in parts):
        raise ValueError(
            f"the {name} has NaN or infinite values ({count} of {array.size}); crop them away or fill them"
        )
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    if channel_axis is None:
        return array[None]
    if array.ndim < 3:
        raise ValueError(
            f"channel_axis={channel_axis} needs an axis of channels, but the {name} has shape {array.shape}"
        )
    array = np.moveaxis(array, whole("channel_axis", channel_axis, -array.ndim, array.ndim - 1), 0)
    if len(array) > MOST_CHANNELS:
        raise ValueError(
            f"channel_axis={channel_axis} gives {len(array)} channels; at most {MOST_CHANNELS} are supported"
        )
    return array


def as_image(source: Any, channel_axis: int | None, name: str, lazy: bool = False) -> Image:
    """A checked `Image` with its channels last, whatever was passed."""
    known = source if isinstance(source, Image) else Image(np.empty(0))
    colour = channel_axis is not None or known.channel_axis is not None
    data = channels_first(source, channel_axis, name, lazy)
    return replace(known, data=np.moveaxis(data, 0, -1) if colour else data[0], channel_axis=-1 if colour else None)


def as_masked_image(source: Any, channel_axis: int | None, name: str, mask: Any = None) -> Image:
    """Like `as_image`, for a picture that may have parts left out: by `mask`, a masked array, NaN or transparency.

    All of those end up in the image's mask, and the pixels under it repeat the nearest material.
    """
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        raise ValueError(f"the {name} is a path; open it with volsynth.read first")
    known = source if isinstance(source, Image) else Image(np.empty(0))
    channel_axis = known.channel_axis if channel_axis is None else channel_axis
    given = known.data if isinstance(source, Image) else source
    data = loaded(as_array(np.ma.getdata(given) if np.ma.isMaskedArray(given) else given), name)
    holes = np.ma.getmaskarray(given) if np.ma.is_masked(given) else None
    if data.dtype.kind == "f" and np.isnan(data).any():
        holes = np.isnan(data) if holes is None else holes | np.isnan(data)
    if holes is not None:
        data = np.where(holes, np.zeros((), data.dtype), data)
    unchecked = replace(known, data=data, channel_axis=channel_axis)
    size = data.shape if channel_axis is None else _without(data.shape, channel_axis)
    inside = None if holes is None else np.asarray(~channels_first(holes, channel_axis, name).any(0))
    for one in (known.mask, mask):
        inside = masks.both(inside, None if one is None else as_mask(one, size, name))
    if inside is not None and data.dtype.kind == "f":
        # Infinite values are refused, unless they are left out anyway.
        kept = inside if channel_axis is None else np.expand_dims(inside, channel_axis)
        unchecked = replace(unchecked, data=np.where(kept, data, np.zeros((), data.dtype)))
    image = as_image(unchecked, None, name)
    if not isinstance(source, Image):
        inside = masks.both(inside, _opaque(image))
    if inside is None or inside.all():
        return replace(image, mask=None)
    if not inside.any():
        raise ValueError(f"every pixel of the {name} is masked or NaN; a mask is True, or not 0, on the material")
    if inside.ndim not in (2, 3):
        raise ValueError(f"the {name} must be a 2D image or a volume, but has shape {inside.shape}")
    return replace(image, data=masks.filled(image.data, inside), mask=inside)


def _without(shape: Shape, axis: Any) -> Shape:
    axis = whole("channel_axis", axis, -len(shape), len(shape) - 1) % len(shape)
    return shape[:axis] + shape[axis + 1 :]


def as_mask(given: Any, size: Shape, name: str) -> Array:
    """A mask for a picture of `size`, True where `given` is not 0. A 2D mask applies to every slice of a stack."""
    values = channels_first(given, None, "mask").max(0)
    if values.shape not in (size, size[-2:]):
        raise ValueError(f"the mask is {dimensions(values.shape)} and the {name} {dimensions(size)}; they must agree")
    # A mask with soft edges, as from a brush or a JPEG, is thresholded at half its maximum.
    is_soft = values.dtype != bool and distinct_values(values, False, MOST_DETECTED_PHASES) is None
    inside = values > values.max() / 2 if is_soft else values != 0
    own = True if getattr(given, "mask", None) is None else _own_mask(given)
    return np.asarray(np.broadcast_to(inside, size) & own)


def _own_mask(given: Any) -> Array:
    """False where a mask image is itself transparent or masked, since those parts do not count as material."""
    return np.asarray(given.mask) if isinstance(given, Image) else ~np.ma.getmaskarray(given)


def _opaque(image: Image) -> Array | None:
    """The opaque pixels of an RGBA array, or None if it is not RGBA, such as four phase maps that add up to one."""
    if image.channel_axis is None or image.shape[-1] != 4 or image.dtype.name not in _OPAQUE:
        return None
    alpha, full = image.data[..., 3], _OPAQUE[image.dtype.name]
    is_alpha = np.mean((alpha == full) | (alpha == 0)) > 0.9 and np.mean(alpha == full) > 0.1
    return alpha > full / 2 if is_alpha and image.data[..., :3][alpha == full].any() else None


def channels_of(image: Image) -> Array:
    """The (channel, ...) data of an image that `as_image` has checked."""
    return image.data[None] if image.channel_axis is None else np.moveaxis(image.data, -1, 0)


def central_part(data: Array, side: int) -> Array:
    """The middle of a (channel, ...) array, at most `side` long on each axis. Data on disk is loaded."""
    return np.asarray(data[:, *(slice(max(n - side, 0) // 2, (n + side) // 2) for n in data.shape[1:])])


def luminance(channels: Array) -> Array:
    """The grey of a (channel, ...) array: the usual mix of red, green and blue, or else the channels' mean."""
    weights = LUMINANCE if len(channels) in (3, 4) else [1 / len(channels)] * len(channels)
    real = np.promote_types(channels.dtype, np.float32)
    return np.asarray(sum(channel.astype(real) * weight for channel, weight in zip(channels, weights, strict=False)))


def require_texture(picture: Array, name: str, solid: bool = False) -> None:
    """Refuse a (channel, ...) array that is not 2D (with `solid`, 3D will do), is too small, or is constant."""
    require_size(picture.shape[1:], name, solid)
    require_contrast(picture, name)


def require_size(size: Shape, name: str, solid: bool = False) -> None:
    if len(size) != 2 and not (solid and len(size) == 3 and size[-1] > 4):
        hint = "; for colour pass channel_axis=-1" if len(size) == 3 and size[-1] <= 4 else "; pass one section"
        raise ValueError(f"the {name} must be a 2D image, but has shape {size}{hint if len(size) > 2 else ''}")
    if min(size) < SMALLEST:
        raise ValueError(
            f"the {name} is too small at {dimensions(size)}; it needs at least {SMALLEST} x {SMALLEST} pixels"
        )


def require_contrast(picture: Array, name: str) -> None:
    if all(channel.min() == channel.max() for channel in picture):
        raise ValueError(
            f"the {name} is constant (every pixel is {picture.flat[0]}), so it has no texture to reproduce"
        )


def unlike_neighbours(labels: Array) -> int:
    """How many pairs of adjacent pixels differ."""
    return sum(int(np.count_nonzero(np.diff(labels, axis=axis))) for axis in range(labels.ndim))
