"""The default method: patch search and voting, held to the exemplar's spectrum and histogram."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from volsynth import _kernels
from volsynth._core.checks import choice, flag, real, whole
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.job import Job
from volsynth._core.types import Floats
from ...encodings.base import Needs
from ...fields import pyramids
from ...fields.problem import Problem
from ...starts.choice import STARTS, Start, choose_starts
from ..settings import Ability, Analysis, Method, setting
from .foil import FoilFit, FoilLevel
from .level import Level
from .pyramid import Pyramid, pyramid
from .tape import Tape


@dataclass(frozen=True, kw_only=True)
class Optimize(Method):
    """Make every 8 x 8 patch of every section like one of the exemplar's, and keep its statistics.

    Parameters
    ----------
    levels : int, optional
        The number of pyramid levels, each half the size of the next. More carry larger shapes. From noise the
        default is three, or more when the exemplar's features are large; from bodies it is one or two.
    iterations : int, optional
        The number of sweeps on the finest level; coarser ones get up to three times as many. Time grows in
        proportion. By default each level is swept until its patch error has settled. Try 3 for a quick look.
    diversity : float, optional
        How fast the penalty on overused patches rises. At 0 the most regular part of the exemplar takes over, and
        fringes come out too long. The default runs from 0.5 for particles to 1.15 for layers, and is 0.25
        for curved layers.
    spectrum : bool
        Whether to filter back to the exemplar's spectrum between sweeps. Without it the result is softer.
        A start from lamellae turns it off.
    start : str
        What the sweeps start from: "auto", "noise", "spheres", "polyhedra", "cells", "spheroids", "fibres",
        "bundles", "webs", "lamellae" or "blobs". Sections alone cannot make beads round, plates flat or fibres long,
        but drawn bodies keep their form. "auto" fits every kind, takes the one whose sections are most like the
        exemplar's, and says so in the `volsynth` log. With a thickness, "auto" fits flat stacks of layers.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> method = vs.Optimize(iterations=3)
    >>> vs.synthesize(image, (12, 12, 12), method=method, seed=0).shape
    (12, 12, 12)
    """

    name = "optimize"
    _takes = frozenset(Ability) - {Ability.TENSOR_FIELD, Ability.STATISTICS}
    _needs = Needs(match_histogram=True, depth=True)

    levels: int | None = setting(None, whole, 1, 8)
    iterations: int | None = setting(None, whole, 1, 1000)
    diversity: float | None = setting(None, real, 0, 2)
    spectrum: bool = setting(True, flag)
    start: str = setting("auto", choice, STARTS)

    def _bytes_per_voxel(self, problem: Problem) -> float:
        return (
            6.5 * problem.channels
            + 10
            + 4 * (problem.labels is not None)
            + (problem.orientation is not None) * 14
            + (problem.known is not None) * 12
            + (4 + 60 / problem.foil.thickness if problem.foil else 0)
        )

    def _cost(self, problem: Problem) -> tuple[float, str]:
        return 1e-7 * math.prod(problem.shape) * (self.iterations or 8) * problem.channels, "fewer iterations"

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Analysis:
        starts = self._starts(problem, workers)
        return self._analyse_from(starts[0], problem, workers)._replace(starts=starts)

    def _analyse_from(self, start: Start, problem: Problem, workers: _kernels.Workers) -> Analysis:
        levels = self._pyramid(problem, start, workers)
        # Much of a level's analysis is serial, so levels are analysed side by side, the largest first.
        with ThreadPoolExecutor(min(workers.threads, len(levels.problems))) as pool:
            found = pool.map(lambda index: self._level(levels, index, workers), range(len(levels.problems))[::-1])
            return Analysis(partial(sample, list(found)[::-1]), self._chosen(levels))

    def _pyramid(self, problem: Problem, start: Start, workers: _kernels.Workers) -> Pyramid:
        if problem.foil:
            return Pyramid([problem], start, None, [0], FoilFit.of(problem, self.start == "auto", Job(workers, 0)))
        return pyramid(problem, self.levels, start)

    def _idle_settings(self, problem: Problem) -> dict[str, str]:
        return self._changed("with a thickness", "levels", "spectrum") if problem.foil else {}

    def _starts(self, problem: Problem, workers: _kernels.Workers) -> list[Start]:
        if problem.foil:
            refuse_clashes({Use.THICKNESS: True, Use.BODY_START: self.start not in ("auto", "noise")})
            return [Start()]
        # A user who sets `levels` wants the coarse ones swept, and bodies would be too small to draw there.
        start = "noise" if self.start == "auto" and self.levels else self.start
        # The fit must not depend on the seed, since all seeds share it.
        return choose_starts(problem, start, Job(workers, 0, None))

    def _chosen(self, levels: Pyramid) -> dict[str, Any]:
        if levels.foil and (stacks := levels.foil.stacks):
            return {"start": "stacks", "stack_size": round(stacks.size, 1)}
        if levels.foil:
            return {"start": "noise"}
        chosen = {"start": levels.start.name, "levels": len(levels.problems)}
        return chosen | ({} if levels.takes_filter else {"spectrum": False})

    def _level(self, levels: Pyramid, index: int, workers: _kernels.Workers) -> Level | FoilLevel:
        if levels.foil:
            return FoilLevel(levels.problems[0], levels.foil, workers, self.iterations, self.diversity)
        return Level(levels, index, workers, self.iterations, self.diversity, self.spectrum)


def sample(levels: list[Level | FoilLevel], job: Job, tape: Tape | None = None) -> Floats:
    """One field, coarse to fine. What the last level fits goes on the `tape`."""
    total, done = sum(level.cost for level in levels), 0
    field = levels[0].start(job)
    for level in levels:
        if level.index > 0:
            field = pyramids.enlarge(job.workers, field, level.shape)
        for error, share in level.refine(job, field, tape=tape if level is levels[-1] else None):
            stage = f"level {level.index + 1} of {len(levels)}"
            job.report((done + share * level.cost) / total, stage, field.view, patches=error)
        done += level.cost
    return field
