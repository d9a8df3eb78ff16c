"""The default method: patch search and voting, held to the exemplar's spectrum and histogram."""

import math
from dataclasses import dataclass
from functools import partial

from ... import _kernels
from ..._base.checks import flag, real, whole
from ..._base.job import Job
from ..._base.types import Floats
from ..._encodings.base import Needs
from ..._fields import pyramids
from ..._fields.problem import Problem
from ..settings import Ability, Method, Sampler, setting
from .level import Level
from .pyramid import pyramid
from .tape import Tape


@dataclass(frozen=True, kw_only=True)
class Optimize(Method):
    """Make every 8 x 8 patch of every section like one of the exemplar's, and keep its statistics.

    Parameters
    ----------
    levels
        Pyramid levels, each half the size of the next. More carry larger shapes. By default three,
        and more when the exemplar's features are large.
    iterations
        Sweeps on the finest level; coarser ones get up to three times as many. Time grows in
        step. Start from the default, and try 3 for a quick look.
    diversity
        How fast overused patches get dear. At 0 the most regular part of the exemplar takes over, and
        fringes come out too long. By default 1.1 or 1.2 for a layered volume, 0.25 for curved layers,
        else 0.5.
    spectrum
        Whether to filter back to the exemplar's spectrum between sweeps. Without it the result is softer.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> method = vs.Optimize(iterations=3)
    >>> vs.synthesize(image, (12, 12, 12), method=method, seed=0).shape
    (12, 12, 12)
    """

    name = "optimize"
    _takes = frozenset(
        {
            Ability.COLOUR,
            Ability.VIEWS,
            Ability.PHASES,
            Ability.KNOWN,
            Ability.VOLUME,
            Ability.ORIENTATION_2D,
            Ability.ORIENTATION_3D,
            Ability.BLOCKS,
        }
    )
    _needs = Needs(match_histogram=True)

    levels: int | None = setting(None, whole, 1, 8)
    iterations: int = setting(7, whole, 1, 1000)
    diversity: float | None = setting(None, real, 0, 2)
    spectrum: bool = setting(True, flag)

    def _bytes_per_voxel(self, problem: Problem) -> float:
        return 6.5 * problem.channels + 10 + (problem.orientation is not None) * 14 + (problem.known is not None) * 12

    def _cost(self, problem: Problem) -> tuple[float, str]:
        return 1e-7 * math.prod(problem.shape) * self.iterations * problem.channels, "fewer iterations"

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Sampler:
        problems = self._pyramid(problem)
        return partial(sample, [self._level(problems, index, workers) for index in range(len(problems))])

    def _pyramid(self, problem: Problem) -> list[Problem]:
        return pyramid(problem, self.levels)

    def _level(self, problems: list[Problem], index: int, workers: _kernels.Workers) -> Level:
        return Level(problems, index, workers, self.iterations, self.diversity, self.spectrum)


def sample(levels: list[Level], job: Job, tape: Tape | None = None) -> Floats:
    """One field, coarse to fine. What the last level fits goes on the `tape`."""
    total, done = sum(level.sweeps * level.cost for level in levels), 0
    field = levels[0].noise(job)
    for level in levels:
        if level.index > 0:
            field = pyramids.enlarge(job.workers, field, level.shape)
        for error in level.refine(job, field, tape=tape if level is levels[-1] else None):
            done += level.cost
            job.report(done / total, f"level {level.index + 1} of {len(levels)}", patches=error)
    return field
