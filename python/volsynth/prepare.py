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
from ._base.messages import note
from ._base.resample import resize, transform
from ._base.types import Array
from ._exemplar import editing
from ._exemplar.arrays import as_image, as_picture, luminance
from ._exemplar.period import dominant_wave
from ._exemplar.symmetry import alignment
from ._exemplar.working import to_working
from ._fields import unbending
from ._image import Image

__all__ = [
    "band_pass",
    "crop",
    "downscale",
    "flatten",
    "reduce_grey_levels",
    "remove_data_bar",
    "rotate",
    "threshold",
    "unbend",
]


def _flat(source: ArrayLike | Image) -> Image:
    image = as_image(source, None, "image")
    if image.data.ndim - (image.channel_axis is not None) != 2:
        raise ValueError(
            f"the image must be 2D, but has shape {image.shape}; for colour, pass Image(array, channel_axis=-1)"
        )
    return image


def _picture_only(source: ArrayLike | Image) -> Image:
    """The checked image without its data bar, which would spoil whatever is measured or resampled."""
    return remove_data_bar(_flat(source))


def crop(
    image: ArrayLike | Image, rows: tuple[int | None, int | None], columns: tuple[int | None, int | None]
) -> Image:
    """Keep a rectangle of the image.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    rows, columns
        Each is (first, end), as in a slice. None stands for the edge, and a negative number counts from the end.

    Returns
    -------
    Image
        A copy of the rectangle.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> vs.prepare.crop(np.zeros((40, 60)), (10, None), (0, -20)).shape
    (30, 40)
    """
    if not isinstance(image, Image):
        image = Image(np.asanyarray(image))
    return editing.crop(image, rows, columns)


def remove_data_bar(image: Image) -> Image:
    """Cut off the microscope's data bar, if `read` found one.

    Parameters
    ----------
    image
        An `Image` from `read`.

    Returns
    -------
    Image
        The rows above the bar, or the image itself if it has none.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> vs.prepare.remove_data_bar(vs.Image(np.zeros((40, 60)), data_bar=32)).shape
    (32, 60)
    """
    if not isinstance(image, Image):
        raise ValueError(
            "a data bar is found when a file is read; pass the Image from volsynth.read, or crop the array"
        )
    return editing.remove_data_bar(image)


def downscale(image: ArrayLike | Image, factor: float) -> Image:
    """Shrink the image. Synthesis is best when the smallest features are 5 to 15 pixels across.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    factor
        How many times smaller each side becomes. It need not be a whole number.

    Returns
    -------
    Image
        The smaller image, whose pixel size has grown to match.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> small = vs.prepare.downscale(vs.Image(np.eye(40), pixel_size=1e-9), 2)
    >>> small.shape, small.pixel_size
    ((20, 20), 2e-09)
    """
    image = _picture_only(image)
    factor = real("downscale", factor, 1, min(image.shape[:2]))
    shape = tuple(round(length / factor) for length in image.shape[:2])
    size = image.pixel_size and image.pixel_size * math.sqrt(math.prod(image.shape[:2]) / math.prod(shape))
    return replace(image, data=resize(image.data, shape), pixel_size=size)


def rotate(image: ArrayLike | Image, degrees: float | None = None) -> Image:
    """Turn the image anticlockwise.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    degrees
        The angle. By default the image is turned until its layers are level.

    Returns
    -------
    Image
        The largest upright rectangle that has no empty corner.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> vs.prepare.rotate(np.zeros((40, 60)), 90).shape
    (60, 40)
    """
    image = _picture_only(image)
    if degrees is None:
        degrees = -alignment(to_working(as_picture(image, None, "image")))[1]
    return editing.rotate(image, real("degrees", degrees, -360, 360))


def unbend(image: ArrayLike | Image, spacing: float | None = None) -> Image:
    """Make curved layers level, so that all of an onion or a bent stack can be the exemplar.

    Pieces six layers wide are cut along the layers, each by its own structure tensor, and laid flat. They are
    then joined into one picture. The layer spacing, the pixel size and the disorder within a piece are kept.
    Parts that show no layers, and pixels outside the image's `mask`, are left out.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    spacing
        The layer spacing in pixels, which sets the size of the pieces. By default it is measured.

    Returns
    -------
    Image
        A picture of level layers, with about the area of the parts that were used.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> rings = np.cos(2 * np.pi * np.hypot(*np.mgrid[-80:80, -80:80]) / 6)
    >>> round(vs.analysis.layer_spacing(vs.prepare.unbend(rings)))
    6
    """
    image = _picture_only(image)
    grey = luminance(as_picture(replace(image, mask=None), None, "image")).astype(np.float64)
    mask = np.ones(grey.shape, bool) if image.mask is None else np.asarray(image.mask, bool)
    if mask.shape != grey.shape or not mask.any() or np.ptp(grey[mask]) == 0:
        raise ValueError(f"the mask must have the image's shape {grey.shape}, and be true on some of its texture")
    grey = np.where(mask, grey - grey[mask].mean(), 0) / grey[mask].std()
    spacing = real("spacing", dominant_wave(grey[None]) if spacing is None else spacing, 2, max(grey.shape))
    level = unbending.unbend(grey, mask, spacing)
    note(f"unbent {level.pieces} pieces with layers {spacing:.3g} pixels apart: {level.share:.0%} of the material")
    # A spline reaches a few pixels out, where it must find material and not whatever the mask hides.
    nearest = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)

    def resample(channel: Array) -> Array:
        return np.asarray(ndimage.map_coordinates(channel, level.places, order=5, mode="mirror"))

    data = transform(image.data[tuple(nearest)], image.channel_axis is not None, resample)
    return Image(data, image.pixel_size, image.channel_axis)


def flatten(image: ArrayLike | Image, scale: float | None = None) -> Image:
    """Even out uneven lighting.

    Light multiplies, so a positive image is divided by its background. From any other, the background is subtracted.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    scale
        Changes of brightness over more than this many pixels count as lighting. By default it is an eighth of the
        image's shorter side.

    Returns
    -------
    Image
        The evenly lit image, with about the same mean.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> ramp = np.tile(np.linspace(100, 200, 40), (40, 1))
    >>> round(float(np.ptp(vs.prepare.flatten(ramp).data)))
    0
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
    image
        A 2D `Image` or array.
    period
        The fringe spacing in pixels. By default it is measured.
    width
        How wide a band of spacings passes: the standard deviation of a Gaussian, as a share of the fringes' frequency.
    spread
        How wide a fan of directions passes: the standard deviation, in degrees, of a Gaussian about the layers'
        measured normal. None keeps every direction, as curved layers need.

    Returns
    -------
    Image
        The filtered image, with the same mean.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> fringes = np.tile(np.sin(2 * np.pi * np.arange(64) / 8)[:, None], 64)
    >>> noisy = fringes + np.random.default_rng(0).normal(size=(64, 64))
    >>> bool(np.std(vs.prepare.band_pass(noisy, 8).data - fringes) < 0.3)
    True
    """
    image = _picture_only(image)
    width = real("width", width, 0.01, 10)
    working = to_working(as_picture(image, None, "image"))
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
    """Segment the image by its grey levels, with Otsu's criterion.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    phases
        How many phases to tell apart, from 2 to 16.

    Returns
    -------
    Image
        The labels as uint8, spread evenly from 0 for the darkest phase to 255 for the brightest.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> np.unique(vs.prepare.threshold(np.arange(400).reshape(20, 20), 3))
    array([  0, 128, 255], dtype=uint8)
    """
    image = _picture_only(image)
    count = whole("phases", phases, 2, 16)
    labels = _classes(luminance(as_picture(image, None, "image")), count)
    if labels.max() + 1 < count:
        raise ValueError(f"the image has too few grey levels for {count} phases")
    return Image(np.rint(np.linspace(0, 255, count)).astype(np.uint8)[labels], image.pixel_size)


def reduce_grey_levels(image: ArrayLike | Image, levels: int) -> Image:
    """Keep only a few grey levels, placed for the least squared error.

    Parameters
    ----------
    image
        A 2D `Image` or array.
    levels
        The most values that each channel may keep, from 2 to 256.

    Returns
    -------
    Image
        The image with each pixel replaced by the mean of its class.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> len(np.unique(vs.prepare.reduce_grey_levels(np.arange(400).reshape(20, 20), 4)))
    4
    """
    image = _picture_only(image)
    count = whole("levels", levels, 2, 256)

    def reduce(channel: Array) -> Array:
        labels = _classes(channel, count)
        return np.asarray(ndimage.mean(channel, labels, np.arange(labels.max() + 1))[labels])

    return replace(image, data=transform(image.data, image.channel_axis is not None, reduce, labels=False))


def _classes(values: Array, count: int) -> Array:
    """Each value's class in the split with the least variance within classes.

    This uses dynamic programming, because scikit-image's multi-Otsu takes exponential time in the number of classes.
    """
    low, high = np.quantile(values, [1e-4, 1 - 1e-4], method="nearest").astype(float)
    low, high = (low, high) if high > low else (float(values.min()), float(values.max()))
    bins = (np.clip((values - low) / (high - low or 1), 0, 1) * 511).astype(np.intp)
    sizes = np.bincount(bins.ravel())
    used = np.flatnonzero(sizes)
    # merit[a, b] is sum^2 / count for a class made of the used bins from a up to b. The variance within classes is
    # least where the sum of the classes' merits is greatest.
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
