"""Everything that a worker needs to know of a blockwise job, whatever the seed."""

import hashlib
import math
from typing import Any

import numpy as np

from volsynth import _kernels
from volsynth._core import machine
from volsynth._core.messages import byte_size, dimensions
from ..encodings.base import BlockwiseEncoding
from ..fields.grid import field_shape, result_order
from ..methods.optimize.foil import FoilLevel
from ..methods.optimize.level import Level
from ..methods.optimize.method import Optimize
from ..recipe import Recipe
from .layout import OVERLAP, Layout
from .scratch import Layer

# `FIXED_BYTES` is the memory that does not depend on a block's size: the interpreter and its libraries, one level's
# dictionaries, and the start's spectrum. Each further colour or phase adds `_CHANNEL_BYTES`.
FIXED_BYTES, _CHANNEL_BYTES = 190_000_000, 12_000_000
# The bytes that a guiding channel, such as depth, adds to each voxel of a block.
_GUIDE_BYTES = 14
# Smaller windows would be mostly halo, and a pilot of that size would not be representative.
_FEWEST_VOXELS = 64**3
PILOT_VOXELS = 128**3


class Plan:
    def __init__(self, recipe: Recipe, memory: int, threads: int | None) -> None:
        assert isinstance(recipe.method, Optimize)
        assert isinstance(recipe.encoding, BlockwiseEncoding)
        self.shape, self.method, self.memory, self._threads = recipe.shape, recipe.method, memory, threads
        start = self.method._starts(recipe.problem, self.workers())[0]
        self.encoding = recipe.encoding.with_network(start.network)
        self.dtype, self.pixel_size = recipe.exemplar.dtype, recipe.exemplar.pixel_size
        self.colours = recipe.exemplar.channels if recipe.exemplar.channel_axis else None
        self.pyramid = self.method._pyramid(recipe.problem, start, self.workers())
        self.problems, self.chosen = self.pyramid.problems, self.method._chosen(self.pyramid)
        self.corner = field_shape(self.shape)
        """The part of the finest field that is the result."""

        channels = recipe.problem.channels
        # Beside the sweeps, a block holds its neighbours' voxels and their blending weights.
        per_voxel = math.ceil(self.method._bytes_per_voxel(recipe.problem) + 4 * channels + 2)
        fixed = FIXED_BYTES + _CHANNEL_BYTES * (channels - self.encoding.guides - 1) + self.encoding.table_bytes()
        fixed += 4 * sum(section.pixels.nbytes for picture in recipe.problem.pictures for section in picture.sections)
        least = max(_FEWEST_VOXELS, *(Layout.least_voxels(problem.shape) for problem in self.problems))
        self.most_voxels = max((memory - fixed) // per_voxel, least)
        # In the smallest block a guiding channel takes a few megabytes, which `FIXED_BYTES` has to spare.
        if memory < (smallest := fixed + least * (per_voxel - _GUIDE_BYTES * self.encoding.guides)):
            needed = byte_size(-(-smallest // 10**7) * 10**7)
            raise ValueError(f"memory={byte_size(memory)} is too little for this job's smallest block; give {needed}")
        self.fields = [
            Layer(f"level{index}", Layout.fitting(problem.shape, self.most_voxels), OVERLAP, channels, np.uint16)
            for index, problem in enumerate(self.problems)
        ]
        self.layout = self.fields[-1].layout
        self.labels = Layer("labels", self.layout, 0, 1, np.uint8)
        self.peak_bytes = fixed + per_voxel * math.prod(map(len, self.layout.window((0, 0, 0))))
        self._level: Level | FoilLevel | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_level": None}

    def workers(self) -> _kernels.Workers:
        return machine.start_workers(self._threads)

    def level(self, index: int, workers: _kernels.Workers) -> Level | FoilLevel:
        """One level's analysis of the exemplar. It is kept, since the next block is nearly always of that level."""
        level = self._level
        if level is None or level.index != index:
            self._level = level = None
            self._level = level = self.method._level(self.pyramid, index, workers)
        return level

    def describe(self) -> str:
        core = dimensions(map(len, result_order(self.layout.box((0, 0, 0)), len(self.shape))))
        return f"blocks: {math.prod(self.layout.counts)} of {core}, up to {self.layout.at_once} at a time"

    def identity(self) -> dict[str, Any]:
        """What decides the result besides the settings. A store is resumed only if this is unchanged."""
        problem = self.problems[-1]
        pixels = [section.pixels for index in problem.planes.values() for section in problem.pictures[index].sections]
        pixels += [one.mask for picture in problem.pictures for one in picture.sections if one.mask is not None]
        normals = problem.orientation and problem.orientation.at(tuple(min(n, 61) for n in problem.shape))
        pilot = self.most_voxels if self.most_voxels < PILOT_VOXELS else 0
        return {
            "exemplar": _digest([*problem.planes, *pixels, self.encoding.identity()]),
            "orientation": _digest([normals]),
            "pixel size": self.pixel_size or 0,
            "memory": [pilot, *(layer.layout.counts for layer in self.fields)],
        }


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        digest.update(repr((part.shape, part.dtype.name) if is_array else part).encode())
        digest.update(part.tobytes() if is_array else b"")
    return digest.hexdigest()
