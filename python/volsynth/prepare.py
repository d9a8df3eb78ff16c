"""Getting a micrograph ready for synthesis.

Each function takes an `Image` or an array and returns a new `Image` with the right pixel size. For a
colour array, pass `Image(array, channel_axis=-1)`. Segmented images keep their labels.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from ._base.checks import real, whole
from ._base.messages import dimensions, note
from ._base.resample import resize, transform
from ._base.types import Array
from ._exemplar.arrays import as_image, as_picture, luminance
from ._exemplar.period import dominant_wave
from ._exemplar.symmetry import alignment
from ._exemplar.tones import Tones
from ._image import Image

__all__ = ["band_pass", "crop", "downscale", "flatten", "reduce_grey_levels", "remove_data_bar", "rotate", "threshold"]


def _flat(source: ArrayLike | Image) -> Image:
    image = as_image(source, None, "image")
    if image.data.ndim - (image.channel_axis is not None) != 2:
        raise ValueError(
            f"the image must be 2D, but has shape {image.shape}; for colour, pass Image(array, channel_axis=-1)"
        )
    return image


def _picture_only(source: ArrayLike | Image) -> Image:
    """A data bar would spoil whatever is measured or resampled."""
    return remove_data_bar(_flat(source))


def crop(
    image: ArrayLike | Image, rows: tuple[int | None, int | None], columns: tuple[int | None, int | None]
) -> Image:
    """Keep `rows` and `columns`, each (first, end) as in a slice; None stands for the edge."""
    if not isinstance(image, Image):
        image = Image(np.asanyarray(image))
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
    """Cut off the data bar that `read` found, if it found one."""
    if not isinstance(image, Image):
        raise ValueError(
            "a data bar is found when a file is read; pass the Image from volsynth.read, or crop the array"
        )
    if image.data_bar is None:
        return image
    note(f"cut off the data bar from row {image.data_bar}")
    return crop(image, (0, image.data_bar), (None, None))


def downscale(image: ArrayLike | Image, factor: float) -> Image:
    """Shrink by `factor`. Synthesis is best when the smallest features are 5 to 15 pixels across."""
    image = _picture_only(image)
    factor = real("downscale", factor, 1, min(image.shape[:2]))
    shape = tuple(round(length / factor) for length in image.shape[:2])
    size = image.pixel_size and image.pixel_size * math.sqrt(math.prod(image.shape[:2]) / math.prod(shape))
    return replace(image, data=resize(image.data, shape), pixel_size=size)


def rotate(image: ArrayLike | Image, degrees: float | None = None) -> Image:
    """Turn anticlockwise, by default until the layers are level, and keep the largest clean rectangle."""
    image = _picture_only(image)
    if degrees is None:
        picture = as_picture(image, None, "image")
        degrees = -alignment(Tones([picture]).encode(picture))[1]
    if real("degrees", degrees, -360, 360) % 90 == 0:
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


def flatten(image: ArrayLike | Image, scale: float | None = None) -> Image:
    """Even out lighting that varies over more than `scale` pixels, by default an eighth of the image.

    Light multiplies, so a positive image is divided by its background; from any other it is subtracted.
    """
    image = _picture_only(image)
    sigma = min(image.shape[:2]) / 8 if scale is None else real("scale", scale, 1, max(image.shape))

    def even(channel: Array) -> Array:
        # A blur alone flattens out toward the edges, so a fitted bowl takes the overall trend first.
        y, x = np.meshgrid(*(np.linspace(-1, 1, length) for length in channel.shape), indexing="ij", sparse=True)
        terms = np.broadcast_arrays(np.ones((1, 1)), y, x, y * y, x * y, x * x)
        step = (slice(None, None, min(channel.shape) // 200 + 1),) * 2
        fit = np.linalg.lstsq(np.stack([term[step].ravel() for term in terms], 1), channel[step].ravel())[0]
        bowl = sum(weight * term for weight, term in zip(fit, terms, strict=True))
        cosines = fft.dctn(channel - bowl)
        for axis, length in enumerate(channel.shape):
            cosines *= np.expand_dims(np.exp(-0.5 * (sigma * np.pi * np.arange(length) / length) ** 2), 1 - axis)
        background, mean = bowl + fft.idctn(cosines), channel.mean()
        lit = channel.min() >= 0 and background.min() > 0.1 * mean
        return np.asarray(channel * mean / background if lit else channel - background + mean)

    return replace(image, data=transform(image.data, image.channel_axis is not None, even, labels=False))


def band_pass(
    image: ArrayLike | Image, period: float | None = None, *, width: float = 0.35, spread: float | None = 35
) -> Image:
    """Keep the lattice fringes, and drop noise and slow changes (Urs 2013, section 6.2.4).

    Parameters
    ----------
    period
        The fringe spacing in pixels. By default it is measured.
    width
        The standard deviation of the radial Gaussian, as a share of the fringes' frequency.
    spread
        That of the directional Gaussian about the layers' measured normal, in degrees. None keeps every
        direction, as curved layers need.
    """
    image = _picture_only(image)
    width = real("width", width, 0.01, 10)
    picture = as_picture(image, None, "image")
    working = Tones([picture]).encode(picture)
    if period is None:
        period = dominant_wave(working[:1])
        note(f"band-pass centred on a period of {period:.2f} pixels")
    period = real("period", period, 2, max(image.shape))
    padded = [fft.next_fast_len(length + math.ceil(4 * period), True) for length in image.shape[:2]]
    down, across = fft.fftfreq(padded[0])[:, None], fft.rfftfreq(padded[1])
    gain = np.exp(-0.5 * ((np.hypot(down, across) * period - 1) / width) ** 2)
    gain[0, 0] = 0
    if spread is not None:
        off_normal = (np.degrees(np.arctan2(across, down)) - alignment(working)[1] + 90) % 180 - 90
        gain *= np.exp(-0.5 * (off_normal / real("spread", spread, 1, 180)) ** 2)

    def keep(channel: Array) -> Array:
        filtered = fft.irfft2(fft.rfft2(channel - channel.mean(), padded) * gain, padded)
        return np.asarray(filtered[: channel.shape[0], : channel.shape[1]] + channel.mean())

    return replace(image, data=transform(image.data, image.channel_axis is not None, keep, labels=False))


def threshold(image: ArrayLike | Image, phases: int = 2) -> Image:
    """Segment by Otsu's criterion into `phases` labels, spread evenly from 0 (darkest) to 255."""
    image = _picture_only(image)
    count = whole("phases", phases, 2, 16)
    labels = _classes(luminance(as_picture(image, None, "image")), count)
    if labels.max() + 1 < count:
        raise ValueError(f"the image has too few grey levels for {count} phases")
    return Image(np.rint(np.linspace(0, 255, count)).astype(np.uint8)[labels], image.pixel_size)


def reduce_grey_levels(image: ArrayLike | Image, levels: int) -> Image:
    """Keep at most `levels` values in each channel, placed for the least squared error."""
    image = _picture_only(image)
    count = whole("levels", levels, 2, 256)

    def reduce(channel: Array) -> Array:
        labels = _classes(channel, count)
        return np.asarray(ndimage.mean(channel, labels, np.arange(labels.max() + 1))[labels])

    return replace(image, data=transform(image.data, image.channel_axis is not None, reduce, labels=False))


def _classes(values: Array, count: int) -> Array:
    """Each value's class in the split with the least variance within classes.

    Dynamic programming, because scikit-image's multi-Otsu takes exponential time in the number of classes.
    """
    low, high = np.quantile(values, [1e-4, 1 - 1e-4], method="nearest").astype(float)
    low, high = (low, high) if high > low else (float(values.min()), float(values.max()))
    bins = (np.clip((values - low) / (high - low or 1), 0, 1) * 511).astype(np.intp)
    sizes = np.bincount(bins.ravel())
    used = np.flatnonzero(sizes)
    weight, moment = (np.concatenate([[0], np.cumsum(sizes[used] * used**power, dtype=float)]) for power in (0, 1))
    between = weight - weight[:, None]
    merit = np.where(between > 0, (moment - moment[:, None]) ** 2 / np.maximum(between, 1), -np.inf)
    best, starts = merit[0], []
    for _ in range(min(count, len(used)) - 1):
        starts.append((best[:, None] + merit).argmax(0))
        best = (best[:, None] + merit).max(0)
    cuts = [len(used)]
    for start in reversed(starts):
        cuts.append(start[cuts[-1]])
    return np.asarray(np.searchsorted(used[cuts[:0:-1]], bins, side="right"))
