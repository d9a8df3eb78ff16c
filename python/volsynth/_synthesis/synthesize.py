"""From an exemplar to a new image or volume."""

import copy
import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core import checks, machine
from volsynth._core.job import Job, Progress
from volsynth._core.messages import dimensions
from volsynth._core.types import Array, Floats
from volsynth._core.units import as_bytes
from volsynth.analysis._tensors import TensorField
from .arguments.known import as_known
from .encodings.base import BlockwiseEncoding
from .fields import pyramids
from .fields.grid import as_field, result_order
from .fields.known import Known
from .methods import as_method
from .methods.settings import Ability, Method, Sampler
from .methods.structure.method import Structure
from .recipe import ExemplarLike, MaskLike, OrientationLike, Recipe, as_seed

# The memory of the interpreter, its libraries and the exemplar's tables.
_FIXED_BYTES = 100_000_000
_MINUTES_WORTH_A_WARNING = 10


class Synthesizer:
    """One exemplar, analysed once, from which any number of results can be made.

    A synthesizer can be pickled, so `client.map(synthesizer.sample, seeds)` makes the results on a Dask cluster.

    Parameters
    ----------
    exemplar, shape, symmetry, method, mask, pool, graded, grains, segmented, fractions, known, orientation
        What to make, as for `synthesize`.
    periodic, straighten, channel_axis, threads, memory
        How to make it, as for `synthesize`.

    Attributes
    ----------
    shape : tuple of int
        The shape of each result, without its channels.
    method
        The method, with all its settings.
    symmetry : str or None
        "layered" or "isotropic". It is None for a 2D result, and when views are taken just as they are.
    exemplar : Image, list, dict or None
        The image that is imitated: without its data bar, with its background masked and its layers level. Pooled
        images come as a list, and views as a mapping. It is None if the synthesizer was made from `Statistics`.
    pixel_size : float or None
        The pixel size of the results, in metres, if it is known.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> synthesizer = vs.Synthesizer(image, 16)
    >>> [synthesizer.sample(seed).shape for seed in range(2)]
    [(16, 16, 16), (16, 16, 16)]
    """

    def __init__(
        self,
        exemplar: ExemplarLike,
        shape: int | Sequence[int] = 128,
        *,
        symmetry: str = "auto",
        method: str | Method = "optimize",
        mask: MaskLike | None = None,
        pool: bool | None = None,
        graded: bool = False,
        grains: bool | None = None,
        segmented: bool | None = None,
        fractions: Sequence[float] | None = None,
        known: ArrayLike | None = None,
        orientation: OrientationLike | None = None,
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
            mask=mask,
            pool=pool,
            graded=graded,
            grains=grains,
            segmented=segmented,
            fractions=fractions,
            orientation=orientation,
            periodic=periodic,
            straighten=straighten,
            channel_axis=channel_axis,
        )
        self.shape, self.method, self.exemplar = recipe.shape, recipe.method, recipe.exemplar.shown
        self.symmetry, self.pixel_size = recipe.problem.symmetry, recipe.exemplar.pixel_size
        self._channel_axis = recipe.exemplar.channel_axis and (0 if channel_axis in (0, -3) else -1)
        self.method._require(Ability.KNOWN, known is not None)
        if graded and known is not None:
            raise ValueError("graded does not combine with known voxels; use one of them")
        _check_size(recipe, known is not None, memory)
        _warn_if_long(recipe, workers.threads)
        self._problem = recipe.problem
        self._known = None if known is None else as_known(known, self.shape, recipe.exemplar, self._channel_axis)
        if self._known is not None:
            self._place_known(*self._known)
        self._sampler: Sampler | None = self.method._analyse(self._problem, workers)

    def _place_known(self, values: Array, mask: Array) -> None:
        """Put the known voxels into the problem, as a field of the whole period."""
        recipe = self._recipe
        encoded = recipe.encoding.encode_known(values, mask)
        margins = [(0, period - length) for period, length in zip(recipe.period, self.shape, strict=True)]
        field = np.array([as_field(np.pad(channel, margins)) for channel in encoded], order="C")
        placed, self._roll = Known(field, np.ascontiguousarray(as_field(np.pad(mask, margins)))).at_origin()
        oriented, origin = recipe.problem.orientation, result_order(self._roll, len(self.shape))
        oriented = oriented and dataclasses.replace(oriented, origin=origin)
        self._problem = dataclasses.replace(recipe.problem, known=placed, orientation=oriented)

    def __getstate__(self) -> dict[str, Any]:
        """The analysis is held in Rust objects, which cannot be pickled. A copy repeats it when it first samples."""
        return vars(self) | {"_sampler": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive as unaligned views of a message, and numpy sums those in another order.
        vars(self).update(copy.deepcopy(state))

    def sample(self, seed: int | None = None, *, progress: Callable[[Progress], object] | None = None) -> Array:
        """Make one result.

        Parameters
        ----------
        seed, progress
            As for `synthesize`.

        Returns
        -------
        numpy.ndarray
            The same array that `synthesize` gives for this seed.

        Examples
        --------
        >>> import numpy as np
        >>> import volsynth as vs
        >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
        >>> synthesizer = vs.Synthesizer(image, 16)
        >>> np.array_equal(synthesizer.sample(1), vs.synthesize(image, 16, seed=1))
        True
        """
        recipe = self._recipe
        job = Job(machine.start_workers(self._threads), as_seed(seed), checks.callback("progress", progress))
        self._sampler = self._sampler or self.method._analyse(self._problem, job.workers)
        decoding_starts = 1 - recipe.encoding.decoding_share
        field = self._sampler(dataclasses.replace(job.part(0, decoding_starts), preview=partial(self._preview, job)))
        return self._decode(job.part(decoding_starts, 1), field)

    def _preview(self, job: Job, field: Floats) -> Array:
        """The result that an unfinished field would give. The field may be of a coarser level."""
        shape = self._problem.shape
        whole = field.copy() if field.shape[1:] == shape else pyramids.enlarge(job.workers, field, shape)
        return self._decode(dataclasses.replace(job, callback=None), whole)

    def _decode(self, job: Job, field: Floats) -> Array:
        recipe = self._recipe
        if self._known is not None:
            field = np.roll(field, self._roll, (1, 2, 3))
        result = recipe.encoding.decode(job, field, self.shape, self._known)
        if self._known is not None:
            np.copyto(result, np.moveaxis(self._known[0], 0, -1), where=self._known[1][..., None])
        result = result[..., 0] if self._channel_axis is None else np.moveaxis(result, -1, self._channel_axis)
        return np.ascontiguousarray(result)

    def record(self, seed: int) -> dict[str, Any]:
        """Describe how `sample(seed)` is made, for `write` to store with the result.

        Parameters
        ----------
        seed
            The seed of the result.

        Returns
        -------
        dict
            The version of volsynth, the seed and all the settings.

        Examples
        --------
        >>> import numpy as np
        >>> import volsynth as vs
        >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
        >>> record = vs.Synthesizer(image, 16).record(5)
        >>> record["seed"], record["size"], record["method"]
        (5, [16, 16, 16], 'optimize')
        """
        return self._recipe.record(seed)


def _check_size(recipe: Recipe, has_known: bool, memory: int | str | None) -> None:
    per_voxel = (
        recipe.method._bytes_per_voxel(recipe.problem) + recipe.exemplar.channels * recipe.exemplar.dtype.itemsize
    )
    per_voxel = max(per_voxel, recipe.encoding.decoding_bytes_per_voxel)
    per_voxel += has_known * recipe.encoding.known_bytes_per_voxel()
    needed = _FIXED_BYTES + math.prod(recipe.period) * math.ceil(per_voxel)
    with_what = "" if Ability.BLOCKS in recipe.method._takes else " with method optimize"
    blockwise = f", or make it block by block{with_what}: -o NAME.zarr (synthesize_zarr in Python)"
    way_out = "ask for a smaller shape" + (
        blockwise if isinstance(recipe.encoding, BlockwiseEncoding) and not has_known else ""
    )
    limit = None if memory is None else as_bytes("memory", memory)
    machine.require_memory(needed, f"a {dimensions(recipe.shape)} result", way_out, limit)


def _warn_if_long(recipe: Recipe, threads: int) -> None:
    seconds, way_out = recipe.method._cost(recipe.problem)
    if (minutes := seconds / min(threads, os.cpu_count() or 1) / 60) > _MINUTES_WORTH_A_WARNING:
        duration = f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"
        message = f"this job will take roughly {duration}; to shorten it, use {way_out} or a smaller size"
        warnings.warn(message, stacklevel=3)


def synthesize(
    exemplar: ExemplarLike,
    shape: int | Sequence[int] = 128,
    *,
    symmetry: str = "auto",
    method: str | Method = "optimize",
    seed: int | None = None,
    mask: MaskLike | None = None,
    pool: bool | None = None,
    graded: bool = False,
    grains: bool | None = None,
    segmented: bool | None = None,
    fractions: Sequence[float] | None = None,
    known: ArrayLike | None = None,
    orientation: OrientationLike | None = None,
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
        Or a list of images of one material, of any sizes, which are pooled; or a mapping from `"xy"`, `"xz"` and
        `"yz"` to two or three views, each an image or a list; or saved `Statistics`; or a 3D volume.
    shape
        An int for a cube, (y, x) for an image, (z, y, x) for a volume.
    symmetry
        What is assumed of the third dimension. `"layered"`: every section that contains z looks like the
        exemplar, whose rows are stacked along z. `"isotropic"`: every section does. `"auto"` chooses from
        the exemplar's orientations, and says which in the `volsynth` log.
    method
        A method's or a preset's name, or a method's settings, such as `Optimize(iterations=8)`.
    seed
        Within one version of volsynth a seed repeats its bytes, on any number of threads. With None a seed
        is drawn and logged.
    mask
        True where the exemplar shows material: an array, or a list or mapping of arrays like the exemplar. Without
        one, background such as a margin, the outside of a core or a scale bar is found and left out; `"none"` keeps
        it. NaN, transparent pixels and the masked part of a masked array are always left out.
    pool
        Whether the pages of a stack are separate pictures, and not depth. By default they are if they are unrelated,
        or fewer than 16.
    graded
        Whether to keep the exemplar's trend down its rows, stretched over the result's first axis. The two faces
        across that axis then do not join.
    grains
        Whether the exemplar shows a polycrystal: as ids, flat colours, or drawn or etched boundaries. By default only
        maps of ids and EBSD maps do. `GrainTable` gives the result's grains their orientations.
    segmented
        Whether the values are labels of phases. By default they are if there are at most eight; up to
        sixteen can be declared. Labels that JPEG or resizing has smeared are restored, unless this is False.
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
        How many threads to use. By default there is one for each core.
    memory
        Refuse the job if it needs more than this, in bytes or as in "4GB". `synthesize_zarr` makes larger ones.
    progress
        Called with a `Progress` after each sweep. An exception raised in it stops the job.

    Returns
    -------
    numpy.ndarray
        The result, in the exemplar's dtype. It holds only values that the exemplar has. A polycrystal holds ids from 1
        instead, as uint16 or uint32, and each is one connected grain.

    Raises
    ------
    ValueError
        For bad input, or a job too big for memory, before any work.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> volume = vs.synthesize(image, (16, 20, 24), seed=0)
    >>> volume.shape, volume.dtype
    ((16, 20, 24), dtype('uint8'))

    A segmented image gives phases, in other fractions if they are asked for:

    >>> pores = vs.synthesize(image > 127, 16, fractions=[0.7, 0.3], seed=0)
    >>> round(float(pores.mean()), 1)
    0.3
    """
    if seed is not None:
        as_seed(seed)
    synthesizer = Synthesizer(
        exemplar,
        shape,
        symmetry=symmetry,
        method=method,
        mask=mask,
        pool=pool,
        graded=graded,
        grains=grains,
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
    exemplar: ExemplarLike,
    shape: int | Sequence[int] = 128,
    *,
    method: str | Structure = "structure",
    seed: int | None = None,
    **options: Any,
) -> TensorField:
    """Make a new field of structure tensors like the exemplar's: the first stage of `Structure` alone.

    For the second stage, pass the field to `synthesize` as `orientation`, with method "structure".

    Parameters
    ----------
    exemplar, shape, seed
        As for `synthesize`.
    method
        "structure", or a `Structure` with its settings.
    **options
        Any other arguments of `Synthesizer`.

    Returns
    -------
    analysis.TensorField
        One tensor for each pixel or voxel, in units of the exemplar's variance.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> vs.synthesize_tensors(image, (16, 20), seed=0).tensors.shape
    (16, 20, 2, 2)
    """
    if not isinstance(structure := as_method(method), Structure):
        raise ValueError(f"only method structure makes tensors, not {structure.name}")
    options.setdefault("grains", False)
    synthesizer = Synthesizer(exemplar, shape, method=structure._for_tensors_alone(), **options)
    problem, job = synthesizer._problem, Job(machine.start_workers(options.get("threads")), as_seed(seed))
    variance = problem.main.pixels().var(1).sum()
    return TensorField(structure._tensors(problem, job)[tuple(map(slice, synthesizer.shape))] / variance)
