"""What `optimize` does in place of its pyramid when the exemplar is a projection through a foil."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Box, Floats
from volsynth._exemplar.working import TOP
from ...fields.grid import box_shape, whole_box
from ...fields.problem import Problem
from ...fields.spectra import white_noise
from ...foils.spectrum import FoilSpectrum, Restoring
from ...foils.stacks import Stacks, fit_stacks
from ...foils.sums import Patches, Sums
from ...starts.region import Region
from .tape import Tape

# These were set on drawn carbons. Each of `_SWEEPS` evens the contrast by tanh of `_HARDNESS` times the standard score.
_SWEEPS, _HARDNESS = 8, 2.0
# Stacks get this much noise, so that the filter has some power to raise at every frequency.
_NOISE = 0.1


@dataclass(frozen=True)
class FoilFit:
    spectrum: FoilSpectrum
    stacks: Stacks | None

    @classmethod
    def of(cls, problem: Problem, with_stacks: bool, job: Job) -> "FoilFit":
        assert problem.foil
        spectrum = FoilSpectrum.of(problem.main, problem.foil.thickness, problem.symmetry)
        return cls(spectrum, fit_stacks(problem.main, spectrum, *problem.foil, job) if with_stacks else None)


class FoilLevel:
    """The only level. Its methods do what those of `Level` do."""

    index, cost = 0, 1

    def __init__(
        self, problem: Problem, fit: FoilFit, workers: _kernels.Workers, iterations: int | None, diversity: float | None
    ) -> None:
        assert problem.foil
        self.shape, self._thickness, self._fit = problem.shape, problem.foil.thickness, fit
        self._sweeps, self._diversity = iterations or _SWEEPS, diversity
        self._patches = Patches(workers, problem.main, problem.symmetry, problem.foil.period)

    def start(self, job: Job, box: Box | None = None) -> Floats:
        box = box or whole_box(self.shape)
        values = white_noise(job.workers, self.shape, job.key("noise"), box)
        if self._fit.stacks:
            values *= _NOISE
            values += self._fit.stacks.draw(job, Region.of(self.shape, box, 1), box_shape(box))
        return values[None]

    def refine(
        self,
        job: Job,
        field: Floats,
        box: Box | None = None,
        tape: Tape | None = None,
        pin: Callable[[Floats], None] | None = None,
    ) -> Iterator[tuple[float, float]]:
        """Each block fits its own filters, since those of one set of stacks would not suit another."""
        values, workers, mean, spread = field[0], job.workers, self._patches.mean, self._patches.spread
        restoring = Restoring(self._fit.spectrum, values.shape)
        sums = [Sums(workers, self._patches, values.shape, axis, self._thickness, self._diversity) for axis in (0, 1)]
        for sweep in range(self._sweeps + 1):
            if sweep:
                values -= mean
                values *= _HARDNESS / spread
                np.tanh(values, out=values)
            transformed = fft.rfftn(values, workers=workers.threads)
            restoring.restore(transformed)
            error = np.mean([one.improve(job, transformed, sweep) for one in sums])
            np.multiply(
                fft.irfftn(transformed, values.shape, workers=workers.threads, overwrite_x=True), spread, values
            )
            del transformed
            values += mean
            if pin:
                pin(field)
            yield float(np.sqrt(error)) / TOP, (sweep + 1) / (self._sweeps + 1)
