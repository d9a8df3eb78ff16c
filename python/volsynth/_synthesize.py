"""From an exemplar to a new image or volume."""

import copy
import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _material
from ._base import checks, machine
from ._base.job import Job, Progress
from ._base.messages import dimensions
from ._base.types import Array
from ._base.units import as_bytes
from ._fields.grid import as_field, result_order
from ._fields.known import Known, as_known
from ._methods import as_method
from ._methods.settings import Method, Sampler
from ._methods.structure.method import Structure
from ._recipe import Exemplar, Oriented, Recipe, as_seed
from .analysis._tensors import TensorField

_FIXED_BYTES = 100_000_000
_MINUTES_WORTH_A_WARNING = 10


class Synthesizer:
    """One exemplar, analysed once, for any number of results. The arguments are those of `synthesize`.

    It can be pickled, so `client.map(synthesizer.sample, seeds)` makes the results on a Dask cluster.

    Attributes
    ----------
    shape, method
        What will be made, and how.
    symmetry
        "layered" or "isotropic"; None for a 2D result, and when views are taken just as they are.
    exemplar
        The `Image` that is imitated, less its data bar and levelled; a mapping if there are several,
        and None for `Statistics`.
    pixel_size
        That of the results, in metres; None if unknown.
    """

    def __init__(
        self,
        exemplar: Exemplar,
        shape: int | Sequence[int] = 128,
        *,
        symmetry: str = "auto",
        method: str | Method = "optimize",
        segmented: bool | None = None,
        fractions: Sequence[float] | None = None,
        known: ArrayLike | None = None,
        orientation: Oriented | None = None,
        periodic: bool = True,
        straighten: bool = True,
        channel_axis: int | None = None,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> None:
        workers, self._threads = machine.start_workers(threads), threads
        self._recipe = recipe = Recipe(
            exemplar,
            shape,
            workers,
            symmetry=symmetry,
            method=method,
            segmented=segmented,
            fractions=fractions,
            orientation=orientation,
            periodic=periodic,
            straighten=straighten,
            channel_axis=channel_axis,
        )
        self.shape, self.method, self.exemplar = recipe.shape, recipe.method, recipe.exemplar
        self.symmetry, self.pixel_size = recipe.problem.symmetry, recipe.sample.pixel_size
        self._channel_axis = recipe.sample.channel_axis and (0 if channel_axis in (0, -3) else -1)
        _material.require(self.method, "known voxels", known is not None)
        _check_size(recipe, known is not None, memory)
        _warn_if_long(recipe, workers.threads)
        self._problem = recipe.problem
        self._known = None if known is None else as_known(known, self.shape, recipe.sample, self._channel_axis)
        if self._known is not None:
            self._place_known(*self._known)
        self._sampler: Sampler | None = self.method._analyse(self._problem, workers)

    def _place_known(self, values: Array, mask: Array) -> None:
        recipe = self._recipe
        encoded = recipe.phases.encode_known(values, mask) if recipe.phases else recipe.tones.encode(values)
        margins = [(0, period - length) for period, length in zip(recipe.period, self.shape, strict=True)]
        field = np.array([as_field(np.pad(channel, margins)) for channel in encoded], order="C")
        placed, self._roll = Known(field, np.ascontiguousarray(as_field(np.pad(mask, margins)))).at_origin()
        oriented, origin = recipe.problem.orientation, result_order(self._roll, len(self.shape))
        oriented = oriented and dataclasses.replace(oriented, origin=origin)
        self._problem = dataclasses.replace(recipe.problem, known=placed, orientation=oriented)

    def __getstate__(self) -> dict[str, Any]:
        """The analysis lives in the kernels, and is done again where the copy first samples."""
        return vars(self) | {"_sampler": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive as unaligned views of a message, and numpy sums those in another order.
        vars(self).update(copy.deepcopy(state))

    def sample(self, seed: int | None = None, *, progress: Callable[[Progress], object] | None = None) -> Array:
        """One result. See `synthesize` for `seed` and `progress`."""
        recipe = self._recipe
        job = Job(machine.start_workers(self._threads), as_seed(seed), checks.callback("progress", progress))
        self._sampler = self._sampler or self.method._analyse(self._problem, job.workers)
        field = self._sampler(job.part(0, 0.5) if recipe.phases else job)
        if self._known is not None:
            field = np.roll(field, self._roll, (1, 2, 3))
        if recipe.phases:
            result = recipe.phases.decode(job.part(0.5, 1), field, self.shape, recipe.patterns, self._known)
        else:
            # A last histogram match would shift the new voxels against the known ones.
            match = self.method._ends_on_histogram and self._known is None
            result = recipe.tones.decode(job.workers, field, self.shape, match)
        if self._known is not None:
            np.copyto(result, np.moveaxis(self._known[0], 0, -1), where=self._known[1][..., None])
        result = result[..., 0] if self._channel_axis is None else np.moveaxis(result, -1, self._channel_axis)
        return np.ascontiguousarray(result)

    def record(self, seed: int) -> dict[str, Any]:
        """The version, seed and settings of `sample(seed)`, for `write` to store with it."""
        return self._recipe.record(seed)


def _check_size(recipe: Recipe, has_known: bool, memory: int | str | None) -> None:
    per_voxel = recipe.method._bytes_per_voxel(recipe.problem) + recipe.sample.data[0, 0].nbytes
    per_voxel += has_known * (50 if recipe.phases else 16 * recipe.problem.channels)
    needed = _FIXED_BYTES + math.prod(recipe.period) * math.ceil(per_voxel)
    with_what = "" if "blockwise synthesis" in recipe.method._takes else " with method optimize"
    blockwise = f", or make it block by block{with_what}: -o NAME.zarr (synthesize_zarr in Python)"
    way_out = "ask for a smaller shape" + ("" if has_known else blockwise)
    limit = None if memory is None else as_bytes("memory", memory)
    machine.require_memory(needed, f"a {dimensions(recipe.shape)} result", way_out, limit)


def _warn_if_long(recipe: Recipe, threads: int) -> None:
    seconds, way_out = recipe.method._cost(recipe.problem)
    if (minutes := seconds / min(threads, os.cpu_count() or 1) / 60) > _MINUTES_WORTH_A_WARNING:
        duration = f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"
        message = f"this job will take roughly {duration}; to shorten it, use {way_out} or a smaller size"
        warnings.warn(message, stacklevel=3)


def synthesize(
    exemplar: Exemplar,
    shape: int | Sequence[int] = 128,
    *,
    symmetry: str = "auto",
    method: str | Method = "optimize",
    seed: int | None = None,
    segmented: bool | None = None,
    fractions: Sequence[float] | None = None,
    known: ArrayLike | None = None,
    orientation: Oriented | None = None,
    periodic: bool = True,
    straighten: bool = True,
    channel_axis: int | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Array:
    """Make a tileable volume or image of the material that `exemplar` shows.

    Parameters
    ----------
    exemplar
        A 2D image of at least 16 x 16 pixels, from `read` or as an array. It is never changed.
        Or a mapping from `"xy"`, `"xz"` and `"yz"` to two or three views; or saved `Statistics`; or a 3D volume.
    shape
        An int for a cube, (y, x) for an image, (z, y, x) for a volume.
    symmetry
        What is assumed of the third dimension. `"layered"`: every section that contains z looks like the
        exemplar, whose rows are stacked along z. `"isotropic"`: every section does. `"auto"` chooses from
        the exemplar's orientations, and says which in the `volsynth` log.
    method
        A method's name, or its settings, such as `Optimize(iterations=8)`.
    seed
        Within one version of volsynth a seed repeats its bytes, on any number of threads. With None a seed
        is drawn and logged.
    segmented
        Whether the values are labels of phases. By default they are if there are at most eight; up to
        sixteen can be declared.
    fractions
        The share of each phase, in ascending order of label. By default the exemplar's.
    known
        A masked array of the result's shape. Its unmasked voxels are kept exactly, and the rest join them.
    orientation
        Makes the layers follow a field of normals: `"concentric"`, `"cylindrical"` or `"waves"`, with any
        parameters as in `"waves:amplitude=8,wavelength=64"`; an array with a last axis of parts; a function
        from coordinates to parts; or a guide image, volume or `TensorField`.
    periodic
        False makes opposite faces unrelated, by cutting the result from a larger one.
    straighten
        Whether a layered exemplar that is tilted by over 10 degrees is turned level first.
    channel_axis
        The axis of an array's colour channels. In the result it is the first if it was, else the last.
    threads
        By default, one per core.
    memory
        Refuse the job if it needs more than this, in bytes or as in "4GB". `synthesize_zarr` makes larger ones.
    progress
        Called with a `Progress` after each sweep. An exception raised in it stops the job.

    Returns
    -------
    An array in the exemplar's dtype, holding only values that the exemplar has.

    Raises
    ------
    ValueError
        For bad input, or a job too big for memory, before any work.
    """
    if seed is not None:
        as_seed(seed)
    synthesizer = Synthesizer(
        exemplar,
        shape,
        symmetry=symmetry,
        method=method,
        segmented=segmented,
        fractions=fractions,
        known=known,
        orientation=orientation,
        periodic=periodic,
        straighten=straighten,
        channel_axis=channel_axis,
        threads=threads,
        memory=memory,
    )
    return synthesizer.sample(seed, progress=progress)


def synthesize_tensors(
    exemplar: Exemplar,
    shape: int | Sequence[int] = 128,
    *,
    method: str | Structure = "structure",
    seed: int | None = None,
    **options: Any,
) -> TensorField:
    """The first stage of `Structure` alone: a new field of structure tensors, in units of the exemplar's variance.

    The other arguments are those of `Synthesizer`. For the second stage, pass the field to `synthesize` as
    `orientation`, with method "structure".
    """
    if not isinstance(structure := as_method(method), Structure):
        raise ValueError(f"only method structure makes tensors, not {structure.name}")
    synthesizer = Synthesizer(exemplar, shape, method=structure, **options)
    problem, job = synthesizer._problem, Job(machine.start_workers(options.get("threads")), as_seed(seed))
    variance = problem.main.reshape(problem.channels, -1).var(1).sum()
    return TensorField(structure._tensors(problem, job)[tuple(map(slice, synthesizer.shape))] / variance)
