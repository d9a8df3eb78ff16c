"""Maximum-likelihood synthesis with a non-parametric Markov field (Urs 2013, chapter 4)."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from volsynth import _kernels
from volsynth._core.checks import choice, flag, odd, real, whole
from volsynth._core.job import Job
from volsynth._core.offsets import neighbours
from volsynth._core.types import Array, Floats
from volsynth._exemplar.picture import sorted_channels
from volsynth.analysis._density import silverman
from ..fields import histograms, pyramids, sites
from ..fields.grid import PLANES, Step
from ..fields.problem import Problem
from ..fields.windows import repeated
from .settings import ONE_LEVEL, ONE_VIEW, Ability, Analysis, Method, setting

RULES = ("product", "min", "max", "least-likely", "most-likely", "mean", "weighted-mean")
# Annealing goes geometrically between these temperatures as the sites cool.
_HOT, _COLD = 1.0, 0.002
# Voxels begin at these temperatures if the start is better than white noise, or if they are copied from the coarser
# level. At a temperature of 1 a voxel's neighbours ignore it, so its value would be wasted.
_WARM, _COPIED = 0.1, 0.25

Views = list[tuple[_kernels.Parzen, list[Step]]]


@dataclass(frozen=True, kw_only=True)
class Likelihood(Method):
    """Give each voxel a grey level that is likely, given its neighbours in every view.

    This is the method of Urs, Da Costa and Germain, "Synthèse de textures volumiques basée sur la vraisemblance de
    patches". Each voxel has a temperature, which says how little it is trusted and falls as the sweeps go on.

    Parameters
    ----------
    window, order
        The neighbourhood: a square of this side (9 by default), or the sites with `0 < |r|^2 <= order`.
    levels
        The number of pyramid levels, each with every second pixel of the next. The default is as for `Kopf`.
    grey_levels
        The exemplar is reduced to this many grey levels.
    bandwidth
        The width of the kernel that estimates the density, as a multiple of Silverman's rule. A smaller one copies
        the exemplar more closely.
    samples
        The most neighbourhoods of the exemplar that the density sums over. The time is proportional to it.
    rule
        How the views are combined. "product", "min" and "max" maximise that function of their densities. The others
        take the views' own choices: the "least-likely" or "most-likely" view's, or their "mean" or "weighted-mean".
    relaxation
        "icm" takes the mode; "gibbs" and "metropolis" draw from the density; "annealing" goes from one to the other.
    histogram
        Whether each sweep ends by restoring the exemplar's histogram. Without it the grey range collapses.
    cooling
        The negative rate at which a site's temperature falls below its neighbours' mean.
    stop
        A level ends when the sum of its voxels' temperatures has fallen by this fraction.
    iterations
        The most sweeps on a level, should it not cool first.
    upsampling
        "8/8" copies a voxel to all its children; "1/8" to one, and the rest start as noise.
    revisit
        Whether voxels inherited from the level above may still change.
    start, scan
        As for `Kopf`.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> method = vs.Likelihood(window=5, samples=128)
    >>> vs.synthesize(image, (12, 12, 12), method=method, seed=0).shape
    (12, 12, 12)
    """

    name = "likelihood"
    _takes = frozenset({Ability.VIEWS})

    window: int | None = setting(None, odd, 3, 17)
    order: int | None = setting(None, whole, 1, 80)
    levels: int | None = setting(None, whole, 1, 8)
    grey_levels: int = setting(32, whole, 2, 256)
    bandwidth: float = setting(1.0, real, 0.01, 100)
    samples: int = setting(2048, whole, 64)
    rule: str = setting("product", choice, RULES)
    relaxation: str = setting("icm", choice, ("icm", "gibbs", "metropolis", "annealing"))
    histogram: bool = setting(True, flag)
    cooling: float = setting(-3.0, real, -1000, -0.01)
    stop: float = setting(0.95, real, 0.01, 1)
    iterations: int = setting(100, whole, 1, 10_000)
    upsampling: str = setting("8/8", choice, ("8/8", "1/8"))
    revisit: bool = setting(True, flag)
    start: str = setting("spectrum", choice, sites.STARTS)
    scan: str = setting("random", choice, sites.SCANS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window and self.order:
            raise ValueError(f"window={self.window} and order={self.order} both name the neighbourhood; give one")

    def _neighbours(self) -> Array:
        return neighbours(self.window or (None if self.order else 9), self.order)

    def _side(self) -> int:
        return 2 * int(self._neighbours().max()) + 1

    def _level_count(self, problem: Problem) -> int:
        return pyramids.choose_levels(problem, self.levels, self._side(), sites.levels_wanted(problem, self.start))

    def _idle_settings(self, problem: Problem) -> dict[str, str]:
        idle = self._changed(ONE_VIEW, "rule") if problem.is_image else {}
        return idle | (self._changed(ONE_LEVEL, "upsampling", "revisit") if self._level_count(problem) == 1 else {})

    def _bytes_per_voxel(self, problem: Problem) -> float:
        return 22

    def _cost(self, problem: Problem) -> tuple[float, str]:
        samples = min(self.samples, problem.main.area)
        each = samples * (len(self._neighbours()) + 20) * 2.5e-11 + self.grey_levels**2 * 1e-10
        seconds = 1.2 * math.prod(problem.shape) * len(problem.planes) * min(self.iterations, 7) * each
        return seconds, f"samples={max(min(samples // 4, 2048), 64)}, a smaller window"

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Analysis:
        offsets, side = self._neighbours(), self._side()
        levels = pyramids.pyramid(problem, self._level_count(problem), blur=0)
        views = []
        for level in levels:
            densities = [self._parzen(picture.whole(), offsets, side) for picture in level.pictures]
            steps = {plane: [PLANES[plane].step(*offset) for offset in offsets] for plane in level.planes}
            views.append([(densities[index], steps[plane]) for plane, index in level.planes.items()])
        return Analysis(partial(self._sample, levels, views))

    def _parzen(self, picture: Floats, offsets: Array, side: int) -> _kernels.Parzen:
        grey = sites.to_levels(picture, self.grey_levels)
        count = min((grey.shape[1] - side + 1) * (grey.shape[2] - side + 1), self.samples)
        bandwidth = self.bandwidth * silverman(max(float(grey.std()), 0.1), count, len(offsets) + 1)
        return _kernels.Parzen(grey, self.grey_levels, offsets.tolist(), bandwidth, min(self.samples, 8 * grey.size))

    def _power(self, cooled: float) -> float | None:
        """The power to which the density is raised before a grey level is drawn from it; None for Metropolis."""
        annealing: float = 1 / (_HOT * (_COLD / _HOT) ** cooled)
        return {"icm": math.inf, "gibbs": 1.0, "metropolis": None, "annealing": annealing}[self.relaxation]

    def _sample(self, levels: list[Problem], views: list[Views], job: Job) -> Floats:
        count, inherited = self.grey_levels, (slice(None, None, 2),) * 3
        grey = sites.to_levels(sites.starting_field(job.workers, levels[0], self.start, job.key("start"))[0], count)
        for index, (level, part) in enumerate(zip(levels, job.parts([level.shape for level in levels]), strict=True)):
            temperatures = np.full(level.shape, 1 if index > 0 or self.start == "noise" else _WARM, np.float32)
            if index > 0:
                above = grey
                if self.upsampling == "8/8":
                    grey = repeated(above[None], level.shape)[0]
                    temperatures[...] = _COPIED
                else:
                    grey = sites.to_levels(
                        sites.starting_field(job.workers, level, "noise", job.key("noise", index))[0], count
                    )
                grey[inherited], temperatures[inherited] = above, 0
            relaxation = _kernels.Relaxation(
                views[index], self.rule, self.cooling, self.revisit and index > 0, self.scan
            )
            ordered = sites.to_levels(sorted_channels(level.pictures)[0], count)
            heat, cooled = float(temperatures.sum(dtype=np.float64)), 0.0
            for sweep in range(self.iterations):
                surprise = relaxation.sweep(job.workers, grey, temperatures, self._power(cooled), job.key(index, sweep))
                if self.histogram:
                    grey = histograms.match_levels(grey, ordered, job.key("histogram", index, sweep))
                    if index > 0 and not self.revisit:
                        grey[inherited] = above
                left = float(temperatures.sum(dtype=np.float64)) / (heat or 1)
                cooled = max((1 - left) / self.stop, (sweep + 1) / self.iterations)
                field = partial(sites.from_levels, grey[None], count)
                part.report(cooled, f"level {index + 1} of {len(levels)}", field, surprise=surprise, temperature=left)
                if cooled >= 1:
                    break
        return sites.from_levels(grey[None], count)
