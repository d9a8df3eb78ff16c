"""One run of a method: its threads, random streams and progress."""

import hashlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from volsynth import _kernels
from .types import Array, Floats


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
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> history = []
    >>> volume = vs.synthesize(image, 16, seed=0, progress=history.append)
    >>> history[-1].fraction
    1.0
    """

    fraction: float
    stage: str
    errors: Mapping[str, float]

    def current(self) -> Array | None:
        """Make the result as it would be if the job stopped now. Call this inside the `progress` callback.

        It costs nothing unless it is called, and does not change the final result.

        Returns
        -------
        numpy.ndarray or None
            A new array with the result's shape and values; a coarse level is enlarged. It is None at stages that
            have no texture to show: the tensors of `Structure`, the pattern matching of phases, and jobs in blocks.

        Examples
        --------
        >>> import numpy as np
        >>> import volsynth as vs
        >>> image = vs.draw_sample("fringes", 48)
        >>> states = []
        >>> volume = vs.synthesize(image, 16, method="kopf", seed=0, progress=lambda p: states.append(p.current()))
        >>> np.array_equal(states[-1], volume)
        True
        """
        make = vars(self).get("_make_current", lambda: None)
        if make is None:
            raise ValueError("this sweep is over and its field is gone; call current() inside the progress callback")
        result: Array | None = make()
        return result


@dataclass(frozen=True)
class Job:
    """What a method needs besides its input: threads to run on, a seed, and somewhere to report progress."""

    workers: _kernels.Workers
    seed: int
    callback: Callable[[Progress], object] | None = None
    span: tuple[float, float] = (0.0, 1.0)
    """The part of the whole job's progress that this stage fills."""
    stream: tuple[int | str, ...] = ()
    """The name of this part's random stream, which keeps its random numbers apart from those of other parts."""
    preview: Callable[[Floats], Array] | None = None
    """Makes a result from the field of any level, which it leaves unchanged. `Progress.current` calls it."""

    def part(self, start: float, end: float) -> "Job":
        """The stage that fills the progress from `start` to `end`, both as shares of this one."""
        low, high = self.span
        return replace(self, span=(low + start * (high - low), low + end * (high - low)))

    def parts(self, shapes: Sequence[tuple[int, ...]]) -> list["Job"]:
        """One stage for each shape, with a share of the progress in proportion to its number of voxels."""
        ends = [0, *itertools.accumulate(map(math.prod, shapes))]
        return [self.part(start / ends[-1], end / ends[-1]) for start, end in itertools.pairwise(ends)]

    def key(self, *path: int | str) -> int:
        """The 64-bit key of the random stream named by `path`."""
        name = repr((self.seed, *self.stream, *path)).encode()
        return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little")

    def report(
        self, fraction: float, stage: str, field: Callable[[], Floats] | None = None, /, **errors: float
    ) -> None:
        """Report a finished sweep. `field` returns the current field, and is called only by `Progress.current`."""
        if self.callback is None:
            return
        progress, preview = Progress(self.part(0, min(fraction, 1.0)).span[1], stage, errors), self.preview
        if field and preview:
            vars(progress)["_make_current"] = lambda: preview(field())
        try:
            self.callback(progress)
        finally:
            # The next sweep overwrites the field, and a list of reports must not keep it in memory.
            if field and preview:
                vars(progress)["_make_current"] = None
