"""Noise with an exemplar's spectrum, and the filter that brings a field back to that spectrum."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from volsynth import _kernels
from volsynth._core.types import Array, Box, Floats, Shape
from volsynth._exemplar.correlation import covariance
from volsynth._exemplar.picture import Picture
from .correlation import parzen, sweep, tukey
from .grid import PLANES, box_shape, whole_box
from .problem import Problem

Lags = tuple[Array, Array, Array]

# These constants were set by hand on the reference micrographs.
# The longest lag, in voxels, at which a field is held to the exemplar's covariance.
_REACH = 32
# A layered start has its spectrum raised to this power, which favours the strongest waves. That gives it fewer
# dislocations, which the sweeps never remove.
_SHARPENING = 1.9
# The filter is the ratio of the wanted spectrum to the measured one, raised to this power.
# A power of 0.5 restores the spectrum exactly, but the next vote smooths it again, and the sweeps would
# settle short of it.
_GAIN_POWER = 0.85
# The last filter may amplify by 2 at 0.1 cycles per voxel, and by 4 at 0.35. The limit rises with frequency,
# because votes average fine noise away.
_LAST_LIMITS = ((0.1, 0.35), (2.0, 4.0))
# Spectral power below `_FLOOR` of the variance (`_LAST_FLOOR` in the last filter) is not matched: its ratio is noise.
_FLOOR, _LAST_FLOOR = 5e-3, 2e-4


class Evidence:
    """The covariance that one picture gives: extended to 3D by a symmetry, or within its own plane only."""

    @classmethod
    def of(cls, picture: Picture, plane: str, symmetry: str | None) -> "Evidence":
        return cls(covariance(picture, 2 * _REACH), picture.size, plane, symmetry)

    def __init__(self, table: Array, size: Shape, plane: str, symmetry: str | None) -> None:
        self.symmetry, self.plane = symmetry, PLANES[plane]
        self._table = table
        rows, columns = size
        self.seen = [1, 1, 1]
        """For each field axis, the first lag of which the picture says nothing."""
        if symmetry == "layered":
            self.seen = [columns, columns, rows]
        elif symmetry == "isotropic":
            # A long lag fills a large shell in 3D, which magnifies the sampling error of its estimate.
            self.seen = [max(min(rows, columns) // 3, 6)] * 3
        else:
            for axis, length in zip(self.plane.axes, size[:: -1 if self.plane.transposed else 1], strict=True):
                self.seen[axis] = length

    def at(self, lags: Lags) -> Array:
        """The covariance at every combination of the lags along the three field axes."""
        if self.symmetry is not None:
            return sweep(self._table, self.symmetry, lags)
        table = self.plane.orient(self._table)
        down, across = (lags[axis] + length // 2 for axis, length in zip(self.plane.axes, table.shape, strict=True))
        return np.expand_dims(table[np.ix_(down, across)], 3 - sum(self.plane.axes)).astype(np.float32)

    def taper(self, lags: Lags, reach: list[int], keep_layers: bool = False, round_window: bool = False) -> Array:
        """The window that fades the covariance to zero at `reach`. `keep_layers` keeps it flat along layers."""
        y, x, z = np.ix_(*((lag / max(end, 1)).astype(np.float32) for lag, end in zip(lags, reach, strict=True)))
        if self.symmetry == "layered" and not round_window:
            return np.asarray((tukey if keep_layers else parzen)(np.hypot(y, x)) * parzen(z))
        return parzen(np.sqrt(y * y + x * x + z * z))

    def long_range_power(self, grid: Shape) -> Array:
        """The whole spectrum on `grid`; of length 1 along an axis that the picture does not see.

        Along layers the covariance is kept as far as the exemplar shows it: a short taper would cut long
        fringes at the start, and no later sweep joins them again.
        """
        reach = [min(seen, 2 * _REACH) for seen in self.seen]
        reach[2] = min(reach[2], grid[2])
        y, x, z = (np.arange(1 - end, end) for end in reach)
        folded = self.at((y, x, z)) * self.taper((y, x, z), reach, keep_layers=True)
        for axis, (end, length) in enumerate(zip(reach, grid, strict=True)):
            folded = _fold(folded, axis, 1 - end, length if end > 1 else 1)
        return np.asarray(np.maximum(fft.fftn(folded).real, 0))

    def fitted_power(self, grid: Shape) -> Array:
        """As `long_range_power`, corrected until its short lags are the exemplar's again.

        Clamping a spectrum at zero adds power wherever the estimate was only noise.
        """
        power = self.long_range_power(grid).astype(np.float32)[..., : grid[2] // 2 + 1] + 1e-6
        reach = [min(_REACH, length // 2, seen * 3 // 4) for length, seen in zip(grid, self.seen, strict=True)]
        y, x, z = (np.arange(-max(end - 1, 0), max(end, 1)) for end in reach)
        taper, wanted = np.zeros((2, *grid), np.float32)
        taper[np.ix_(y, x, z)], wanted[np.ix_(y, x, z)] = self.taper((y, x, z), reach), self.at((y, x, z))
        wanted = np.maximum(fft.rfftn(wanted * taper).real, 0) + 1e-4
        for _ in range(8):
            power *= wanted / (np.maximum(fft.rfftn(fft.irfftn(power, grid) * taper).real, 0) + 1e-4)
        return np.asarray(fft.fftn(fft.irfftn(power, grid)).real.clip(1e-7))


@dataclass(frozen=True)
class _Term:
    """The spectrum that one piece of evidence asks for, with the lag window that smoothed it."""

    grid: Shape
    taper: Array
    wanted: Array


class SpectrumTarget:
    """The spectrum of one channel, smoothed by tapering its autocorrelation to short lags."""

    def __init__(self, problem: Problem, channel: int) -> None:
        self._shape = problem.shape
        self._any_direction = problem.orientation is not None
        pictures = [picture.channel(channel) for picture in problem.pictures]
        self._mean = float(np.mean([picture.pixels().mean() for picture in pictures]))
        self._floor = _FLOOR * float(pictures[0].pixels().var()) + 1e-9
        # A symmetry extends the main picture to three dimensions. Any other picture constrains only its own plane.
        self._evidence = [Evidence.of(pictures[0], "xz", problem.symmetry)] if problem.symmetry else []
        self._evidence += [
            Evidence.of(pictures[index], plane, None)
            for plane, index in problem.planes.items()
            if problem.symmetry is None or index > 0
        ]
        shown = [min((one.seen[axis] for one in self._evidence if one.seen[axis] > 1), default=0) for axis in range(3)]
        reach = [min(_REACH, length // 2, seen * 3 // 4) for length, seen in zip(self._shape, shown, strict=True)]
        self._grid = tuple(max(2 * lag, 1) for lag in reach)
        self._terms = []
        for evidence in self._evidence:
            grid = tuple(length if seen > 1 else 1 for length, seen in zip(self._grid, evidence.seen, strict=True))
            taper = evidence.taper(_lags(grid), reach, round_window=self._any_direction)
            self._terms.append(_Term(grid, taper, self._pooled(_power(evidence.at(_lags(grid)) * taper, grid))))

    def _pooled(self, power: Array) -> Array:
        """For curved layers, average the power over directions, since rotating them does not change that mean."""
        if not self._any_direction:
            return power
        rings = np.rint(_frequencies(self._grid) * max(self._grid)).astype(np.intp)
        # The half spectrum's first and last planes stand for themselves alone, and the others for two.
        counts = np.full(power.shape, 2.0)
        counts[..., [0, -1]] = 1
        sums, totals = (np.bincount(rings.ravel(), values.ravel()) for values in (power * counts, counts))
        return np.asarray((sums / np.maximum(totals, 1))[rings], np.float32)

    def load(self, workers: _kernels.Workers, spectrum: _kernels.Spectrum, values: Floats) -> None:
        spectrum.load(workers, values, self._mean)

    def gain(self, workers: _kernels.Workers, spectrum: _kernels.Spectrum, limit: float, last: bool) -> Floats:
        """The filter that takes the loaded values toward the wanted spectrum, or exactly to it if it is the `last`.

        With several pictures, the gain is the geometric mean of what each one's plane asks for.
        """
        measured = spectrum.measure(workers, self._grid)
        floor = self._floor * (_LAST_FLOOR / _FLOOR if last else 1)
        ratios = []
        for term in self._terms:
            ratio = _power(measured[tuple(map(slice, term.taper.shape))] * term.taper, term.grid, workers.threads)
            ratio = self._pooled(ratio)
            ratio += floor
            ratios.append(np.divide(term.wanted + floor, ratio, out=ratio))
        gain: Array = functools.reduce(np.multiply, ratios)
        # numpy has vector code for log and exp, and none for a power.
        np.log(gain, out=gain)
        gain *= (0.5 if last else _GAIN_POWER) / len(self._terms)
        np.exp(gain, out=gain)
        most = np.interp(_frequencies(self._grid), *_LAST_LIMITS) if last else limit
        np.clip(gain, 1 / most, most, out=gain)
        return gain

    def noise_gain(self, sharpen: bool) -> Floats:
        """The filter that gives white noise the exemplar's covariance."""
        power = self._terms[0].wanted if self._any_direction else self._starting_power(sharpen)
        return np.asarray(np.sqrt(power, dtype=np.float32))

    def draw_noise(self, workers: _kernels.Workers, gain: Floats, key: int, box: Box | None = None) -> Floats:
        """Filtered Gaussian noise about the exemplar's mean: the whole field, or a `box` of the same draw."""
        values = white_noise(workers, self._shape, key, box)
        spectrum = _kernels.Spectrum(workers, values.shape)
        spectrum.load(workers, values, 0.0)
        spectrum.filter(workers, gain, values)
        values += self._mean
        return values

    def _starting_power(self, sharpen: bool) -> Array:
        planes, lines, columns = (min(length, 128) for length in self._shape)
        grid = (planes, lines, columns + columns % 2)
        wanted = [evidence.long_range_power(grid) + self._floor for evidence in self._evidence]
        # A section's spectrum is the volume's, averaged along the normal. Iterative proportional fitting finds the
        # flattest 3D spectrum that has all the given ones.
        power = wanted[0]
        for target in wanted * 6 if len(wanted) > 1 else ():
            if target.shape != grid:
                power = power * target / power.mean(target.shape.index(1), keepdims=True)
        if sharpen and self._evidence[0].symmetry == "layered":
            sharpened = power**_SHARPENING
            power = sharpened * (power.sum() / sharpened.sum())
        return np.asarray(power[..., : grid[2] // 2 + 1])


def white_noise(workers: _kernels.Workers, shape: Shape, key: int, box: Box | None = None) -> Floats:
    box = box or whole_box(shape)
    values, strides = np.empty(box_shape(box), np.float32), (shape[1] * shape[2], shape[2], 1)
    axes = zip(box, shape, strides, strict=True)
    _kernels.fill_normal(workers, values, [[at % length * step for at in span] for span, length, step in axes], key)
    return values


def _lags(grid: Shape) -> Lags:
    """The lags that `Spectrum.measure` returns for `grid`."""
    lines, columns = (np.rint(fft.fftfreq(length) * length).astype(int) for length in grid[1:])
    return np.arange(grid[0] // 2 + 1), lines, columns


def _frequencies(grid: Shape) -> Array:
    y, x, z = np.ix_(fft.fftfreq(grid[0]), fft.fftfreq(grid[1]), fft.rfftfreq(grid[2]))
    return np.asarray(np.sqrt(y * y + x * x + z * z))


def _power(tapered: Array, grid: Shape, threads: int = 1) -> Floats:
    """The half spectrum of a tapered covariance at `_lags(grid)`, clamped at zero."""
    threads = threads if tapered.size > 1 << 16 else 1
    power: Floats = fft.hfft(fft.rfft2(tapered, workers=threads), grid[0], axis=0, overwrite_x=True, workers=threads)
    return np.maximum(power, 0, out=power)


def _fold(values: Array, axis: int, first: int, period: int) -> Array:
    """Sum values whose lags, counted from `first`, are equal modulo `period`."""
    values = np.moveaxis(values, axis, 0)
    folded = np.zeros((period, *values.shape[1:]), values.dtype)
    for index, layer in enumerate(values):
        folded[(first + index) % period] += layer
    return np.moveaxis(folded, 0, axis)
