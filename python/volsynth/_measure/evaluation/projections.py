"""A result's sums through a foil, which take the place of its sections when the exemplar is a TEM image."""

import math

import numpy as np

from volsynth._core.types import Array
from volsynth._exemplar.noise import white_noise_variance
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.thickness import slab_weights
from .sections import LARGEST, Section

_MOST_SLABS = 8


def project(data: Array, view: str, wrapping: list[bool], thickness: float, exemplar: Picture) -> list[Section]:
    """Sums of (1, z, y, x) data over slabs along the view's normal, on the exemplar's grey scale and with its noise."""
    normal = {"xy": 0, "xz": 1, "yz": 2}[view]
    stack = np.moveaxis(data, normal + 1, 1)[0]
    corner, depth = stack[:, :LARGEST, :LARGEST], min(math.ceil(thickness), len(stack))
    # Slabs that overlap much would be one image, counted several times.
    firsts = np.linspace(0, len(stack) - depth, min(math.ceil(len(stack) / depth), _MOST_SLABS)).astype(int)
    weights = slab_weights(thickness, depth)
    sums = np.stack([np.einsum("d,dij->ij", weights, np.asarray(corner[first : first + depth])) for first in firsts])
    periodic = corner.shape == stack.shape and all(wrapping[:normal] + wrapping[normal + 1 :])
    return [Section(one[None], periodic) for one in as_recorded(sums, exemplar)]


def as_recorded(sums: Array, exemplar: Picture) -> Array:
    """Give (image, row, column) sums the exemplar's mean and contrast, and whatever of its white noise they lack."""
    greys = exemplar.pixels().astype(np.float64)
    sums = (sums - sums.mean()) / (sums.std() or 1)
    own = white_noise_variance(Picture.of(sums[:1]))
    wanted = min(white_noise_variance(exemplar) / greys.var(), 0.99)
    sums = sums + np.random.default_rng(0).normal(0, math.sqrt(max(wanted - own, 0) / (1 - wanted)), sums.shape)
    return np.asarray(sums / (sums.std() or 1) * greys.std() + greys.mean())
