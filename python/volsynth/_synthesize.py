"""From an exemplar to a new image or volume."""

import dataclasses
import math
import numbers
import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from . import _checks, _machine, _material
from ._exemplar import channels_first
from ._grid import as_field, field_shape
from ._image import Image
from ._job import Job, Progress
from ._known import Known
from ._messages import dimensions, note
from ._methods import as_method
from ._methods.structure import Structure
from ._orientation import Normals, as_orientation
from ._parametric.statistics import Statistics
from ._record import new_record
from ._settings import Method
from ._types import Array, Floats, Shape
from .analysis._tensors import TensorField

Exemplar = ArrayLike | Image | Statistics | Mapping[str, ArrayLike | Image]

Oriented = str | ArrayLike | Image | TensorField | Normals

# A period shorter than a patch cannot hold the texture, so such an axis is cut from a longer one.
_SHORTEST_PERIOD, _STAND_IN_PERIOD = 8, 32
_FIXED_BYTES = 100_000_000
_MINUTES_WORTH_A_WARNING = 10
_LARGEST_SEED = 2**63 - 1


class Synthesizer:
    """One exemplar, analysed once, for any number of results. The arguments are those of `synthesize`.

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
    ) -> None:
        self.shape, self.method, self._threads = as_shape(shape), as_method(method), threads
        workers = _machine.start_workers(threads)
        self._periodic = _checks.flag("periodic", periodic)
        self._period = tuple(_period(length, self._periodic) for length in self.shape)
        grid, count = field_shape(self._period), len(self.shape)
        oriented = None if orientation is None else as_orientation(orientation, self.shape, self._period)
        self._orientation_name = orientation if isinstance(orientation, str) else None
        turns = oriented is not None and not (oriented.is_tensor_field and "a tensor field" in self.method._takes)
        if turns:
            _material.require(self.method, f"an orientation in {count}D", True)
            if symmetry == "isotropic":
                raise ValueError(
                    "an orientation bends layers, and symmetry=isotropic has none; leave the symmetry at auto"
                )
            symmetry = "layered" if count == 3 else symmetry
        if isinstance(exemplar, Statistics):
            self.method = _material.method_for(exemplar, self.method)
            _material.require(self.method, "phases", bool(segmented) or fractions is not None)
            _material.require(self.method, "colour", channel_axis is not None)
            material = _material.from_statistics(exemplar, grid, count, symmetry)
        else:
            material = _material.from_images(
                exemplar,
                grid,
                count,
                self.method,
                symmetry=symmetry,
                segmented=segmented,
                fractions=fractions,
                straighten=straighten,
                channel_axis=channel_axis,
            )
        _material.require(self.method, "known voxels", known is not None)
        problem, self._sample, self._tones, self._phases = (
            material.problem,
            material.sample,
            material.tones,
            material.phases,
        )
        if turns and len(problem.distinct) > 1:
            raise ValueError("an orientation takes one layered exemplar, not several views")
        problem = dataclasses.replace(problem, orientation=oriented)
        self.symmetry, self.exemplar, self.pixel_size = problem.symmetry, material.exemplar, self._sample.pixel_size
        self._channel_axis = self._sample.channel_axis and (0 if channel_axis in (0, -3) else -1)

        per_voxel = self.method._bytes_per_voxel(problem) + self._sample.data[0, 0].nbytes
        per_voxel += (known is not None) * (50 if self._phases else 16 * problem.channels)
        needed = _FIXED_BYTES + math.prod(self._period) * math.ceil(per_voxel)
        _machine.require_memory(needed, f"a {dimensions(self.shape)} result", "ask for a smaller shape")

        seconds, way_out = self.method._cost(problem)
        if (minutes := seconds / min(workers.threads, os.cpu_count() or 1) / 60) > _MINUTES_WORTH_A_WARNING:
            duration = f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"
            warnings.warn(
                f"this job will take roughly {duration}; to shorten it, use {way_out} or a smaller size", stacklevel=2
            )

        self._known = None if known is None else _as_known(known, self.shape, self._sample, self._channel_axis)
        if self._known is not None:
            placed, self._roll = self._place_known(*self._known).at_origin()
            origin = (self._roll[0], self._roll[2]) if count == 2 else (self._roll[2], *self._roll[:2])
            problem = dataclasses.replace(
                problem, known=placed, orientation=oriented and dataclasses.replace(oriented, origin=origin)
            )
        # The exemplar's patterns are those of level layers, so curved ones get only their fractions.
        pictures = {} if oriented else material.pictures
        self._patterns = self._phases.patterns(workers, pictures, problem.symmetries) if self._phases else []
        self._problem = problem
        self._sampler = self.method._analyse(problem, workers)

    def _place_known(self, values: Array, mask: Array) -> Known:
        encoded: Floats = self._phases.encode_known(values, mask) if self._phases else self._tones.encode(values)
        margins = [(0, period - length) for period, length in zip(self._period, self.shape, strict=True)]
        field = np.array([as_field(np.pad(channel, margins)) for channel in encoded], order="C")
        return Known(field, np.ascontiguousarray(as_field(np.pad(mask, margins))))

    def sample(self, seed: int | None = None, *, progress: Callable[[Progress], object] | None = None) -> Array:
        """One result. See `synthesize` for `seed` and `progress`."""
        if progress is not None and not callable(progress):
            raise ValueError(f"progress={progress!r} must be a function of one argument, or None")
        job = Job(_machine.start_workers(self._threads), as_seed(seed), progress)
        field = self._sampler(job.part(0, 0.5) if self._phases else job)
        if self._known is not None:
            field = np.roll(field, self._roll, (1, 2, 3))
        if self._phases:
            result = self._phases.decode(job.part(0.5, 1), field, self.shape, self._patterns, self._known)
        else:
            # A last histogram match would shift the new voxels against the known ones.
            match = self.method._ends_on_histogram and self._known is None
            result = self._tones.decode(job.workers, field, self.shape, match)
        if self._known is not None:
            np.copyto(result, np.moveaxis(self._known[0], 0, -1), where=self._known[1][..., None])
        result = result[..., 0] if self._channel_axis is None else np.moveaxis(result, -1, self._channel_axis)
        return np.ascontiguousarray(result)

    def record(self, seed: int) -> dict[str, Any]:
        """The version, seed and settings of `sample(seed)`, for `write` to store with it."""
        return new_record(
            seed=_checks.whole("seed", seed, 0, _LARGEST_SEED),
            size=list(self.shape),
            symmetry=self.symmetry,
            segmented=self._phases is not None,
            fractions=self._phases and self._phases.asked,
            orientation=self._orientation_name,
            periodic=self._periodic,
            method=self.method.name,
            settings=dataclasses.asdict(self.method),
        )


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
    problem, job = synthesizer._problem, Job(_machine.start_workers(options.get("threads")), as_seed(seed))
    variance = problem.main.reshape(problem.channels, -1).var(1).sum()
    return TensorField(structure._tensors(problem, job)[tuple(map(slice, synthesizer.shape))] / variance)


def as_seed(seed: int | None) -> int:
    if seed is None:
        seed = secrets.randbits(31)
        note(f"seed: {seed} (drawn; give it to repeat this result)")
    return _checks.whole("seed", seed, 0, _LARGEST_SEED)


def as_shape(shape: Any) -> Shape:
    lengths = (shape,) * 3 if isinstance(shape, numbers.Integral) else tuple(shape) if np.iterable(shape) else ()
    if len(lengths) not in (2, 3) or any(isinstance(n, bool) or not isinstance(n, numbers.Integral) for n in lengths):
        raise ValueError(f"shape={shape!r} must be a whole number for a cube, or two or three of them")
    if min(lengths) < 1:
        raise ValueError(f"shape={shape!r} must be positive along every axis")
    return tuple(int(length) for length in lengths)


def _period(length: int, periodic: bool) -> int:
    if not periodic:
        return (
            4 * int(fft.next_fast_len(math.ceil(max(length + 16, 1.2 * length, _STAND_IN_PERIOD) / 4), True))
            if length < 2**40
            else length
        )
    return length if length >= _SHORTEST_PERIOD else _STAND_IN_PERIOD


def _as_known(known: Any, shape: Shape, exemplar: Image, channel_axis: int | None) -> tuple[Array, Array] | None:
    """(channel, ...) values in the exemplar's dtype and where they hold; None if nothing is known."""
    if not np.ma.isMaskedArray(known):
        raise ValueError("known must be a numpy masked array, masked wherever voxels are to be made")
    channels = exemplar.shape[2:]
    expected = (*channels, *shape) if channel_axis == 0 else (*shape, *channels)
    if known.shape != expected:
        raise ValueError(f"known has shape {known.shape}, and the result {expected}; they must be the same")
    mask = ~channels_first(np.ma.getmaskarray(known), channel_axis, "mask").any(0)
    if mask.all():
        raise ValueError("known has no masked voxel, so there is nothing to make")
    if not mask.any():
        return None
    given = channels_first(known.filled(0), channel_axis, "known array")
    with np.errstate(invalid="ignore", over="ignore"):
        values = given.astype(exemplar.dtype)
    if (values != given).any():
        raise ValueError(
            f"known holds {given.dtype} values that the exemplar's {exemplar.dtype} cannot hold; convert them"
        )
    return values, np.asarray(mask)
