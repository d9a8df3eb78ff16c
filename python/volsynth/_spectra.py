"""Noise with an exemplar's spectrum, and the filter that brings a field back to that spectrum."""

import numpy as np
from scipy import fft

from . import _kernels
from ._correlation import covariance, parzen, sweep, tukey
from ._grid import PLANES
from ._problem import Problem
from ._types import Array, Floats, Shape

_REACH = 32
# A power of 0.5 would restore the spectrum exactly, but the next vote smooths it again, and the sweeps
# would settle short of it. The limit keeps the overshoot from ringing.
_GAIN_POWER, _MOST_GAIN = 0.8, 1.5
_LAST_POWER, _MOST_LAST_GAIN = 0.5, 2.0
# Spectral power below this share of the variance is not worth matching, and its ratio is noise.
_FLOOR = 1e-3


def _lags(grid: Shape) -> tuple[Array, Array, Array]:
    """The lags that `Spectrum.measure` returns for `grid`."""
    lines, columns = (np.rint(fft.fftfreq(length) * length).astype(int) for length in grid[1:])
    return np.arange(grid[0] // 2 + 1), lines, columns


def _power(tapered: Array, grid: Shape, threads: int = 1) -> Floats:
    """The half spectrum of a tapered covariance at `_lags(grid)`, clamped at zero."""
    power: Floats = fft.hfft(fft.rfft2(tapered, workers=threads), grid[0], axis=0, overwrite_x=True, workers=threads)
    return np.maximum(power, 0, out=power)


class SpectrumTarget:
    """The spectrum of one channel, smoothed by tapering its autocorrelation to short lags."""

    def __init__(self, problem: Problem, channel: int) -> None:
        self._symmetry, self._shape = problem.symmetry, problem.shape
        picture = problem.main[channel]
        self._mean = float(picture.mean())
        self._floor = _FLOOR * float(picture.var()) + 1e-9
        self._table = covariance(picture, 2 * _REACH)
        rows, columns = picture.shape
        seen = {"layered": (columns, columns, rows), "isotropic": (min(rows, columns),) * 3, None: (rows, 1, columns)}
        self._seen = seen[self._symmetry]
        reach = [min(_REACH, length // 2, seen * 3 // 4) for length, seen in zip(self._shape, self._seen, strict=True)]
        self._grid = tuple(max(2 * lag, 1) for lag in reach)
        lags = _lags(self._grid)
        y, x, z = np.ix_(*((lag / max(end, 1)).astype(np.float32) for lag, end in zip(lags, reach, strict=True)))
        if self._symmetry == "isotropic":
            self._taper = parzen(np.sqrt(y * y + x * x + z * z))
        else:
            self._taper = parzen(np.hypot(y, x)) * parzen(z)
        self._wanted = _power(self._covariance(lags) * self._taper, self._grid) + self._floor

    def _covariance(self, lags: tuple[Array, Array, Array]) -> Array:
        if self._symmetry is not None:
            return sweep(self._table, self._symmetry, lags)
        row, column = np.array(self._table.shape) // 2
        return PLANES["image"].orient(self._table)[np.ix_(row + lags[0], column + lags[2])][:, None].astype(np.float32)

    def impose(self, workers: _kernels.Workers, spectrum: _kernels.Spectrum, values: Floats, last: bool) -> None:
        """Filter `values` in place toward the wanted spectrum; onto it, if no vote follows."""
        power, most = (_LAST_POWER, _MOST_LAST_GAIN) if last else (_GAIN_POWER, _MOST_GAIN)
        measured = spectrum.measure(workers, values, self._mean, self._grid)
        measured *= self._taper
        gain = _power(measured, self._grid, workers.threads)
        gain += self._floor
        np.divide(self._wanted, gain, out=gain)
        gain **= power
        spectrum.filter(workers, np.clip(gain, 1 / most, most, out=gain), values)

    def draw_noise(self, workers: _kernels.Workers, spectrum: _kernels.Spectrum, values: Floats, key: int) -> None:
        """Fill `values` with Gaussian noise of the exemplar's mean and covariance.

        Along layers the covariance is kept as far as the exemplar shows it: the short taper of `impose`
        would cut long fringes at the start, and no later sweep joins them again.
        """
        reach = [min(seen, 2 * _REACH) for seen in self._seen]
        reach[2] = min(reach[2], self._shape[2])
        lags = np.arange(1 - reach[0], reach[0]), np.arange(1 - reach[1], reach[1]), np.arange(1 - reach[2], reach[2])
        y, x, z = np.ix_(*((lag / end).astype(np.float32) for lag, end in zip(lags, reach, strict=True)))
        if self._symmetry == "layered":
            taper = tukey(np.hypot(y, x)) * parzen(z)
        else:
            taper = parzen(np.sqrt(y * y + x * x + z * z))
        folded = self._covariance(lags) * taper
        grid = [min(length, 128) for length in self._shape]
        grid[2] += grid[2] % 2
        for axis, (lag, length) in enumerate(zip(lags, grid, strict=True)):
            folded = _fold(folded, axis, int(lag[0]), length)
        _kernels.fill_normal(workers, values, key)
        spectrum.measure(workers, values, 0.0, (1, 1, 1))
        spectrum.filter(workers, np.sqrt(np.maximum(fft.rfftn(folded).real, 0) + self._floor), values)
        values += self._mean


def _fold(values: Array, axis: int, first: int, period: int) -> Array:
    """Sum values whose lags, counted from `first`, are equal modulo `period`."""
    values = np.moveaxis(values, axis, 0)
    folded = np.zeros((period, *values.shape[1:]), values.dtype)
    for index, layer in enumerate(values):
        folded[(first + index) % period] += layer
    return np.moveaxis(folded, 0, axis)
