"""Synthesis by neighbourhood search: one engine, and three published choices of its parts (Urs 2013, chapter 3)."""

import inspect
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from volsynth import _kernels
from volsynth._core.checks import choice, flag, odd, real, whole
from volsynth._core.job import Job
from volsynth._core.types import Floats
from volsynth._exemplar.working import TOP
from ..fields import histograms, pyramids, sites
from ..fields.problem import Problem
from ..fields.windows import Window, as_bytes, repeated
from .settings import ONE_LEVEL, ONE_VIEW, Ability, Analysis, Method, setting

# The width, in pixels, of the Gaussian blur before a pyramid level is halved.
BLUR = 0.8


def check_causal(causal: bool, scan: str) -> None:
    if causal and scan != "raster":
        raise ValueError(f"a causal window holds what a raster scan has passed; use scan=raster, not {scan}")


@dataclass(frozen=True, kw_only=True)
class NeighbourhoodSearch(Method):
    """Each voxel combines the centre values of the exemplar's best-matching neighbourhoods, one for each view.

    Parameters
    ----------
    window
        The side of a neighbourhood. Larger keeps larger shapes and makes the result more regular.
    parent_window
        The side of the neighbourhood on the next coarser level; 0 for none. By default about half the window.
    levels
        The number of pyramid levels. By default three; from a "spectrum" start, as few as the features allow.
    iterations
        Sweeps on each level. More make the result cleaner and more regular.
    scan
        The order in which voxels are visited: "random", "raster", "z-curve" or "hilbert".
    causal
        Whether a window holds only the sites before its centre. It needs scan="raster", and runs on one core.
    start
        White "noise" with the exemplar's histogram, the same with "patches" pasted in, or noise with its "spectrum".
    search
        "tsvq", "pca" or "exhaustive". Each is slower than the one before, and finds the exact match more often.
    grey_levels
        Reduce each channel to this many levels.
    exponent
        The power of the distance in the energy (the papers' r). At 2 the views count alike; a lower one favours
        the view that matches best. An image has only one view.
    repeats
        The most times that a voxel is searched again with its new value, until its matches stop changing.
    grey_histogram, index_histogram, position_histogram
        How strongly overused grey levels, neighbourhoods and pixels are avoided; 0 for not at all. The index
        histogram needs several `candidates`, and the position histogram several views.
    slice_histogram
        Whether grey levels are counted in the slice that a view sees, as in Urs's thesis, or in the whole volume.
    candidates
        How many similar neighbourhoods (a k-coherence set) the index histogram may choose from.
    discrete
        Whether to take the match nearest to the weighted mean, so that no new grey level arises.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> method = vs.NAME(window=5, iterations=1)
    >>> vs.synthesize(image, (12, 12, 12), method=method, seed=0).shape
    (12, 12, 12)
    """

    _takes = frozenset({Ability.COLOUR, Ability.VIEWS, Ability.POOLED, Ability.MASKS})

    window: int = setting(9, odd, 3, 31)
    parent_window: int | None = setting(None, whole, 0, 15)
    levels: int | None = setting(None, whole, 1, 8)
    iterations: int = setting(10, whole, 1, 1000)
    scan: str = setting("random", choice, sites.SCANS)
    causal: bool = setting(False, flag)
    start: str = setting("noise", choice, sites.STARTS)
    search: str = setting("tsvq", choice, ("tsvq", "pca", "exhaustive"))
    grey_levels: int | None = setting(None, whole, 2, 256)
    exponent: float = setting(2.0, real, 0.1, 2)
    repeats: int = setting(0, whole, 0, 20)
    grey_histogram: float = setting(0.0, real, 0, 1e4)
    slice_histogram: bool = setting(False, flag)
    index_histogram: float = setting(0.0, real, 0, 1e4)
    position_histogram: float = setting(0.0, real, 0, 1e4)
    candidates: int = setting(1, whole, 1, 64)
    discrete: bool = setting(False, flag)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parent_window:
            odd("parent_window", self.parent_window, 1, self.window)
        check_causal(self.causal, self.scan)

    def _window(self) -> Window:
        return Window(
            self.window, self.window // 2 | 1 if self.parent_window is None else self.parent_window, self.causal
        )

    def _level_count(self, problem: Problem) -> int:
        return pyramids.choose_levels(problem, self.levels, self.window, sites.levels_wanted(problem, self.start))

    def _idle_settings(self, problem: Problem) -> dict[str, str]:
        idle: dict[str, str] = {}
        if problem.is_image:
            idle |= self._changed(ONE_VIEW, "exponent", "position_histogram", "discrete", "slice_histogram")
        if self._level_count(problem) == 1:
            idle |= self._changed(ONE_LEVEL, "parent_window")
        if self.causal:
            idle |= self._changed("with a causal window, which leaves out its own centre", "repeats")
        if not self.grey_histogram:
            idle |= self._changed("while grey_histogram is 0", "slice_histogram")
        if self.index_histogram and self.candidates == 1:
            idle["index_histogram"] = "with one candidate to choose from; give more candidates"
        if not self.index_histogram and self.candidates > 1 and self.search == "exhaustive":
            idle |= self._changed("when the search is exhaustive and index_histogram is 0", "candidates")
        return idle

    def _bytes_per_voxel(self, problem: Problem) -> float:
        counted = self.index_histogram or self.position_histogram
        return 14 * problem.channels + 16 * bool(counted) + 100 * self.causal

    def _cost(self, problem: Problem) -> tuple[float, str]:
        places = min(problem.main.area, 1 << 16)
        compared = {"tsvq": 150, "pca": 1500, "exhaustive": places}[self.search] + self.candidates
        searches = 1.2 * math.prod(problem.shape) * len(problem.planes) * self.iterations * (1 + self.repeats / 3)
        seconds = searches * compared * 3e-11 * 1.4 * self.window**2 * problem.channels
        return seconds, "fewer iterations" if self.search == "tsvq" else "search=tsvq"

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Analysis:
        if self.grey_levels:
            problem = problem.with_values(self._reduced)
        levels = pyramids.pyramid(problem, self._level_count(problem), BLUR)
        sources = []
        for level, above in zip(levels, [None, *levels], strict=False):
            parents = above.pictures if above else [None] * len(level.pictures)
            tables = (
                self._window().table(picture, parent) for picture, parent in zip(level.pictures, parents, strict=True)
            )
            sources.append([_kernels.Source(workers, *table, self.search, self.candidates) for table in tables])
        return Analysis(partial(self._sample, levels, sources))

    def _reduced(self, values: Floats) -> Floats:
        count = self.grey_levels
        return sites.from_levels(sites.to_levels(values, count), count) if count else values

    def _rule(self) -> dict[str, float]:
        """The settings by which the engine combines the views' matches."""
        return {
            "exponent": self.exponent,
            "grey_strength": self.grey_histogram,
            "slice_histogram": self.slice_histogram,
            "index_strength": self.index_histogram,
            "position_strength": self.position_histogram,
            "discrete": self.discrete,
            "repeats": self.repeats,
        }

    def _sample(self, levels: list[Problem], sources: list[list[_kernels.Source]], job: Job) -> Floats:
        field = sites.starting_field(job.workers, levels[0], self.start, job.key("start"))
        for index, (level, part) in enumerate(zip(levels, job.parts([level.shape for level in levels]), strict=True)):
            layers = np.zeros((level.channels, *level.shape), np.uint8)
            if index > 0:
                layers = np.concatenate([layers, repeated(as_bytes(field), level.shape)])
                field = pyramids.enlarge(job.workers, field, level.shape)
                histograms.match(job.workers, field, level.pictures)
            views = self._window().views(level, index > 0)
            engine = _kernels.Engine(layers, sources[index], views, self._rule(), self.causal)
            for sweep in range(self.iterations):
                error = engine.sweep(job.workers, field, self.scan, job.key(index, sweep))
                if level.is_image and self.grey_histogram:
                    self._pull_toward_histogram(job.workers, field, level)
                part.report(
                    (sweep + 1) / self.iterations,
                    f"level {index + 1} of {len(levels)}",
                    partial(self._reduced, field),
                    neighbourhoods=math.sqrt(error) / TOP,
                )
        return self._reduced(field)

    def _pull_toward_histogram(self, workers: _kernels.Workers, field: Floats, level: Problem) -> None:
        """Move an image's grey levels toward the exemplar's histogram. With one match a pixel, weights cannot do so."""
        matched = field.copy()
        histograms.match(workers, matched, level.pictures)
        field += (matched - field) * np.float32(self.grey_histogram / (1 + self.grey_histogram))


@dataclass(frozen=True, kw_only=True)
class WeiLevoy(NeighbourhoodSearch):
    """Give each voxel the mean of its views' best matches, and repeat until its value stops changing.

    This is the method of Wei and Levoy, "Fast texture synthesis using tree-structured vector quantization".
    """

    name = "wei-levoy"

    repeats: int = setting(3, whole, 0, 20)


@dataclass(frozen=True, kw_only=True)
class Kopf(NeighbourhoodSearch):
    """Weight each view's best match by how good it is, and avoid grey levels that are overused.

    This is the method of Kopf et al., "Solid texture synthesis from 2D exemplars".
    """

    name = "kopf"

    iterations: int = setting(4, whole, 1, 1000)
    start: str = setting("spectrum", choice, sites.STARTS)
    exponent: float = setting(0.8, real, 0.1, 2)
    grey_histogram: float = setting(100.0, real, 0, 1e4)


@dataclass(frozen=True, kw_only=True)
class ChenWang(NeighbourhoodSearch):
    """Copy only the exemplar's own values, and use all parts of the exemplar equally often.

    This is the method of Chen and Wang, "High quality solid texture synthesis using position and index histogram
    matching".
    """

    name = "chen-wang"

    iterations: int = setting(3, whole, 1, 1000)
    start: str = setting("spectrum", choice, sites.STARTS)
    exponent: float = setting(0.8, real, 0.1, 2)
    index_histogram: float = setting(1.0, real, 0, 1e4)
    position_histogram: float = setting(1.0, real, 0, 1e4)
    candidates: int = setting(15, whole, 1, 64)
    discrete: bool = setting(True, flag)


# The three methods share their settings, and so the docstring that describes them. `python -OO` strips docstrings.
for _method in (WeiLevoy, Kopf, ChenWang) if NeighbourhoodSearch.__doc__ else ():
    _shared = inspect.cleandoc(NeighbourhoodSearch.__doc__ or "").replace("NAME", _method.__name__)
    _method.__doc__ = f"{inspect.cleandoc(_method.__doc__ or '')}\n\n{_shared}\n"
