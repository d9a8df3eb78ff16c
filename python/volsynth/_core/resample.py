"""Changing an image's grid while keeping its dtype, and its labels if it is segmented."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from .types import Array, Shape

MOST_DETECTED_PHASES = 8
# After resampling, interfaces are moved only if a phase's fraction has changed by more than this.
_FRACTION_TOLERANCE = 5e-4
_MOST_FITTED_PIXELS, _MOST_JUDGED = 1 << 20, 1024


def distinct_values(data: Array, colour: bool, most: int) -> Array | None:
    """The values (rows of channels, if `colour`) in ascending order, or None if there are over `most`."""
    pixels = data.reshape(-1, data.shape[-1]) if colour else data.reshape(-1)
    axis = 0 if colour else None
    values: Array = np.unique(pixels[:: len(pixels) // 2000 + 1], axis=axis)
    if len(values) > most:
        return None
    # A sample nearly always shows all of a few labels, and counting them is far quicker than a search for others.
    is_few = not colour and len(values) <= MOST_DETECTED_PHASES
    if not is_few or sum(np.count_nonzero(pixels == value) for value in values) < len(pixels):
        values = np.unique(pixels, axis=axis)
    return values if len(values) <= most else None


def value_numbers(pixels: Array) -> Array:
    """For each pixel of a (channel, ...) array, the rank of its value or colour, from 1."""
    codes = np.zeros(pixels.shape[1:], np.int64)
    for channel in pixels:
        values, ranks = np.unique(channel, return_inverse=True)
        codes = codes * len(values) + ranks.reshape(channel.shape)
        if len(pixels) > 1:
            codes = np.unique(codes, return_inverse=True)[1].reshape(channel.shape)
    return np.asarray(codes + 1, np.uint32)


def to_dtype(values: Array, dtype: np.dtype[Any]) -> Array:
    if dtype.kind in "iu":
        # The largest 64-bit integer rounds up as a float, and would wrap.
        values = np.clip(np.rint(values), np.iinfo(dtype).min, np.nextafter(float(np.iinfo(dtype).max + 1), 0))
    return (values > 0.5 if dtype.kind == "b" else values).astype(dtype)


def transform(
    data: Array, colour: bool, change: Callable[[Array], Array], labels: bool | None = None, mask: Array | None = None
) -> Array:
    """Apply a linear `change`, such as a zoom or a turn, to each channel.

    Labels must not be mixed, so in a segmented image each phase is changed by itself, and the pixels are shared out
    so that each phase keeps its fraction of the material under `mask`. With `labels` None, an image is segmented if
    it has few distinct values. Grain ids are too many for that, so each pixel takes the nearest.
    """
    most = 256 if labels else MOST_DETECTED_PHASES
    if labels is not False and (values := distinct_values(data, colour, most)) is not None:
        covers, fractions = [], []
        for value in values:
            phase = (data == value).all(-1) if colour else data == value
            covers.append(change(phase.astype(np.float32)))
            fractions.append(np.mean(phase if mask is None else phase[mask]))
        return np.asarray(values[share_out(covers, np.array(fractions), changed_mask(mask, change))])
    if labels is None and names_regions(data, colour):
        return by_nearest(data, colour, change)
    real = np.promote_types(data.dtype, np.float32)
    if data.dtype.kind == "f" and max(float(data.max()), -float(data.min())) > float(np.finfo(data.dtype).max) / 1024:
        change = _without_overflow(change, float(np.finfo(data.dtype).max))
    channels = [change(channel.astype(real)) for channel in (np.moveaxis(data, -1, 0) if colour else [data])]
    return to_dtype(np.stack(channels, -1) if colour else channels[0], data.dtype)


def names_regions(data: Array, colour: bool) -> bool:
    """Whether each value or colour names one flat region, as a grain's id does. A middle slice of a volume decides."""
    picture = data[len(data) // 2] if data.ndim - colour == 3 else data
    picture = picture[:_MOST_JUDGED, :_MOST_JUDGED]
    picture = picture.reshape(*picture.shape[:2], -1)
    if min(picture.shape[:2]) < 2 or max((np.diff(picture, axis=axis) == 0).all(-1).mean() for axis in (0, 1)) < 0.55:
        return False
    codes = value_numbers(np.moveaxis(picture, -1, 0)).astype(np.intp)
    # In a smooth ramp each value is a region too, but it touches only the next values.
    steps = np.abs(np.concatenate([np.diff(codes, axis=axis).ravel() for axis in (0, 1)]))
    if np.count_nonzero(steps == 1) >= 0.9 * np.count_nonzero(steps):
        return False
    from skimage.measure import label

    parts = label(codes, connectivity=1)
    sizes, totals = np.bincount(parts.ravel())[parts], np.bincount(codes.ravel())
    # The commonest value may be the surroundings, pores or lines, so it is not counted.
    others = codes != totals.argmax()
    return bool(others.any() and np.mean((sizes >= np.maximum(totals[codes] / 4, 4))[others]) > 0.7)


def by_nearest(data: Array, colour: bool, change: Callable[[Array], Array]) -> Array:
    """The data after a linear `change`, such as a zoom. Each pixel takes the value at the place that it comes from."""
    shape = data.shape[: data.ndim - colour]
    axes: tuple[Array, ...] = np.indices(shape, sparse=True)
    places = (change(np.broadcast_to(along, shape).astype(np.float32)) for along in axes)
    return np.asarray(
        data[*(np.rint(at).astype(np.intp).clip(0, end - 1) for at, end in zip(places, shape, strict=True))]
    )


def _without_overflow(change: Callable[[Array], Array], limit: float) -> Callable[[Array], Array]:
    """Splines overshoot, so values near the `limit` of their type are scaled down first, and clipped afterwards."""
    return lambda channel: np.clip(change(channel / 1024), -limit / 1024, limit / 1024) * 1024


def changed_mask(mask: Array | None, change: Callable[[Array], Array]) -> Array | None:
    return None if mask is None else change(mask.astype(np.float32)) > 0.5


def share_out(covers: list[Array], fractions: Array, mask: Array | None) -> Array:
    """Assign each pixel a phase, given the share of the pixel that each phase covers.

    Giving every pixel to the phase that covers most of it would wipe out thin features, and their share with them.
    So each phase gets a bias, fitted until it has its fraction. No phase appears far from where it was.
    """
    labels = np.argmax(covers, axis=0)
    counted = np.arange(labels.size) if mask is None else np.flatnonzero(mask)

    def is_met(found: Array) -> bool:
        shares = np.bincount(found, minlength=len(covers)) / max(len(found), 1)
        return bool(np.abs(shares - fractions).max() <= _FRACTION_TOLERANCE)

    if not len(counted) or is_met(labels.ravel()[counted]):
        return np.asarray(labels)
    rng = np.random.default_rng(0)
    for index, cover in enumerate(covers):
        # The blur ranks pixels that a phase does not touch by their distance from it, and the noise breaks ties.
        near = ndimage.gaussian_filter(cover, 1.5)
        score = np.clip(cover, 0, 1) + 0.05 * near + 1e-4 * rng.random(cover.shape, np.float32)
        covers[index] = np.where(near > 2e-3, score, np.float32(-100))
    if len(counted) > _MOST_FITTED_PIXELS:
        counted = counted[rng.integers(len(counted), size=_MOST_FITTED_PIXELS)]
    scores = np.stack([cover.ravel()[counted] for cover in covers])
    biases = np.zeros(len(covers), np.float32)
    for _ in range(30):
        for phase, fraction in enumerate(fractions):
            rivals = np.delete(scores + biases[:, None], phase, axis=0).max(0)
            biases[phase] = np.clip(np.quantile(rivals - scores[phase], fraction), -4, 4)
        if is_met((scores + biases[:, None]).argmax(0)):
            break
    for cover, bias in zip(covers, biases, strict=True):
        cover += bias
    return np.asarray(np.argmax(covers, axis=0))


def zoom_to(shape: Shape) -> Callable[[Array], Array]:
    """The change that resamples one channel to `shape`, with a blur against aliasing where it shrinks."""

    def zoom(channel: Array) -> Array:
        factors = np.divide(shape, channel.shape)
        blurred = ndimage.gaussian_filter(channel, 0.45 * np.sqrt(np.maximum(factors**-2 - 1, 0)))
        order = 3 if channel.ndim == 2 else 1
        return np.asarray(ndimage.zoom(blurred, factors, order=order, mode="reflect", grid_mode=True))

    return zoom


def resize(data: Array, shape: Shape, labels: bool | None = None, mask: Array | None = None) -> Array:
    """Resample the leading axes to `shape`. The other arguments are those of `transform`."""
    return transform(data, data.ndim > len(shape), zoom_to(shape), labels, mask)
