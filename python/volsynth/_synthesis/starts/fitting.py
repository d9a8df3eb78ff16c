"""Fitting bodies to the exemplar, by comparing the statistics of their sections with its own.

This is the method of simulated moments. In each round, every candidate draws a few trials round its best parameters.
A linear regression of the trials' statistics on their parameters then gives a Gauss-Newton step, and the misfit that
is left. The worst candidates drop out after each round.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array
from .base import Bodies, Trait
from .blobs import Blobs
from .sections import Sections


class Round(NamedTuple):
    candidates: int
    """How many of the best go into it."""
    lead: float
    """How far a candidate's misfit may lag behind the best, to go into it."""
    step: float
    """How far its trials lie from the best parameters, in standard deviations of the prior."""
    area: int
    """The pixels of each trial."""


_ROUNDS = (
    Round(candidates=99, lead=math.inf, step=0.9, area=10_000),
    Round(candidates=6, lead=90, step=0.7, area=16_000),
    Round(candidates=3, lead=60, step=0.6, area=28_000),
    Round(candidates=2, lead=45, step=0.5, area=36_000),
)
# The columns of a Hadamard matrix but the first. In eight trials they vary up to seven parameters independently.
_DESIGN = np.array([[(-1) ** (row & column).bit_count() for column in (1, 2, 4, 7, 3, 5, 6)] for row in range(8)])
# No kind of body is exactly a real material, so no picture counts for more than about this many pixels.
_MODEL_AREA = 60_000
# This share of each statistic's variance is added as independent error, which keeps the covariance well conditioned.
_INDEPENDENT = 0.1
# A candidate counts e times less in that covariance for each `_POOLING` by which its misfit lags.
_POOLING = 25.0
# The logarithm of the radius has this standard deviation round its first estimate.
_SIZE_SPREAD = 0.16
# The logarithm of a stretch has a standard deviation of `_STRETCH_SPREAD` plus `_STRETCH_SHARE` of its first estimate.
_STRETCH_SPREAD, _STRETCH_SHARE = 0.06, 0.3
# A thinner body, in pixels, would fall apart on the grid.
_LEAST_RADIUS = 0.5
# The first guess of the radius, from the mean chord. For spheres it is 0.75, for fibres 0.5, and for plates 0.25.
_RADIUS_PER_CHORD = 0.55
# The regression is trusted for `_FURTHEST` times as far as its trials reach.
_FURTHEST = 1.5
# Trials spend part of their time in Python, so more threads would only wait for one another.
_MOST_THREADS = 4


class Candidate:
    """One kind of body as one phase, and the trials that have been drawn of it."""

    def __init__(self, kind: type[Bodies], sections: Sections, is_phase: bool) -> None:
        self.kind, self.sections, self.is_phase = kind, sections, is_phase
        self._fraction = sections.fraction if is_phase else 1 - sections.fraction
        stretches = [
            Trait(one, _STRETCH_SPREAD + _STRETCH_SHARE * abs(one), -4, 4) for one in sections.stretch.tolist()
        ]
        priors = np.array([Trait(0, _SIZE_SPREAD, -1.5, 1.5), *stretches, *kind.traits().values()])
        self._names = list(kind.traits())
        self._typical, self._spread = priors[:, 0], priors[:, 1]
        # From here on, parameters are in standard deviations from their typical values.
        self._limits = (priors[:, 2:].T - self._typical) / self._spread
        self._best, self._radius = np.zeros(len(priors)), _RADIUS_PER_CHORD * sections.length / (1 - self._fraction)
        self._measured = kind.measured(sections.main == is_phase, self._radius)
        self._tried: list[Array] = []
        self.found: list[Array] = []
        self._areas: list[int] = []
        self.scatter: list[list[Array]] = []
        """For each trial of the last round and each view, its sections' deviations, scaled to those of one pixel."""
        self.misfit = math.inf
        """A chi-square of the statistics, with that of the traits' prior."""
        self.excess = 0.0
        """The misfit less that of blobs, by which the candidates for different phases can be compared."""

    @property
    def mean_misfit(self) -> float:
        """The misfit for each statistic. Sampling error alone gives about 0.3."""
        return self.misfit / sum(len(view.statistics) for view in self.sections.views)

    def bodies(self, scale: float = 1, parameters: Array | None = None) -> Bodies:
        size, *values = (self._typical + self._spread * (self._best if parameters is None else parameters)).tolist()
        count = len(self.sections.stretch)
        y, x, z = np.exp(values[:count] @ self.sections.stretches).tolist()
        traits = dict(zip(self._names, values[count:], strict=True))
        traits |= {name: length * scale for name, length in self._measured.items()}
        radius = max(self._radius * math.exp(size), _LEAST_RADIUS) * scale
        return self.kind(radius=radius, fraction=self._fraction, stretch=(y, x, z), **traits)

    def draw_trials(self, job: Job, plan: Round) -> None:
        if not self._tried:
            self._match_interface(job, plan.area)
        self.scatter = []
        # Successive rounds are mirror images, so that the effect of two parameters together cancels.
        for signs in _DESIGN[:, : len(self._best)] * (-1) ** (len(self._tried) // len(_DESIGN)):
            parameters = np.clip(self._best + plan.step * signs, *self._limits)
            trial = replace(job, stream=("trial", len(self._tried)))
            views, area = self.sections.trial(trial, self.bodies(1, parameters), self.is_phase, plan.area)
            self._tried.append(parameters)
            self.found.append(np.concatenate([table.mean(0) for table in views]))
            self._areas.append(plan.area)
            self.scatter.append([(one - one.mean(0)) * math.sqrt(area / (len(one) - 1)) for one in views])

    def _match_interface(self, job: Job, area: int) -> None:
        """Size the typical bodies so that they have about as much interface as the exemplar."""
        wanted = sum(view.statistics[0] for view in self.sections.views)
        views, _ = self.sections.trial(replace(job, stream=("probe",)), self.bodies(), self.is_phase, area)
        ratio = (sum(table[:, 0].mean() for table in views) + 1e-6) / (wanted + 1e-6)
        self._radius *= min(max(float(ratio), 1 / 3), 3)

    def improve(self, whitening: Array, wanted: Array, step: float) -> None:
        """Take a Gauss-Newton step. `whitening` turns differences of statistics into standard deviations."""
        offsets = np.array(self._tried) - self._best
        # The statistics are linear only nearby, so trials that were left far behind count for little.
        weights = np.sqrt(self._areas) / (1 + (np.mean(offsets**2, axis=1) / step**2) ** 2)
        design = np.column_stack([np.ones(len(offsets)), offsets]) * weights[:, None]
        gaps = (np.array(self.found) - wanted) @ whitening * weights[:, None]
        solved = np.linalg.lstsq(design, gaps, rcond=1e-6)[0]
        gap, slopes = solved[0], solved[1:]
        low, high = np.clip(self._limits - self._best, -_FURTHEST * step, _FURTHEST * step)
        # A view that no body matches must not drown the others, so its errors have Student's heavy tails.
        counts = np.array([len(view.statistics) for view in self.sections.views])
        starts = np.cumsum(counts) - counts
        trusted = slopes / np.repeat(1 + np.add.reduceat(gap**2, starts) / counts, counts)
        curvature, pull = trusted @ slopes.T + np.eye(len(slopes)), -trusted @ gap - self._best
        move = np.zeros(len(slopes))
        # Coordinate descent solves the small problem within its bounds.
        for _ in range(12):
            for index, row in enumerate(curvature):
                move[index] = min(max(move[index] + (pull[index] - row @ move) / row[index], low[index]), high[index])
        self._best = self._best + move
        squares = np.add.reduceat((gap + move @ slopes) ** 2, starts)
        self.misfit = (
            float(counts @ np.log1p(squares / counts) + np.sum(self._best[1:] ** 2)) + self.bodies().prior_misfit
        )


def _whitening(sections: Sections, candidates: Sequence[Candidate], wanted: Array) -> Array:
    """From the sampling error that pictures like the exemplar's have, as the best candidates' sections show it."""
    lags = np.array([one.excess for one in candidates])
    shares = np.exp((lags.min() - lags) / _POOLING)
    shares /= shares.sum() * len(_DESIGN)
    ends = np.cumsum([0, *(len(view.statistics) for view in sections.views)])
    whitening = np.zeros((ends[-1], ends[-1]))
    # What no trial comes near, such as a rock's roughness, is the models' error, and cannot tell them apart.
    unreached = np.abs(np.vstack([one.found[-len(_DESIGN) :] for one in candidates]) - wanted).min(0)
    for index, view in enumerate(sections.views):
        pairs = zip(candidates, np.sqrt(shares), strict=True)
        deviations = np.vstack([trial[index] * root for one, root in pairs for trial in one.scatter])
        covariance = deviations.T @ deviations * (1 / view.area + len(sections.views) / _MODEL_AREA)
        part = slice(ends[index], ends[index + 1])
        covariance += np.diag(_INDEPENDENT * np.diag(covariance) + (2 / view.area) ** 2 + unreached[part] ** 2)
        whitening[part, part] = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return whitening


@dataclass(unsafe_hash=True)
class _Contest:
    """The arguments of `fit`, compared by what decides its result."""

    job: Job | None = field(compare=False)
    candidates: list[Candidate] = field(compare=False)
    rival: float
    entries: tuple[object, ...]


def fit(job: Job, candidates: list[Candidate], rival: float) -> tuple[tuple[Candidate, ...], Candidate]:
    """Fit the candidates. Returns those that last to the end, and the blobs that were the standard for the best.

    The fit ends early if all lag far behind the excess `rival`. The last few fits are kept, since a picture is often
    used again with another seed or size.
    """
    entries = tuple((one.kind, one.is_phase, one.sections.digest) for one in candidates)
    return _hold(_Contest(job, candidates, rival, (job.seed, *entries)))


@lru_cache(maxsize=8)
def _hold(contest: _Contest) -> tuple[tuple[Candidate, ...], Candidate]:
    # The cache keeps the contest, and must not keep the job's threads alive with it.
    job, candidates, contest.job, contest.candidates = contest.job, contest.candidates, None, []
    assert job is not None
    standards = {one.sections: Candidate(Blobs, one.sections, True) for one in candidates}
    with ThreadPoolExecutor(min(job.workers.threads, _MOST_THREADS)) as pool:
        for plan in _ROUNDS:
            candidates = sorted(candidates, key=lambda one: one.excess)[: plan.candidates]
            candidates = [one for one in candidates if one.excess <= candidates[0].excess + plan.lead]
            if candidates[0].excess > contest.rival + plan.lead:
                break
            groups = {
                one.sections: [other for other in candidates if other.sections is one.sections] for one in candidates
            }
            running = [*candidates, *map(standards.__getitem__, groups)]
            list(pool.map(partial(Candidate.draw_trials, job=job, plan=plan), running))
            for sections, group in groups.items():
                wanted, standard = np.concatenate([view.statistics for view in sections.views]), standards[sections]
                whitening = _whitening(sections, [standard, *group], wanted)
                for one in (standard, *group):
                    one.improve(whitening, wanted, plan.step)
                    one.excess = one.misfit - standard.misfit
    return tuple(candidates), standards[min(candidates, key=lambda one: one.excess).sections]
