"""One pyramid level of `optimize`: what it takes from the exemplar, and its sweeps."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Box, Floats, Shape
from volsynth._exemplar.picture import sorted_channels
from volsynth._exemplar.working import TOP
from ...fields import histograms
from ...fields.correlation import axis_correlations
from ...fields.grading import Grading
from ...fields.grid import Step, box_shape, whole_box
from ...fields.known import Anchor
from ...fields.spectra import SpectrumTarget
from ...starts.region import Region
from .finish import Sharpness, axes_to_even, even_steps
from .groups import plane_groups
from .pyramid import Pyramid
from .sweeps import Settling, strength
from .tape import Tape

# These were set by hand on the known volumes, and those of contrast on the reference micrographs with curved layers.
# How many times in one search the patches that resemble the best match so far are tried as well.
_HOPS = 1
# On the finest level, a channel's filter is fitted in its first `_EAGER_FITS` sweeps, and then in every other one.
_EAGER_FITS = 3
# Patches lie `_STRIDE` voxels apart, and half as far on a level of up to `_SMALL_LEVEL` voxels, to steady the vote.
_STRIDE, _SMALL_LEVEL = 4, 32**3
# Votes slowly dent the start's bodies, so after each the channel that shows them best is pulled back by this share.
_HOLD = 0.5
# A channel whose correlation with the bodies is under this starts with noise mixed in, to tell the other phases apart.
_FOLLOWS_FULLY = 0.8
# Local variance is measured over `_CONTRAST_SIGMA` voxels, and is taken to be at least `_LEAST_CONTRAST` of its mean.
_CONTRAST_SIGMA, _LEAST_CONTRAST = 5.0, 0.25


class Level:
    def __init__(
        self,
        pyramid: Pyramid,
        index: int,
        workers: _kernels.Workers,
        iterations: int | None,
        diversity: float | None,
        filters: bool,
    ) -> None:
        """Level 0 is the coarsest. The last three arguments are the method's settings."""
        problems, self._start = pyramid.problems, pyramid.start
        problem, self._depth = problems[index], len(problems) - 1 - index
        self.index, self._finest, self._filters = index, self._depth == 0, filters and pyramid.takes_filter
        # Known voxels show where bodies really are, so the drawn ones must be free to give way.
        is_held = self._start.bodies and index == 0 and not problem.known
        self._held = int(np.abs(self._start.correlations).argmax()) if is_held else None
        self.shape, self._orientation = problem.shape, problem.orientation
        self._strength = strength(problems[-1], self._depth, diversity, self._start.bodies is not None)
        self.settling = Settling(problems[-1], self._depth, iterations, self._start.bodies is not None)
        self._uneven_axes = axes_to_even(workers, problem) if self._finest and index > 0 else []
        self._sharpness = Sharpness(problem) if self._finest and not self._orientation else None
        self.stride = self.stride_for(self.shape)
        self.cost = self.settling.expected * (math.prod(self.shape) // self.stride**2 + 1)
        self._grading = Grading(problem) if problem.graded else None
        even = self._grading.level if self._grading else problem
        self._spectra = [SpectrumTarget(even, channel) for channel in range(problem.channels)]
        self._ordered = sorted_channels(problem.pictures)
        self._searched = pyramid.searched
        self._anchor = problem.known and Anchor(problem.known, axis_correlations(problem))
        groups = plane_groups(problem, self._finest, pyramid.stretch, self._start.bodies is not None)
        self._dictionaries = [
            _kernels.Dictionary(workers, tiles, count, self._orientation is not None, self._searched)
            for _, tiles, count in groups
        ]
        self._views: list[tuple[Step, Step, int]] = [
            (plane.down, plane.across, number) for number, group in enumerate(groups) for plane in group[0]
        ]
        self._views.sort(key=lambda view: view[1])

    @staticmethod
    def stride_for(shape: Shape) -> int:
        return _STRIDE // 2 if math.prod(shape) <= _SMALL_LEVEL else _STRIDE

    @cached_property
    def _noise_gains(self) -> list[Floats]:
        return [target.noise_gain(sharpen=True) for target in self._spectra]

    def start(self, job: Job, box: Box | None = None) -> Floats:
        """What the coarsest level starts from: the whole field, or a `box` of the same one."""
        bodies, correlations = self._start.bodies, self._start.correlations
        if bodies is None:
            return np.stack([self._noise(job, channel, box) for channel in range(len(self._spectra))])
        box = box or whole_box(self.shape)
        # An image is one section of a volume that is thick enough to hold the bodies.
        thickness = self.shape[1] if self.shape[1] > 1 else 64
        shape, drawn = (self.shape[0], thickness, self.shape[2]), box[1] if self.shape[1] > 1 else range(thickness)
        depths = bodies.arrange(job, Region.of(shape, (box[0], drawn, box[2]), 2**self._depth))(box_shape(box))
        _standardise(depths)
        field = np.empty((len(correlations), *depths.shape), np.float32)
        for channel, (values, correlation) in enumerate(zip(field, correlations, strict=True)):
            np.multiply(depths, correlation, out=values)
            if abs(correlation) < _FOLLOWS_FULLY or not depths.any():
                values += _standardise(self._noise(job, channel, box)) * math.sqrt(max(1 - correlation**2, 0.01))
            # The first projection gives the exemplar's histogram. Until then the values need only lie in range.
            values *= TOP / 8
            values += TOP / 2
        return field

    def _noise(self, job: Job, channel: int, box: Box | None) -> Floats:
        key = job.key("noise", channel)
        return self._spectra[channel].draw_noise(job.workers, self._noise_gains[channel], key, box)

    def refine(
        self,
        job: Job,
        field: Floats,
        box: Box | None = None,
        tape: Tape | None = None,
        pin: Callable[[Floats], None] | None = None,
    ) -> Iterator[tuple[float, float]]:
        """Sweep `field` in place. After each sweep, yield its patch error and about what share of the level is done.

        The field is the whole level, or a `box` of it that `pin` holds to its finished neighbours.
        """
        workers, tape, shape = job.workers, tape or Tape(), field.shape[1:]
        spectrum = _kernels.Spectrum(workers, shape) if self._filters else None

        gains: dict[int, Floats] = {}

        def project(spectrum: _kernels.Spectrum | None, last: bool) -> None:
            self._project(job, field, spectrum, tape, gains, last)
            if pin:
                pin(field)

        project(spectrum if self.index > 0 else None, False)
        orientation = self._orientation.within(box, self.shape) if self._orientation and box else self._orientation
        normals = orientation.at(shape) if orientation else None
        optimizer = _kernels.Optimizer(workers, shape, self._dictionaries, self._views, normals)
        del normals
        optimizer.search(workers, field, self.stride, _HOPS, 0.0, job.key("start", self.index))
        errors: list[float] = []
        drawn = None if self._held is None else field[self._held] * np.float32(_HOLD)
        for sweep in itertools.count():
            rate = 0.0 if tape.replays else self._strength.diversity
            error = optimizer.search(workers, field, self.stride, _HOPS, rate, job.key(self.index, sweep))
            errors.append(math.sqrt(error) / TOP)
            last = bool(tape.take(lambda: np.array(self.settling.is_last(errors), np.float32)))
            if tape.file:
                optimizer.set_prices(tape.take(optimizer.prices))
            optimizer.vote(workers, field, self._channels(self._finest and last), self._strength.vote_width)
            if drawn is not None and not last:
                field[self._held] *= 1 - _HOLD
                field[self._held] += drawn
            if last:
                # The last filter needs a copy of the field, which takes the place of the matches.
                del optimizer, drawn
            if last or not self._finest or self._orientation or sweep < _EAGER_FITS or sweep % 2 == 0:
                gains.clear()
            project(spectrum, self._finest and last)
            yield errors[-1], 1.0 if last else math.tanh(len(errors) / self.settling.expected)
            if last:
                return

    def _channels(self, last: bool) -> list[int]:
        """The channels that a sweep votes and projects.

        Those that are not searched affect no match, so only the finest level's last sweep makes them.
        """
        return list(range(len(self._spectra))) if last else self._searched

    def _project(
        self,
        job: Job,
        field: Floats,
        spectrum: _kernels.Spectrum | None,
        tape: Tape,
        gains: dict[int, Floats],
        last: bool,
    ) -> None:
        """Restore the exemplar's histogram. If `spectrum` is given, restore the exemplar's spectrum first."""
        workers = job.workers
        # Mapping the histogram brings a little of the grid's pattern back, so it is evened before and after.
        if last and self._uneven_axes:
            even_steps(workers, field, self._uneven_axes)
        for channel in self._channels(last):
            values, ordered = field[channel], self._ordered[channel]
            if spectrum is not None:
                self._filter(job, channel, values, spectrum, tape, gains, last)
            if self._grading:
                self._grading.impose(workers, channel, values, ordered, last)
            histograms.remap(workers, values, tape.take(partial(histograms.matching_edges, workers, values, ordered)))
        if last and self._uneven_axes:
            even_steps(workers, field, self._uneven_axes)
        if self._anchor:
            self._anchor.pin(field, last)

    def _filter(
        self,
        job: Job,
        channel: int,
        values: Floats,
        spectrum: _kernels.Spectrum,
        tape: Tape,
        gains: dict[int, Floats],
        last: bool,
    ) -> None:
        """`gains` holds the channels' filters that still serve."""
        workers, target = job.workers, self._spectra[channel]
        if self._orientation and not self._finest:
            _even_contrast(workers, spectrum, values)
        voted = values.copy() if last and channel == 0 and self._sharpness else None
        trend = self._grading.remove(values) if self._grading else None
        target.load(workers, spectrum, values)
        if channel not in gains:
            gains[channel] = tape.take(partial(target.gain, workers, spectrum, self._strength.most_gain, last))
        spectrum.filter(workers, gains[channel], values)
        if trend is not None:
            values += trend
        if voted is not None and self._sharpness:
            voted -= values
            voted *= 1 - tape.take(partial(self._sharpness.fit, workers, values, voted))
            values += voted


def _standardise(values: Floats) -> Floats:
    """Give `values` a mean of 0 and a standard deviation of 1, in place."""
    sample = values[:: len(values) // 32 + 1]
    mean, spread = float(sample.mean()), float(sample.std())
    values -= mean
    values /= spread + 1e-6
    return values


def _even_contrast(workers: _kernels.Workers, spectrum: _kernels.Spectrum, values: Floats) -> None:
    """Equalise local contrast. Otherwise it gathers where layers form most easily, and they grow long and coarse."""
    mean = float(values.mean())
    values -= mean
    power = values * values
    variance = float(power.mean()) + 1e-9
    y, x, z = np.ix_(*(np.exp(-2 * (np.pi * _CONTRAST_SIGMA * np.fft.fftfreq(64)) ** 2, dtype=np.float32),) * 3)
    spectrum.load(workers, power, variance)
    spectrum.filter(workers, y * x * z[..., :33], power)
    values *= np.sqrt(variance / np.maximum(power, variance * _LEAST_CONTRAST))
    values += mean
