"""Cutting from a result the sections that are compared with the exemplar."""

from dataclasses import dataclass

import numpy as np

from volsynth._core.lazy import is_lazy
from volsynth._core.types import Array

# The longest side of a section of a volume, and of an image.
LARGEST, _LARGEST_IMAGE = 256, 1024
# Each view gets about this many pixels, in 8 to 24 sections.
_PIXELS = 8 * 128**2
OBLIQUE_DEGREES = 30


@dataclass(frozen=True)
class Section:
    """One plane image, of the exemplar or of the result. The sections in a list may differ in size."""

    pixels: Array
    """The values as (channel, row, column)."""
    periodic: bool = False
    """Whether opposite edges join, so that fringes can be followed across them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape[1:])


def wraps(data: Array) -> list[bool]:
    """For each axis of (channel, ...) data, whether its two ends join like any neighbouring slices."""
    found = []
    for axis, length in enumerate(data.shape[1:], 1):
        corner = [slice(None) if other in (0, axis) else slice(LARGEST) for other in range(data.ndim)]
        picks = np.unique(np.linspace(0, length - 1, 9).astype(int))
        after, before = (_taken(data[tuple(corner)], at, axis).astype(np.float64) for at in (picks, picks - 1))
        steps = np.abs(after - before).swapaxes(0, axis).reshape(len(picks), -1).mean(1)
        found.append(length > 2 and bool(steps[0] <= 1.5 * np.mean(steps[1:])))
    return found


def cut(data: Array, view: str, wrapping: list[bool], labels: bool) -> list[Section]:
    """Evenly spaced sections of (channel, ...) data. A large volume gives fewer, and only their corners.

    `wrapping` is what `wraps` found. With `labels`, no values are interpolated.
    """
    if view == "image":
        whole = max(data.shape[1:]) <= _LARGEST_IMAGE
        return [Section(data[:, :_LARGEST_IMAGE, :_LARGEST_IMAGE], all(wrapping) and whole)]
    normal = {"xy": 0, "xz": 1, "yz": 2, "oblique": 1}[view]
    stack = np.moveaxis(data, normal + 1, 1)
    corner = stack[..., :LARGEST, :LARGEST]
    count = min(max(_PIXELS // corner[0, 0].size, 8), 24, stack.shape[1])
    if view == "oblique":
        # Through labels this cut is shown but not judged, so a few sections are enough.
        count = min(count, 2) if labels else count
        return [Section(one) for one in _oblique(data[:, :LARGEST], count, all(wrapping[1:]), labels)]
    periodic = corner.shape == stack.shape and all(wrapping[:normal] + wrapping[normal + 1 :])
    taken = _taken(corner, ((np.arange(count) + 0.5) * stack.shape[1] / count).astype(int), 1)
    return [Section(np.ascontiguousarray(one), periodic) for one in taken.swapaxes(0, 1)]


def _taken(data: Array, indices: Array, axis: int) -> Array:
    return np.asarray(data[(slice(None),) * axis + (indices % data.shape[axis],)])


def _oblique(data: Array, count: int, periodic: bool, labels: bool) -> list[Array]:
    """Cuts that contain z at 30 degrees to x, which no method constrains."""
    size = np.array(data.shape[2:])
    direction = np.array([np.sin(np.radians(OBLIQUE_DEGREES)), np.cos(np.radians(OBLIQUE_DEGREES))])
    # Unless the volume wraps round, a cut keeps 3 voxels from each face, which the interpolation needs.
    length = min(size[1] if periodic else int(((size - 6) / direction).min() * 0.9), LARGEST)
    room = size if periodic else size - 6 - length * direction
    # The cuts start along a line that is not parallel to them, so that each crosses other voxels.
    starts = np.outer((np.arange(count) + 0.5) / count, room) * (1, 0.37) + (0 if periodic else 2)
    lines = starts[:, None] + np.arange(length)[:, None] * direction
    return [_along(data, line[:, 0], line[:, 1], labels) for line in lines]


def _along(data: Array, y: Array, x: Array, labels: bool) -> Array:
    """The section through the points (y, x), which rise along both axes."""
    rows, columns = (np.arange(int(along[0]) - 2, int(along[-1]) + 4) for along in (y, x))
    y, x = y - rows[0], x - columns[0]
    if is_lazy(data):
        box = np.asarray(data[:, :, rows % data.shape[2]][..., columns % data.shape[3]])
        data, rows, columns = box, np.arange(len(rows)), np.arange(len(columns))
    rows, columns = rows % data.shape[2], columns % data.shape[3]
    if labels:
        return np.asarray(data[..., rows[np.rint(y).astype(int)], columns[np.rint(x).astype(int)]])
    # Lanczos interpolation: a shorter kernel would blur the cut, and the blur would be blamed on the volume.
    near = [along.astype(int) + np.arange(-2, 4)[:, None] for along in (y, x)]
    down, across = (np.sinc(along - at) * np.sinc((along - at) / 3) for along, at in zip((y, x), near, strict=True))
    weights = (down / down.sum(0))[:, None] * (across / across.sum(0))
    values = data[..., rows[near[0]][:, None], columns[near[1]]]
    return np.asarray(np.einsum("czijn,ijn->czn", values, weights.astype(np.promote_types(data.dtype, np.float32))))
