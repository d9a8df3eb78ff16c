"""A job whose result fits in memory."""

import copy
import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from volsynth import _kernels
from volsynth._core import checks, machine
from volsynth._core.job import Job, Progress
from volsynth._core.messages import dimensions, spelled, warn
from volsynth._core.types import Array, Floats
from volsynth._core.units import as_bytes
from volsynth._grains.inventory import GrainIds
from .arguments.known import as_known
from .encodings.base import BlockwiseEncoding
from .fields import pyramids
from .fields.grid import as_field, result_order
from .fields.known import Known
from .methods.optimize.method import Optimize
from .methods.settings import Ability, Analysis
from .options import SynthesisOptions
from .recipe import ExemplarLike, Recipe, as_seed
from .starts.choice import Start

# The memory of the interpreter, its libraries and the exemplar's tables.
_FIXED_BYTES = 100_000_000
_MINUTES_WORTH_A_WARNING = 10


class InMemory:
    """An exemplar that is analysed once, and then gives a result for any seed."""

    def __init__(self, exemplar: ExemplarLike, shape: int | Sequence[int], options: SynthesisOptions) -> None:
        workers, self._threads, known = machine.start_workers(options.threads), options.threads, options.known
        self.recipe = recipe = Recipe(exemplar, shape, options)
        self.channel_axis = recipe.exemplar.channel_axis and (0 if options.channel_axis in (0, -3) else -1)
        _check_size(recipe, known is not None, options.memory)
        _warn_if_long(recipe, workers.threads)
        self.problem = recipe.problem
        self._known = None if known is None else as_known(known, recipe.shape, recipe.exemplar, self.channel_axis)
        if self._known is not None:
            self._place_known(*self._known)
        analysis = recipe.method._analyse(self.problem, workers)
        self._analysis: Analysis | None = analysis
        self._chosen, self.starts = analysis.chosen, analysis.starts
        self._encoding = recipe.encoding.with_network(self.starts[0].network if self.starts else None)

    def starting_from(self, start: Start) -> "InMemory":
        """The same job from another of its `starts`."""
        if start == self.starts[0]:
            return self
        # A shallow copy shares the exemplar, which `__setstate__` would copy.
        other = object.__new__(InMemory)
        vars(other).update(self.__getstate__(), starts=[start])
        if start.network != self.starts[0].network:
            other._encoding = self.recipe.encoding.with_network(start.network)
        return other

    def _analyse_again(self, workers: _kernels.Workers) -> Analysis:
        if isinstance(method := self.recipe.method, Optimize):
            return method._analyse_from(self.starts[0], self.problem, workers)
        return method._analyse(self.problem, workers)

    def record(self, seed: int) -> dict[str, Any]:
        return self.recipe.record(seed, self._chosen)

    def _place_known(self, values: Array, mask: Array) -> None:
        """Put the known voxels into the problem, as a field of the whole period."""
        recipe = self.recipe
        encoded = recipe.encoding.encode_known(values, mask)
        margins = [(0, period - length) for period, length in zip(recipe.period, recipe.shape, strict=True)]
        field = np.array([as_field(np.pad(channel, margins)) for channel in encoded], order="C")
        placed, self._roll = Known(field, np.ascontiguousarray(as_field(np.pad(mask, margins)))).at_origin()
        oriented, origin = recipe.problem.orientation, result_order(self._roll, len(recipe.shape))
        oriented = oriented and dataclasses.replace(oriented, origin=origin)
        self.problem = dataclasses.replace(recipe.problem, known=placed, orientation=oriented)

    def __getstate__(self) -> dict[str, Any]:
        """The analysis is held in Rust objects, which cannot be pickled. A copy repeats it when it first samples."""
        return vars(self) | {"_analysis": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive as unaligned views of a message, and numpy sums those in another order.
        vars(self).update(copy.deepcopy(state))

    def sample(
        self,
        seed: int | None,
        progress: Callable[[Progress], object] | None = None,
        workers: _kernels.Workers | None = None,
    ) -> Array:
        recipe = self.recipe
        job = Job(workers or machine.start_workers(self._threads), as_seed(seed), checks.callback("progress", progress))
        self._analysis = self._analysis or self._analyse_again(job.workers)
        decoding_starts = 1 - recipe.encoding.decoding_share
        making = dataclasses.replace(job.part(0, decoding_starts), preview=partial(self._preview, job))
        return self._decode(job.part(decoding_starts, 1), self._analysis.sample(making))

    def _preview(self, job: Job, field: Floats) -> Array:
        """The result that an unfinished field would give. The field may be of a coarser level."""
        shape = self.problem.shape
        whole = field.copy() if field.shape[1:] == shape else pyramids.enlarge(job.workers, field, shape)
        return self._decode(dataclasses.replace(job, callback=None), whole)

    def _decode(self, job: Job, field: Floats) -> Array:
        recipe = self.recipe
        if self._known is not None:
            field = np.roll(field, self._roll, (1, 2, 3))
        result = self._encoding.decode(job, field, recipe.shape, self._known)
        if self._known is not None:
            np.copyto(result, np.moveaxis(self._known[0], 0, -1), where=self._known[1][..., None])
        inventory = result.inventory if isinstance(result, GrainIds) else None
        result = result[..., 0] if self.channel_axis is None else np.moveaxis(result, -1, self.channel_axis)
        return GrainIds.of(np.ascontiguousarray(result), inventory)


def _check_size(recipe: Recipe, has_known: bool, memory: int | str | None) -> None:
    per_voxel = (
        recipe.method._bytes_per_voxel(recipe.problem) + recipe.exemplar.channels * recipe.exemplar.dtype.itemsize
    )
    per_voxel = max(per_voxel, recipe.encoding.decoding_bytes_per_voxel)
    per_voxel += has_known * recipe.encoding.known_bytes_per_voxel
    needed = _FIXED_BYTES + math.prod(recipe.period) * math.ceil(per_voxel)
    with_what = "" if Ability.BLOCKS in recipe.method._takes else " with method optimize"
    blockwise = f", or make it block by block{with_what}: {spelled('synthesize_zarr', '-o NAME.zarr')}"
    way_out = "ask for a smaller shape" + (
        blockwise if isinstance(recipe.encoding, BlockwiseEncoding) and not has_known else ""
    )
    limit = None if memory is None else as_bytes("memory", memory)
    machine.require_memory(needed, f"a {dimensions(recipe.shape)} result", way_out, limit)


def _warn_if_long(recipe: Recipe, threads: int) -> None:
    seconds, way_out = recipe.method._cost(recipe.problem)
    if (minutes := seconds / min(threads, os.cpu_count() or 1) / 60) > _MINUTES_WORTH_A_WARNING:
        duration = f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"
        warn(f"this job will take roughly {duration}; to shorten it, use {way_out} or a smaller size")
