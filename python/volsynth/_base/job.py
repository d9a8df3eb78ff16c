"""One run of a method: its threads, random streams and progress."""

import hashlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from .. import _kernels


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback receives after each sweep.

    Parameters
    ----------
    fraction
        The share of the work that is done. It rises to 1.
    stage
        The part of the job, such as "level 2 of 3".
    errors
        What the method minimises, by name. Values can be compared only within one stage.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> history = []
    >>> volume = vs.synthesize(image, 16, seed=0, progress=history.append)
    >>> history[-1].fraction
    1.0
    """

    fraction: float
    stage: str
    errors: Mapping[str, float]


@dataclass(frozen=True)
class Job:
    workers: _kernels.Workers
    seed: int
    callback: Callable[[Progress], object] | None = None
    span: tuple[float, float] = (0.0, 1.0)
    """The part of the whole job's progress that this stage fills."""
    stream: tuple[int | str, ...] = ()
    """Sets its random draws apart from those of the job's other parts."""

    def part(self, start: float, end: float) -> "Job":
        low, high = self.span
        return replace(self, span=(low + start * (high - low), low + end * (high - low)))

    def parts(self, shapes: Sequence[tuple[int, ...]]) -> list["Job"]:
        """One stage for each shape, as long as its number of voxels."""
        ends = [0, *itertools.accumulate(map(math.prod, shapes))]
        return [self.part(start / ends[-1], end / ends[-1]) for start, end in itertools.pairwise(ends)]

    def key(self, *path: int | str) -> int:
        """The 64-bit key of the random stream named by `path`."""
        name = repr((self.seed, *self.stream, *path)).encode()
        return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little")

    def report(self, fraction: float, stage: str, **errors: float) -> None:
        if self.callback is not None:
            self.callback(Progress(self.part(0, min(fraction, 1.0)).span[1], stage, errors))
