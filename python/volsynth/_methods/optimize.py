"""The default method: patch search and voting, held to the exemplar's spectrum and histogram."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _histograms, _kernels, _pyramids
from .._checks import flag, real, whole
from .._correlation import axis_correlations, correlation_length
from .._grid import DIAGONAL_COLUMNS, DIAGONAL_ROWS, PLANES, Step
from .._job import Job
from .._known import Anchor
from .._problem import Problem
from .._settings import Method, Sampler, setting
from .._spectra import SpectrumTarget
from .._types import Floats

_WINDOW = 8
# The diagonal planes need a patch to fit after a squeeze by sqrt(2).
_SMALLEST_EXEMPLAR = 12
_BLUR = 0.9
_HOPS = 1
X = 0
_SWEEP_FACTORS = (1, 2, 3)
# A wide vote joins fringes, and a narrow one keeps small particles round. Strong prices keep ordered
# and disordered regions in proportion, and would only roughen particles.
_LAYERED_SIGMA, _SIGMA = 3.0, 2.0
_LAYERED_DIVERSITY, _DIVERSITY = 1.2, 0.5
# A coarse level has few patches, and prices that move faster there swing to and fro.
_MOST_COARSE_DIVERSITY = 0.3
# A level's dictionary is cut from this many pixels at most; more would leave the cache and gain nothing.
_MOST_PIXELS = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Optimize(Method):
    """Make every 8 x 8 patch of every section like one of the exemplar's, and keep its statistics.

    Parameters
    ----------
    levels
        Pyramid levels, each half the size of the next. More carry larger shapes. By default three,
        and more when the exemplar's features are large.
    iterations
        Sweeps on the finest level; the next gets twice as many, and coarser ones three times. Time grows in
        step. Start from the default, and try 3 for a quick look.
    diversity
        How fast overused patches get dear. At 0 the most regular part of the exemplar takes over, and
        fringes come out too long. By default 1.2 for a layered volume, else 0.5.
    spectrum
        Whether to filter back to the exemplar's spectrum between sweeps. Without it the result is softer.
    """

    name = "optimize"
    _takes = frozenset({"colour", "several views", "phases", "known voxels"})
    _ends_on_histogram = True

    levels: int | None = setting(None, whole, 1, 8)
    iterations: int = setting(7, whole, 1, 1000)
    diversity: float | None = setting(None, real, 0, 2)
    spectrum: bool = setting(True, flag)

    def _bytes_per_voxel(self, problem: Problem) -> float:
        return 6.5 * problem.channels + 10 + (problem.known is not None) * 12

    def _cost(self, problem: Problem) -> tuple[float, str]:
        return 1e-7 * math.prod(problem.shape) * self.iterations * problem.channels, "fewer iterations"

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Sampler:
        count = self.levels or _choose_levels(problem)
        _pyramids.check_levels(problem, count, _WINDOW, _SMALLEST_EXEMPLAR)
        return partial(
            self._sample,
            [_Level(level, workers, level is problem) for level in _pyramids.pyramid(problem, count, _BLUR)],
        )

    def _sample(self, levels: list["_Level"], job: Job) -> Floats:
        workers = job.workers
        sweeps = [round(self.iterations * _SWEEP_FACTORS[min(depth, 2)]) for depth in reversed(range(len(levels)))]
        total, done = sum(count * level.cost for count, level in zip(sweeps, levels, strict=True)), 0
        field = np.empty((levels[0].channels, *levels[0].shape), np.float32)
        for index, (level, count) in enumerate(zip(levels, sweeps, strict=True)):
            rate = level.diversity if self.diversity is None else self.diversity
            rate = rate if level is levels[-1] else min(rate, _MOST_COARSE_DIVERSITY)
            if index > 0:
                field = _pyramids.enlarge(workers, field, level.shape)
            spectrum = _kernels.Spectrum(workers, level.shape)
            if index == 0:
                for channel, target in enumerate(level.spectra):
                    target.draw_noise(workers, spectrum, field[channel], job.key("noise", channel), sharpen=True)
            level.project(workers, field, spectrum if index > 0 and self.spectrum else None)
            optimizer = _kernels.Optimizer(workers, level.shape, level.dictionaries, level.views)
            optimizer.search(workers, field, level.stride, _HOPS, 0.0, job.key("start", index))
            for sweep in range(count):
                error = optimizer.search(workers, field, level.stride, _HOPS, rate, job.key(index, sweep))
                optimizer.vote(workers, field, level.sigma)
                level.project(
                    workers, field, spectrum if self.spectrum else None, level is levels[-1] and sweep == count - 1
                )
                done += level.cost
                job.report(done / total, f"level {index + 1} of {len(levels)}", patches=math.sqrt(error) / 127)
            del optimizer, spectrum
        return field


class _Level:
    """What one level takes from the exemplar."""

    def __init__(self, problem: Problem, workers: _kernels.Workers, finest: bool) -> None:
        self.shape, self.channels = problem.shape, problem.channels
        layered = problem.symmetry == "layered"
        self.sigma, self.diversity = (_LAYERED_SIGMA, _LAYERED_DIVERSITY) if layered else (_SIGMA, _DIVERSITY)
        # A denser grid of patches steadies the vote, and on a small field costs next to nothing.
        self.stride = 2 if math.prod(self.shape) <= 32**3 else 4
        self.cost = math.prod(self.shape) // self.stride**2 + 1
        self.spectra = [SpectrumTarget(problem, channel) for channel in range(self.channels)]
        self.ordered = [
            _histograms.sorted_values([picture[channel] for picture in problem.distinct])
            for channel in range(self.channels)
        ]
        self.anchor = problem.known and Anchor(problem.known, axis_correlations(problem))
        self.dictionaries: list[_kernels.Dictionary] = []
        self.views: list[tuple[Step, Step, int]] = []
        symmetries = problem.symmetries
        for picture in problem.distinct:
            planes = [PLANES[name] for name, shown in problem.pictures.items() if shown is picture]
            tiles = planes[0].orient(_pyramids.sample_tiles(picture, 40, _MOST_PIXELS))
            groups = [(planes, tiles, symmetries)]
            if layered and picture is problem.main:
                groups.append((list(DIAGONAL_ROWS[:2]), _squeeze_rows(tiles), symmetries))
            # Axial planes alone line shapes up with the axes. On the finest level nine planes would only blur.
            if problem.symmetry == "isotropic" and not finest:
                squeezed = _squeeze_rows(tiles)
                groups += [(list(DIAGONAL_ROWS), squeezed, 4), (list(DIAGONAL_COLUMNS), squeezed.swapaxes(2, 3), 4)]
            for members, source, group in groups:
                self.views += [(plane.down, plane.across, len(self.dictionaries)) for plane in members]
                self.dictionaries.append(_kernels.Dictionary(workers, source, group))
        self.views.sort(key=lambda view: view[1])

    def project(
        self, workers: _kernels.Workers, field: Floats, spectrum: _kernels.Spectrum | None, last: bool = False
    ) -> None:
        """Restore the histogram, and before it the spectrum if given a transform to work with."""
        for values, target, ordered in zip(field, self.spectra, self.ordered, strict=True):
            if spectrum is not None:
                target.impose(workers, spectrum, values, last)
            _histograms.match(workers, values, ordered)
        if self.anchor:
            self.anchor.pin(field, last)


def _squeeze_rows(tiles: Floats) -> Floats:
    """The tiles as a diagonal plane samples them: one row every sqrt(2) pixels."""
    return _pyramids.interpolate(tiles, np.arange(0, tiles.shape[2] - 1, math.sqrt(2)), axis=2)


def _choose_levels(problem: Problem) -> int:
    """Enough levels for a patch of the coarsest to span several features, if exemplar and result allow."""
    wanted = max(3, math.ceil(math.log2(correlation_length(problem.main[0]))))
    smallest = min(min(picture.shape[1:]) for picture in problem.distinct)
    return min(
        wanted, _pyramids.levels_that_fit(smallest, 16), _pyramids.levels_that_fit(min(problem.lengths), _WINDOW)
    )
