"""From an exemplar to a new image or volume."""

import dataclasses
import math
import numbers
import secrets
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _machine
from ._exemplar import as_picture
from ._grid import field_shape
from ._image import Image
from ._job import Job, Progress
from ._messages import dimensions, note
from ._methods import as_method
from ._problem import Problem
from ._record import new_record
from ._settings import Method, Sampler
from ._symmetry import SYMMETRIES, choose_symmetry
from ._tones import Tones
from ._types import Array, Shape

# A period shorter than a patch cannot hold the texture, so such an axis is cut from a longer one.
_SHORTEST_PERIOD, _STAND_IN_PERIOD = 8, 32
_FIXED_BYTES = 100_000_000
_LARGEST_SEED = 2**63 - 1


class Synthesizer:
    """One exemplar, analysed once, for any number of results. The arguments are those of `synthesize`.

    Attributes
    ----------
    shape, symmetry, method
        What will be made, with `"auto"` and names resolved. `symmetry` is None for a 2D result.
    """

    def __init__(
        self,
        exemplar: ArrayLike | Image,
        shape: int | Sequence[int] = 128,
        *,
        symmetry: str = "auto",
        method: str | Method = "optimize",
        channel_axis: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.shape = as_shape(shape)
        self.method = as_method(method)
        _checks.choice("symmetry", symmetry, SYMMETRIES)
        _machine.start_workers(threads)
        self._threads = threads
        picture = as_picture(exemplar, channel_axis)
        if channel_axis is None and isinstance(exemplar, Image):
            channel_axis = exemplar.channel_axis
        self._channel_axis = channel_axis if channel_axis is None else 0 if channel_axis in (0, -3) else -1
        self._tones = Tones([picture])
        working = self._tones.encode(picture)

        self._reason = None
        self.symmetry: str | None = symmetry
        if len(self.shape) == 2:
            self.symmetry = None
            if symmetry != "auto":
                note(f"symmetry={symmetry} has no bearing on a 2D result, which follows the exemplar as it is")
        elif symmetry == "auto":
            self.symmetry, self._reason = choose_symmetry(working)
        planes = {None: ["image"], "layered": ["xz", "yz"], "isotropic": ["xz", "yz", "xy"]}[self.symmetry]
        self._period = tuple(length if length >= _SHORTEST_PERIOD else _STAND_IN_PERIOD for length in self.shape)
        problem = Problem(dict.fromkeys(planes, working), field_shape(self._period), self.symmetry)

        per_voxel = self.method._bytes_per_voxel(problem) + picture.itemsize * len(picture)
        needed = _FIXED_BYTES + math.prod(self._period) * math.ceil(per_voxel)
        _machine.require_memory(needed, f"a {dimensions(self.shape)} result", "ask for a smaller shape")
        self._sampler: Sampler = self.method._analyse(problem, _machine.start_workers(threads))
        if self._reason:
            note(self._reason)

    def sample(self, seed: int | None = None, *, progress: Callable[[Progress], object] | None = None) -> Array:
        """One result. See `synthesize` for `seed` and `progress`."""
        if progress is not None and not callable(progress):
            raise ValueError(f"progress={progress!r} must be a function of one argument, or None")
        job = Job(_machine.start_workers(self._threads), as_seed(seed), progress)
        result = self._tones.decode(job.workers, self._sampler(job), self._period)
        result = result[tuple(slice(length) for length in self.shape)]
        result = result[..., 0] if self._channel_axis is None else np.moveaxis(result, -1, self._channel_axis)
        return np.ascontiguousarray(result)

    def record(self, seed: int) -> dict[str, Any]:
        """The version, seed and settings of `sample(seed)`, for `write` to store with it."""
        return new_record(
            seed=_checks.whole("seed", seed, 0, _LARGEST_SEED),
            size=list(self.shape),
            symmetry=self.symmetry,
            method=self.method.name,
            settings=dataclasses.asdict(self.method),
        )


def synthesize(
    exemplar: ArrayLike | Image,
    shape: int | Sequence[int] = 128,
    *,
    symmetry: str = "auto",
    method: str | Method = "optimize",
    seed: int | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Array:
    """Make a tileable volume or image of the material that `exemplar` shows.

    Parameters
    ----------
    exemplar
        A 2D image of at least 16 x 16 pixels, from `read` or as an array. It is never changed.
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
    channel_axis
        The axis of an array's colour channels. In the result it is the first if it was, else the last.
    threads
        By default, one per core.
    progress
        Called with a `Progress` after each sweep. An exception raised in it stops the job.

    Returns
    -------
    An array in the exemplar's dtype, with the exemplar's histogram.

    Raises
    ------
    ValueError
        For bad input, or a job too big for memory, before any work.
    """
    if seed is not None:
        as_seed(seed)
    synthesizer = Synthesizer(
        exemplar, shape, symmetry=symmetry, method=method, channel_axis=channel_axis, threads=threads
    )
    return synthesizer.sample(seed, progress=progress)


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
