"""The sections of a result that stand for it."""

from dataclasses import dataclass

import numpy as np

from .._base.lazy import is_lazy
from .._base.types import Array

_LARGEST = 256
_PIXELS = 12 * 128**2
OBLIQUE_DEGREES = 30


@dataclass(frozen=True)
class Sections:
    images: Array
    """(channel, section, row, column)."""
    periodic: bool


def wraps(data: Array) -> list[bool]:
    """For each axis of (channel, ...) data, whether its two ends join like any neighbouring slices."""
    found = []
    for axis, length in enumerate(data.shape[1:], 1):
        corner = [slice(None) if other in (0, axis) else slice(_LARGEST) for other in range(data.ndim)]
        picks = np.unique(np.linspace(0, length - 1, 9).astype(int))
        after, before = (_taken(data[tuple(corner)], at, axis).astype(np.float64) for at in (picks, picks - 1))
        steps = np.abs(after - before).swapaxes(0, axis).reshape(len(picks), -1).mean(1)
        found.append(length > 2 and bool(steps[0] <= 1.5 * np.mean(steps[1:])))
    return found


def cut(data: Array, view: str, wrapping: list[bool], labels: bool) -> Sections:
    """Evenly spaced sections of (channel, ...) data. A large volume gives fewer, and only their corners."""
    if view == "image":
        return Sections(data[:, None, :1024, :1024], all(wrapping) and max(data.shape[1:]) <= 1024)
    normal = {"xy": 0, "xz": 1, "yz": 2, "oblique": 1}[view]
    stack = np.moveaxis(data, normal + 1, 1)
    corner = stack[..., :_LARGEST, :_LARGEST]
    count = min(max(_PIXELS // corner[0, 0].size, 8), 24, stack.shape[1])
    if view == "oblique":
        return Sections(_oblique(data[:, :_LARGEST], count, all(wrapping[1:]), labels), False)
    periodic = corner.shape == stack.shape and all(wrapping[:normal] + wrapping[normal + 1 :])
    return Sections(_taken(corner, ((np.arange(count) + 0.5) * stack.shape[1] / count).astype(int), 1), periodic)


def _taken(data: Array, indices: Array, axis: int) -> Array:
    return np.asarray(data[(slice(None),) * axis + (indices % data.shape[axis],)])


def _oblique(data: Array, count: int, periodic: bool, labels: bool) -> Array:
    """Cuts that contain z at 30 degrees to x, which no method constrains."""
    size = np.array(data.shape[2:])
    direction = np.array([np.sin(np.radians(OBLIQUE_DEGREES)), np.cos(np.radians(OBLIQUE_DEGREES))])
    length = min(size[1] if periodic else int(((size - 6) / direction).min() * 0.9), _LARGEST)
    room = size if periodic else size - 6 - length * direction
    starts = np.outer((np.arange(count) + 0.5) / count, room) * (1, 0.37) + (0 if periodic else 2)
    lines = starts[:, None] + np.arange(length)[:, None] * direction
    return np.stack([_along(data, line[:, 0], line[:, 1], labels) for line in lines], 1)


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
    total, weights = np.zeros((*data.shape[:2], len(y))), np.zeros(len(y))
    for down, across in np.ndindex(6, 6):
        row, column = y.astype(int) + down - 2, x.astype(int) + across - 2
        weight = np.sinc(y - row) * np.sinc((y - row) / 3) * np.sinc(x - column) * np.sinc((x - column) / 3)
        total += weight * data[..., rows[row], columns[column]]
        weights += weight
    return np.asarray(total / weights)
