"""Finding the phases of a segmented image, and how deep in its phase each pixel lies."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from volsynth._core.resample import MOST_DETECTED_PHASES, distinct_values
from volsynth._core.types import Array, Floats

MOST_PHASES = 16


def find_phases(pictures: Sequence[Array], segmented: bool | None) -> Array | None:
    """The (phase, channel) values of (channel, ...) pictures in ascending order; None for grey levels."""
    if segmented is False:
        return None
    most = MOST_PHASES if segmented else MOST_DETECTED_PHASES
    pixels = np.concatenate([picture.reshape(len(picture), -1).T for picture in pictures])
    colour = pixels.shape[1] > 1
    values = distinct_values(pixels if colour else pixels[:, 0], colour, most)
    if values is None and segmented:
        raise ValueError(f"the exemplar has over {most} values, so it is not segmented; threshold it first")
    return values if values is None else values.reshape(len(values), -1)


def label(picture: Array, values: Array) -> Array:
    """Each pixel's phase number: the index of its value in `values`, or 255 if it has none of them."""
    labels = np.full(picture.shape[1:], 255, np.uint8)
    for index, value in enumerate(values):
        labels[(np.moveaxis(picture, 0, -1) == value).all(-1)] = index
    return labels


def signed_distance(inside: Array) -> Floats:
    """Each pixel's distance from the interface, positive inside. The interface lies halfway between pixels."""
    if inside.all() or not inside.any():
        return np.full(inside.shape, 50 if inside.any() else -50, np.float32)
    depth = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    return np.asarray(depth - np.sign(depth) / 2, np.float32)
