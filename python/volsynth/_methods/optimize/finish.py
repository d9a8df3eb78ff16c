"""Corrections after the last sweep. Each measures the field beside the exemplar, and acts only on what differs."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from ... import _kernels
from ..._base.job import Job
from ..._base.types import Array, Floats
from ..._exemplar.period import dominant_wave
from ..._exemplar.picture import sorted_channels
from ..._fields import histograms
from ..._fields.grid import PLANES
from ..._fields.problem import Problem
from ..._fields.spectra import white_noise
from .tape import Tape

_PERIOD = 4
# Steps that differ by less than this share need no correction.
_EVEN = 0.01
# An exemplar whose own steps differ by more than this has layers of four or eight pixels, whose pattern is real.
_REAL_PATTERN = 0.25
# Fringes may be this much longer than the exemplar's before they are broken up. Less could be chance.
_LONG_FRINGES = 1.03


def _unevenness(workers: _kernels.Workers, values: Floats) -> Array:
    """For each axis, how far the mean step from each of every four slices to the next is above the mean of all."""
    found = np.zeros((3, _PERIOD))
    for axis, sums in enumerate(_kernels.measure_steps(workers, values)):
        if values.shape[axis] > 4 * _PERIOD and sum(sums) > 0:
            means = sums / np.bincount(np.arange(values.shape[axis] - 1) % _PERIOD)
            found[axis] = means / means.mean() - 1
    return found


def axes_to_even(workers: _kernels.Workers, problem: Problem) -> list[int]:
    """The field axes along which the exemplar has no pattern of its own that repeats every four pixels."""
    real = set()
    for name, index in problem.planes.items():
        tile = np.ascontiguousarray(PLANES[name].orient(problem.pictures[index].tiles(256, 1 << 18)[0, :1]))
        spreads = np.ptp(_unevenness(workers, tile), axis=1)[1:]
        real |= {axis for axis, spread in zip(PLANES[name].axes, spreads, strict=True) if spread > _REAL_PATTERN}
    return sorted({0, 1, 2} - real)


def even_steps(workers: _kernels.Workers, field: Floats, axes: list[int]) -> None:
    """Move the slices of `field` by fractions of a voxel, until it changes as fast at each of every four.

    Edges lock on to the grids of the coarser levels, straight layers most of all. Reading slice k from u[k] further on
    multiplies the step after it by 1 + u[k + 1] - u[k]. That holds only for smooth fields, so it is repeated.
    """
    for _ in range(6):
        excess = _unevenness(workers, field[0])
        uneven = [axis for axis in axes if np.ptp(excess[axis]) > _EVEN]
        for axis in uneven:
            shifts = excess[axis] - np.cumsum(excess[axis])
            for values in field:
                _kernels.shift_slices(workers, values, axis, np.clip(shifts - shifts.mean(), -0.3, 0.3).tolist())
        if not uneven:
            return


def mean_step(sections: Array) -> float:
    """The mean absolute difference between neighbours. It is the interface's length, summed over all thresholds."""
    return float(sum(np.abs(np.diff(sections, axis=axis)).mean() for axis in (1, 2)))


def fringe_length(sections: Array, period: float) -> float:
    """The mean length of the dark fringes, which run along the rows, between their ends and forks."""
    smooth, shading = (ndimage.gaussian_filter(sections, period / part, axes=(1, 2)) for part in (8, 2))
    band = smooth - shading
    dark = band < -0.35 * band.std()
    # A fringe crosses each column in one run of dark pixels. It ends where a run has no dark pixel beside it in the
    # next column, and it forks where a bright run ends in that way.
    tops = np.ones(dark.shape, bool)
    tops[:, 1:] = dark[:, 1:] != dark[:, :-1]
    order = (0, 2, 1)
    starts = np.flatnonzero(tops[..., :-1].transpose(order))
    goes_on = np.logical_or.reduceat((dark[..., :-1] == dark[..., 1:]).transpose(order).ravel(), starts)
    return len(starts) / 2 / (np.count_nonzero(~goes_on) + 1)


class Detail:
    """Brings back the detail that the last vote has averaged away.

    The last filter gives the field the exemplar's spectrum. But it cannot tell edges from noise: it spreads an edge's
    power over the pixels round it, and it amplifies noise only where the vote has left some, so that the fringes in
    between are too clean and too long. So its effect is scaled to give the exemplar's `mean_step`, and part of it is
    exchanged for new noise if that is needed to give the exemplar's `fringe_length`.
    """

    def __init__(self, problem: Problem) -> None:
        self._plane = PLANES[problem.planes_of(0)[0]]
        self._ordered, tiles = sorted_channels(problem.pictures)[0], problem.main.channel(0).tiles(128, 1 << 16)[:, 0]
        self._step = mean_step(tiles)
        # Labels have no noise, and several views give no one spectrum to draw it with.
        self._has_fringes = problem.labels is None and len(problem.pictures) == 1 and problem.symmetry == "layered"
        if self._has_fringes:
            self._period = dominant_wave(tiles)
            self._length = fringe_length(tiles, self._period)

    def _sample(self, values: Floats) -> Floats:
        """A few sections of one channel of a field, turned like the exemplar."""
        stack = self._plane.orient(np.moveaxis(values, self._plane.axes, (1, 2)))
        return np.array(stack[:: -(-len(stack) // 10), :128, :128], order="C")

    def _matched(self, workers: _kernels.Workers, sections: Floats) -> Floats:
        histograms.remap(workers, sections, histograms.matching_edges(workers, sections, self._ordered))
        return sections

    def restore(
        self, job: Job, tape: Tape, spectrum: _kernels.Spectrum, lacking: Floats, voted: Floats, values: Floats
    ) -> None:
        """Correct the filtered `values` in place. `lacking` is the filter that gives white noise the power which the
        `voted` values lack."""
        workers = job.workers
        values -= voted
        base, effect = self._sample(voted), self._sample(values)
        kept = float(tape.take(partial(self._fit_effect, workers, base, effect)))
        values *= kept
        effect *= kept

        def excess(sample: Floats) -> float:
            return fringe_length(self._matched(workers, sample), self._period) - _LONG_FRINGES * self._length

        if self._has_fringes and (before := float(tape.take(lambda: np.array(excess(base + effect), np.float32)))) > 0:
            noise = white_noise(workers, values.shape, job.key("detail"))
            spectrum.load(workers, noise, 0.0)
            spectrum.filter(workers, lacking * kept, noise)

            def fit_share() -> Floats:
                after = excess(base + self._sample(noise))
                return np.array(before / (before - after) if after < 0 else 1, np.float32)

            share = float(tape.take(fit_share))
            values *= 1 - share
            # The effect is in step with the voted values and the noise is not, so this weight keeps the power.
            noise *= math.sqrt(1 - (1 - share) ** 1.5)
            values += noise
        values += voted

    def _fit_effect(self, workers: _kernels.Workers, base: Floats, effect: Floats) -> Floats:
        trials = (0.5, 1.25)
        steps = [mean_step(self._matched(workers, base + trial * effect)) for trial in trials]
        return np.array(np.interp(self._step, steps, trials) if steps[1] > steps[0] else 1, np.float32)
