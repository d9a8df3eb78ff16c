"""What the methods that update one voxel (site) at a time share: grey levels and the starting field."""

import math

import numpy as np

from volsynth import _kernels
from volsynth._core.types import Array, Floats
from volsynth._exemplar.correlation import correlation_length
from volsynth._exemplar.picture import all_pixels
from volsynth._exemplar.working import TOP
from . import histograms
from .grid import PLANES
from .problem import Problem
from .spectra import SpectrumTarget

SCANS = ("random", "raster", "z-curve", "hilbert")
STARTS = ("noise", "patches", "spectrum")


def levels_wanted(problem: Problem, start: str) -> int:
    """The default number of pyramid levels, which is three in Urs (2013).

    Each level makes layers more regular than they should be. A start that has the right spectrum therefore gets
    only as many as the window needs to span a feature.
    """
    if start != "spectrum":
        return 3
    return max(1, math.ceil(math.log2(correlation_length(problem.main) / 2)))


def to_levels(values: Array, count: int) -> Array:
    """Working values as `count` evenly spaced grey levels."""
    return np.rint(np.clip(values * ((count - 1) / TOP), 0, count - 1)).astype(np.uint8)


def from_levels(levels: Array, count: int) -> Floats:
    return np.asarray(levels * np.float32(TOP / (count - 1)), np.float32)


def starting_field(workers: _kernels.Workers, problem: Problem, start: str, key: int) -> Floats:
    """Noise with the exemplar's histogram: white, white with pieces of it pasted on some sections, or with
    its spectrum."""
    if start == "spectrum":
        targets = (SpectrumTarget(problem, channel) for channel in range(problem.channels))
        field = np.stack([one.draw_noise(workers, one.noise_gain(False), key ^ c) for c, one in enumerate(targets)])
        histograms.match(workers, field, problem.pictures)
        return field
    rng = np.random.default_rng(key)
    pixels = all_pixels(problem.pictures)
    field = np.ascontiguousarray(pixels[:, rng.integers(pixels.shape[1], size=problem.shape)])
    for name, index in problem.planes.items() if start == "patches" else ():
        plane, picture = PLANES[name], problem.pictures[index].whole()
        source, stack = plane.orient(picture), np.moveaxis(field, [axis + 1 for axis in plane.axes], (2, 3))
        size = np.minimum(source.shape[1:], np.maximum(np.array(stack.shape[2:]) // 2, 1))
        for _ in range(stack[0].size // (4 * size.prod()) or 1):
            taken, put = (rng.integers(np.subtract(whole, size) + 1) for whole in (source.shape[1:], stack.shape[2:]))
            piece = source[:, *map(slice, taken, taken + size)]
            stack[:, rng.integers(stack.shape[1]), put[0] : put[0] + size[0], put[1] : put[1] + size[1]] = piece
    return field
