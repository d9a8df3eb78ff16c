"""One pyramid level of `optimize`: what it takes from the exemplar, and its sweeps."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ... import _kernels
from ..._base.job import Job
from ..._base.types import Box, Floats, Shape
from ..._exemplar.picture import sorted_channels
from ..._exemplar.working import TOP
from ..._fields import histograms, pyramids
from ..._fields.correlation import axis_correlations
from ..._fields.grid import DIAGONAL_COLUMNS, DIAGONAL_ROWS, PLANES, Plane, Step
from ..._fields.known import Anchor
from ..._fields.orientation import turned_tiles
from ..._fields.problem import Problem
from ..._fields.spectra import SpectrumTarget
from .tape import Tape
from .tuning import tuning

# A level's dictionary is cut from this many pixels at most; more would leave the cache and gain nothing.
_MOST_PIXELS = 1 << 16
_HOPS = 1
_CONTRAST_SIGMA = 5.0
_TURNS, _TURNED_SIDE = 24, 90

# Planes, the tiles that they are matched against, and how many symmetries of those count.
Group = tuple[list[Plane], Floats, int]


class Level:
    def __init__(
        self,
        problems: list[Problem],
        index: int,
        workers: _kernels.Workers,
        iterations: int,
        diversity: float | None,
        filters: bool,
    ) -> None:
        """`problems` is the pyramid, coarsest first. The last three arguments are the method's settings."""
        problem, depth = problems[index], len(problems) - 1 - index
        self.index, self._finest, self._filters = index, depth == 0, filters
        self.shape, self._orientation = problem.shape, problem.orientation
        tuned, column = tuning(problems[-1]), min(depth, 2)
        self._sigma, self._most_gain = tuned.sigma, tuned.most_gain[column]
        self.sweeps = round(iterations * tuned.sweeps[column])
        if self._orientation and depth:
            # Orderly shells need long to find one another all round the field. Given as long, disordered layers
            # grow into flat facets.
            self.sweeps = math.ceil((0.25 + 2 * problems[-1].alignment ** 5) * self.sweeps)
        self._rate = tuned.diversity[column]
        if diversity is not None:
            self._rate = min(diversity, self._rate) if depth else diversity
        self.stride = self.stride_for(self.shape)
        self.cost = math.prod(self.shape) // self.stride**2 + 1
        self._spectra = [SpectrumTarget(problem, channel) for channel in range(problem.channels)]
        self._ordered = sorted_channels(problem.pictures)
        self._anchor = problem.known and Anchor(problem.known, axis_correlations(problem))
        groups = _turned_groups(problem) if self._orientation else _groups(problem, self._finest)
        self._dictionaries = [
            _kernels.Dictionary(workers, tiles, count, self._orientation is not None) for _, tiles, count in groups
        ]
        self._views: list[tuple[Step, Step, int]] = [
            (plane.down, plane.across, number) for number, group in enumerate(groups) for plane in group[0]
        ]
        self._views.sort(key=lambda view: view[1])

    @staticmethod
    def stride_for(shape: Shape) -> int:
        """A denser grid of patches steadies the vote, and on a small field costs next to nothing."""
        return 2 if math.prod(shape) <= 32**3 else 4

    @cached_property
    def _noise_gains(self) -> list[Floats]:
        return [target.noise_gain(sharpen=True) for target in self._spectra]

    def noise(self, job: Job, box: Box | None = None) -> Floats:
        """The start of the coarsest level."""
        channels = enumerate(zip(self._spectra, self._noise_gains, strict=True))
        return np.stack([one.draw_noise(job.workers, gain, job.key("noise", c), box) for c, (one, gain) in channels])

    def refine(
        self,
        job: Job,
        field: Floats,
        box: Box | None = None,
        tape: Tape | None = None,
        pin: Callable[[Floats], None] | None = None,
    ) -> Iterator[float]:
        """Sweep `field` in place, and yield each sweep's patch error.

        The field is the whole level, or a `box` of it that `pin` holds to its finished neighbours.
        """
        workers, tape, shape = job.workers, tape or Tape(), field.shape[1:]
        spectrum = _kernels.Spectrum(workers, shape) if self._filters else None

        def project(spectrum: _kernels.Spectrum | None, last: bool) -> None:
            self._project(workers, field, spectrum, tape, last)
            if pin:
                pin(field)

        project(spectrum if self.index > 0 else None, False)
        orientation = self._orientation.within(box, self.shape) if self._orientation and box else self._orientation
        normals = orientation.at(shape) if orientation else None
        optimizer = _kernels.Optimizer(workers, shape, self._dictionaries, self._views, normals)
        del normals
        optimizer.search(workers, field, self.stride, _HOPS, 0.0, job.key("start", self.index))
        for sweep in range(self.sweeps):
            rate = 0.0 if tape.replays else self._rate
            error = optimizer.search(workers, field, self.stride, _HOPS, rate, job.key(self.index, sweep))
            if tape.file:
                optimizer.set_prices(tape.take(optimizer.prices))
            optimizer.vote(workers, field, self._sigma)
            project(spectrum, self._finest and sweep == self.sweeps - 1)
            yield math.sqrt(error) / TOP

    def _project(
        self, workers: _kernels.Workers, field: Floats, spectrum: _kernels.Spectrum | None, tape: Tape, last: bool
    ) -> None:
        """Restore the histogram, and before it the spectrum if given a transform to work with."""
        for values, target, ordered in zip(field, self._spectra, self._ordered, strict=True):
            if spectrum is not None:
                if self._orientation and not self._finest:
                    _even_contrast(workers, spectrum, values)
                target.load(workers, spectrum, values)
                spectrum.filter(
                    workers, tape.take(partial(target.gain, workers, spectrum, self._most_gain, last)), values
                )
            histograms.remap(workers, values, tape.take(partial(histograms.matching_edges, workers, values, ordered)))
        if self._anchor:
            self._anchor.pin(field, last)


def _even_contrast(workers: _kernels.Workers, spectrum: _kernels.Spectrum, values: Floats) -> None:
    """Where layers are easiest to lay, they would otherwise take all the contrast, and grow long and coarse."""
    mean = float(values.mean())
    values -= mean
    power = values * values
    variance = float(power.mean()) + 1e-9
    y, x, z = np.ix_(*(np.exp(-2 * (np.pi * _CONTRAST_SIGMA * np.fft.fftfreq(64)) ** 2, dtype=np.float32),) * 3)
    spectrum.load(workers, power, variance)
    spectrum.filter(workers, y * x * z[..., :33], power)
    values *= np.sqrt(variance / np.maximum(power, variance / 4))
    values += mean


def _groups(problem: Problem, finest: bool) -> list[Group]:
    groups: list[Group] = []
    for index, picture in enumerate(problem.pictures):
        planes = [PLANES[name] for name in problem.planes_of(index)]
        tiles = planes[0].orient(picture.tiles(40, _MOST_PIXELS))
        groups.append((planes, tiles, problem.symmetries))
        if problem.symmetry == "layered" and index == 0:
            groups.append((list(DIAGONAL_ROWS[:2]), _squeeze_rows(tiles), problem.symmetries))
        # Axial planes alone line shapes up with the axes. On the finest level nine planes would only blur.
        if problem.symmetry == "isotropic" and not finest:
            squeezed = _squeeze_rows(tiles)
            groups += [(list(DIAGONAL_ROWS), squeezed, 4), (list(DIAGONAL_COLUMNS), squeezed.swapaxes(2, 3), 4)]
    return groups


def _squeeze_rows(tiles: Floats) -> Floats:
    """The tiles as a diagonal plane samples them: one row every sqrt(2) pixels."""
    return pyramids.interpolate(tiles, np.arange(0, tiles.shape[2] - 1, math.sqrt(2)), axis=2)


def _turned_groups(problem: Problem) -> list[Group]:
    """Curved layers take all nine lattice planes, so that some cut them square everywhere."""
    families = {(1.0, 1.0): [PLANES["image"]]}
    if not problem.is_image:
        axial = [PLANES[name] for name in ("xz", "yz", "xy")]
        families = {
            (1.0, 1.0): axial,
            (math.sqrt(2), 1.0): list(DIAGONAL_ROWS),
            (1.0, math.sqrt(2)): list(DIAGONAL_COLUMNS),
        }
    return [
        (planes, turned_tiles(problem.main, _TURNS, spacing, _TURNED_SIDE), 1) for spacing, planes in families.items()
    ]
