"""The one place where pixels are taken from an exemplar.

Dictionaries, patterns and spectra ask a `Picture` for `tiles`, histograms for `pixels`, and window tables for
`places`. None of them knows how many sections stand behind the answer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._base.types import Array, Floats, Shape

_MOST_SORTED_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Section:
    """One image of the material."""

    plane: str
    """The plane in which it was cut: "xz", "yz" or "xy"; "image" if the result is 2D; "solid" for a whole volume."""
    pixels: Array
    """Shaped (channel, row, column), or (channel, y, x, z) for a whole volume."""
    mask: Array | None = None
    """True where a pixel shows material. None, the only value so far, means that every pixel does."""

    @property
    def size(self) -> Shape:
        return tuple(self.pixels.shape[1:])


@dataclass(frozen=True, eq=False)
class Picture:
    """All the sections that were cut in one plane, in the user's values, in working values or as labels."""

    sections: tuple[Section, ...]

    @classmethod
    def of(cls, source: "Picture | Array") -> "Picture":
        """A picture as it is, or a (channel, row, column) array as a picture of one section."""
        return source if isinstance(source, Picture) else cls((Section("image", source),))

    @property
    def channels(self) -> int:
        return len(self.sections[0].pixels)

    @property
    def size(self) -> Shape:
        """The size of the narrowest section, which limits windows, lags and pyramid levels."""
        return min((section.size for section in self.sections), key=min)

    @property
    def area(self) -> int:
        """The number of pixels in all the sections."""
        return sum(math.prod(section.size) for section in self.sections)

    def map(self, change: Callable[[Array], Array]) -> "Picture":
        """Change the values or channels of each section. Its size must stay; `halved` changes that."""
        return Picture(tuple(replace(section, pixels=change(section.pixels)) for section in self.sections))

    def channel(self, index: int) -> "Picture":
        return self.map(lambda pixels: pixels[index : index + 1])

    def stacked_with(self, other: "Picture", enlarge: Callable[[Array, Shape], Array]) -> "Picture":
        """This picture's channels, then those of `other` once `enlarge` has brought them to the same size."""
        pairs = zip(self.sections, other.sections, strict=True)
        return Picture(
            tuple(replace(a, pixels=np.concatenate([a.pixels, enlarge(b.pixels, a.size)])) for a, b in pairs)
        )

    def halved(self, blur: float, row_blur: float | None) -> "Picture":
        """Every second pixel after a Gaussian blur: `row_blur` down the rows, where None keeps them all."""

        def halved(pixels: Floats) -> Floats:
            if row_blur == blur:
                return halve(pixels, blur, pixels.ndim - 1)
            rows = pixels if row_blur is None else halve(pixels.swapaxes(-1, -2), row_blur, 1).swapaxes(-1, -2)
            return halve(rows, blur, 1)

        return Picture(tuple(replace(section, pixels=halved(section.pixels)) for section in self.sections))

    def pixels(self) -> Array:
        """Every pixel, as (channel, pixel). This may be a view: never write to it."""
        parts = [section.pixels.reshape(self.channels, -1) for section in self.sections]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def with_pixels(self, values: Array) -> "Picture":
        """The inverse of `pixels`: sections of the same sizes that hold the (channel, pixel) `values`."""
        ends = np.cumsum([math.prod(section.size) for section in self.sections])[:-1]
        pairs = zip(self.sections, np.split(values, ends, axis=1), strict=True)
        return Picture(tuple(replace(section, pixels=part.reshape(-1, *section.size)) for section, part in pairs))

    def tiles(self, side: int, most_pixels: int) -> Array:
        """Rectangles of one size, as (tile, channel, row, column), with about `most_pixels` in all.

        A section that fits its share of `most_pixels` is one tile. A larger one gives squares of `side`.
        """
        share = most_pixels // len(self.sections)
        parts = [_spread_tiles(section.pixels, side, share) for section in self.sections]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def places(self, margin: int, most: int) -> list[Array]:
        """For each section, the (axis, place) coordinates of the pixels that lie `margin` or more from its edge.

        If there are over `most` in all, they are a random sample, and the same one on every call.
        """
        inners = [np.subtract(section.size, 2 * margin) for section in self.sections]
        starts = np.cumsum([0, *(inner.prod() for inner in inners)])
        total = int(starts[-1])
        picks = np.arange(total) if total <= most else np.sort(np.random.default_rng(0).choice(total, most, False))
        parts = zip(np.split(picks, np.searchsorted(picks, starts[1:-1])), starts, inners, strict=False)
        return [np.array(np.unravel_index(part - start, inner)) + margin for part, start, inner in parts]

    def whole(self) -> Array:
        """The only section's pixels, for the few steps that need one unbroken image."""
        (section,) = self.sections
        return section.pixels


def all_pixels(pictures: Sequence[Picture]) -> Array:
    """The `pixels` of several pictures, side by side."""
    return pictures[0].pixels() if len(pictures) == 1 else np.hstack([picture.pixels() for picture in pictures])


def sorted_channels(pictures: Sequence[Picture]) -> list[Array]:
    """The values of each channel in ascending order; of large pictures, a random sample."""
    pixels = all_pixels(pictures)
    if pixels.shape[1] > _MOST_SORTED_VALUES:
        pixels = pixels[:, np.random.default_rng(0).integers(pixels.shape[1], size=_MOST_SORTED_VALUES)]
    # For small integers numpy's stable sort is a radix sort, and much the fastest.
    return [np.sort(values, kind="stable" if values.itemsize <= 2 else None) for values in pixels]


def halve(image: Floats, blur: float, dimensions: int = 2) -> Floats:
    """Every second pixel along the last `dimensions` axes, after a Gaussian blur of `blur` pixels."""
    for axis in range(image.ndim - dimensions, image.ndim):
        if blur:
            image = ndimage.gaussian_filter1d(image, blur, axis, mode="mirror")
        image = image[(slice(None),) * axis + (slice(None, None, 2),)]
    return np.ascontiguousarray(image)


def _spread_tiles(image: Array, side: int, most_pixels: int) -> Array:
    _, rows, columns = image.shape
    if rows * columns <= most_pixels:
        return image[None]
    height, width = min(side, rows), min(side, columns)
    count = max(most_pixels // (height * width), 1)
    # Steps of the golden ratio cover the image evenly, and never fall in step with a periodic texture.
    down, across = (np.arange(count) + 0.5) / count, (0.5 + np.arange(count) * 0.6180339887) % 1
    if columns > rows:
        down, across = across, down
    corners = zip((down * (rows - height)).astype(int), (across * (columns - width)).astype(int), strict=True)
    return np.stack([image[:, top : top + height, left : left + width] for top, left in corners])
