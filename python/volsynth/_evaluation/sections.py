"""The sections of a result that stand for it."""

from dataclasses import dataclass

import numpy as np

from .._types import Array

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
        slices = data.swapaxes(0, axis)
        picks = np.unique(np.linspace(0, length - 1, 9).astype(int))
        steps = [np.abs(slices[index].astype(np.float64) - slices[index - 1]).mean() for index in picks]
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
    return Sections(corner[:, ((np.arange(count) + 0.5) * stack.shape[1] / count).astype(int)], periodic)


def _oblique(data: Array, count: int, periodic: bool, labels: bool) -> Array:
    """Cuts that contain z at 30 degrees to x, which no method constrains."""
    size = np.array(data.shape[2:])
    direction = np.array([np.sin(np.radians(OBLIQUE_DEGREES)), np.cos(np.radians(OBLIQUE_DEGREES))])
    length = min(size[1] if periodic else int(((size - 6) / direction).min() * 0.9), _LARGEST)
    room = size if periodic else size - 6 - length * direction
    starts = np.outer((np.arange(count) + 0.5) / count, room) * (1, 0.37) + (0 if periodic else 2)
    y, x = np.moveaxis(starts[:, None] + np.arange(length)[:, None] * direction, -1, 0)
    if labels:
        return np.asarray(data[..., np.rint(y).astype(int) % size[0], np.rint(x).astype(int) % size[1]].swapaxes(1, 2))
    # Lanczos interpolation: a shorter kernel would blur the cut, and the blur would be blamed on the volume.
    total, weights = np.zeros((*data.shape[:2], *y.shape)), np.zeros(y.shape)
    for down, across in np.ndindex(6, 6):
        row, column = y.astype(int) + down - 2, x.astype(int) + across - 2
        weight = np.sinc(y - row) * np.sinc((y - row) / 3) * np.sinc(x - column) * np.sinc((x - column) / 3)
        total += weight * data[..., row % size[0], column % size[1]]
        weights += weight
    return np.asarray((total / weights).swapaxes(1, 2))
