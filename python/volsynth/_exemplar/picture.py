"""The one place where pixels are taken from an exemplar.

Dictionaries, patterns and spectra ask a `Picture` for `tiles`, histograms for `pixels`, and window tables for
`places`. None of them needs to know how many sections there are, or what their masks leave out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from volsynth._core import masks
from volsynth._core.types import Array, Floats, Shape
from .tiling import Region, place_tiles

_MOST_SORTED_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Section:
    """One image of the material."""

    plane: str
    """The plane in which it was cut: "xz", "yz" or "xy"; "image" if the result is 2D; "solid" for a whole volume."""
    pixels: Array
    """Shaped (channel, row, column), or (channel, y, x, z) for a whole volume."""
    mask: Array | None = None
    """True where a pixel shows material; None if every pixel does. The others repeat the nearest pixel that does, so
    filters and distances may run over the whole section, but they must never be counted."""
    _regions: list[Region] = field(default_factory=list, repr=False)
    """Holds `region` once it is made. Copies with other values share the list, and so the work."""

    @property
    def size(self) -> Shape:
        return tuple(self.pixels.shape[1:])

    @property
    def region(self) -> Region:
        if not self._regions or self._regions[0].mask is not self.mask or self._regions[0].size != self.size:
            self._regions[:] = [Region(self.size, self.mask)]
        return self._regions[0]

    def material(self) -> Array:
        """The pixels that show material, as (channel, pixel). This may be a view: never write to it."""
        if self.mask is None:
            return self.pixels.reshape(len(self.pixels), -1)
        return np.stack([channel[self.mask] for channel in self.pixels])

    def with_material(self, values: Array) -> "Section":
        """The inverse of `material`."""
        if self.mask is None:
            return replace(self, pixels=values.reshape(-1, *self.size))
        pixels = np.zeros((*self.size, len(values)), values.dtype)
        pixels[self.mask] = values.T
        return replace(self, pixels=np.moveaxis(masks.filled(pixels, self.mask), -1, 0))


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
        """The size that limits windows, lags and pyramid levels: the sections' median unbroken size, weighted by area.

        A small image among large ones is thus left out of the coarse levels, and does not reduce their number.
        """
        regions = sorted((section.region for section in self.sections), key=lambda region: min(region.unbroken))
        areas = np.cumsum([region.area for region in regions])
        return regions[int(np.searchsorted(areas, areas[-1] / 2))].unbroken

    @property
    def area(self) -> int:
        """The number of pixels that show material."""
        return sum(section.region.area for section in self.sections)

    @property
    def is_plain(self) -> bool:
        """Whether the sections have one size and no mask."""
        return all(one.mask is None and one.size == self.sections[0].size for one in self.sections)

    def transposed(self) -> "Picture":
        """The picture with its rows and columns swapped."""
        return Picture(
            tuple(
                Section(one.plane, one.pixels.swapaxes(1, 2), None if one.mask is None else one.mask.T)
                for one in self.sections
            )
        )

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
        """Every second pixel after a Gaussian blur: `blur` across and `row_blur` down, where None keeps all rows."""

        def halved(pixels: Floats) -> Floats:
            if row_blur == blur:
                return halve(pixels, blur, pixels.ndim - 1)
            rows = pixels if row_blur is None else halve(pixels.swapaxes(-1, -2), row_blur, 1).swapaxes(-1, -2)
            return halve(rows, blur, 1)

        kept = np.s_[:: 1 if row_blur is None else 2, ::2]
        return Picture(
            tuple(
                Section(one.plane, halved(one.pixels), None if one.mask is None else one.region.clear[kept])
                for one in self.sections
            )
        )

    def pixels(self) -> Array:
        """Every pixel of material, as (channel, pixel). This may be a view: never write to it."""
        parts = [section.material() for section in self.sections]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def with_pixels(self, values: Array) -> "Picture":
        """The inverse of `pixels`: sections of the same sizes that hold the (channel, pixel) `values`."""
        ends = np.cumsum([section.region.area for section in self.sections])[:-1]
        pairs = zip(self.sections, np.split(values, ends, axis=1), strict=True)
        return Picture(tuple(section.with_material(part) for section, part in pairs))

    def tiles(self, side: int, most_pixels: int) -> Array:
        """Rectangles of material of one size, as (tile, channel, row, column), with about `most_pixels` in all.

        A section that fits its share of `most_pixels` is one tile. A larger one gives squares of `side`. With masks
        or sections of several sizes, the squares are smaller if that is needed to reach most of the material.
        """
        share = most_pixels // len(self.sections)
        if self.is_plain and (len(self.sections) == 1 or 2 * share >= min(side**2, self.sections[0].region.area)):
            parts = [_spread_tiles(section.pixels, side, share) for section in self.sections]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        side, places = place_tiles([section.region for section in self.sections], side, most_pixels)
        return np.stack([self.sections[at].pixels[:, top : top + side, left : left + side] for at, top, left in places])

    def places(self, margin: int, most: int) -> list[Array]:
        """For each section, the (axis, place) coordinates of the pixels `margin` or more from its edge and its mask's.

        If there are over `most` in all, they are a random sample, and the same one on every call.
        """
        inners = [np.maximum(np.subtract(section.size, 2 * margin), 0) for section in self.sections]
        allowed = [
            None if one.mask is None else np.flatnonzero((one.region.room > 2 * margin) & one.mask)
            for one in self.sections
        ]
        counts = (inner.prod() if flat is None else len(flat) for inner, flat in zip(inners, allowed, strict=True))
        starts = np.cumsum([0, *counts])
        total = int(starts[-1])
        picks = np.arange(total) if total <= most else np.sort(np.random.default_rng(0).choice(total, most, False))
        found = []
        for index, part in enumerate(np.split(picks, np.searchsorted(picks, starts[1:-1]))):
            if (flat := allowed[index]) is None:
                found.append(np.array(np.unravel_index(part - starts[index], np.maximum(inners[index], 1))) + margin)
            else:
                found.append(np.array(np.unravel_index(flat[part - starts[index]], self.sections[index].size)))
        return found

    def whole(self) -> Array:
        """The largest rectangle of material in any section, for the few steps that need one unbroken image."""
        section = max(self.sections, key=lambda one: min(one.region.unbroken))
        if section.mask is None:
            return section.pixels
        return np.ascontiguousarray(section.pixels[:, *masks.largest_rectangle(section.region.clear)])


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
