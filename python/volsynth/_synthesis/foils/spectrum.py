"""The material's spectrum in 3D, from the spectrum of its projection through a foil.

By the projection-slice theorem, the spectrum of a very thick foil's image is the central plane of the material's. A
thin foil also shows waves that tilt out of that plane, each weighted by the Fejér kernel of the thickness. With a
symmetry about z, this is a linear map from a table over frequency and tilt, which Richardson and Lucy's method inverts.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, and `sparse` is slow to load.
from scipy import fft

from volsynth._core.machine import serial_blas
from volsynth._core.types import Array, Shape
from volsynth._exemplar.correlation import covariance
from volsynth._exemplar.noise import white_noise_variance
from volsynth._exemplar.picture import Picture
from ..fields.correlation import parzen

# The longest lag of the picture that is used, in pixels. Spectra are tabulated in as many steps, up to 1/2 cycle.
_REACH = 128
_FREQUENCIES = np.linspace(0, 0.5, _REACH + 1)
# The tilts from z at which a layered spectrum is fitted lie closest near z, where a well-aligned carbon has its peak.
_TILTS = np.pi / 2 * np.linspace(0, 1, 11) ** 1.4
# Further steps would sharpen the sampling error of the picture's spectrum. This was set on drawn carbons.
_STEPS = 30
# The gain that restores the spectrum is tabulated in this many steps, so its kernel spans twice as many voxels.
_GAIN_STEPS = 64
# Waves belong to the layers if their frequency is within this share of the layers' own.
_LAYERS_BAND = 0.2


@dataclass(frozen=True)
class FoilSpectrum:
    power: Array
    """The material's power at each of `_FREQUENCIES` along z (rows) and across z (columns)."""

    @classmethod
    def of(cls, picture: Picture, thickness: float, symmetry: str | None) -> "FoilSpectrum":
        """`thickness` is in pixels."""
        table = covariance(picture, _REACH)
        rows, columns = np.array(table.shape) // 2
        # A foil can be seen from either side, so the picture counts with its mirror image.
        quarter = (table + table[:, ::-1])[rows:, columns:].astype(np.float64) / (2 * table[rows, columns])
        noise = white_noise_variance(picture) / table[rows, columns]
        polar = _polar_basis(_TILTS if symmetry == "layered" else _TILTS[:1])
        with serial_blas():
            down, across = _lag_transform(rows), _lag_transform(columns)
            seen = np.maximum(down @ quarter @ across.T, 0)
            down, across = (one @ _to_lags(one.shape[1]) for one in (down, across))
            across = across @ _projection(thickness)
            down, across = np.maximum(down, 0), np.maximum(across, 0)

            def back(ratio: Array) -> Array:
                return np.asarray(polar.T @ (down.T @ ratio @ across).ravel())

            totals = back(np.ones_like(seen)) + 1e-12
            weights = back(np.maximum(seen - noise, 0.01 * seen)) / totals
            for _ in range(_STEPS):
                expected = down @ (polar @ weights).reshape(seen.shape) @ across.T
                weights *= back(seen / (expected + noise + 1e-12)) / totals
        return cls((polar @ weights).reshape(seen.shape))

    def tilts(self, period: float, shares: Array) -> Array:
        """Quantiles of the angle between z and the waves of about this `period`."""
        along, across = _FREQUENCIES[:, None], _FREQUENCIES
        near = np.abs(np.hypot(along, across) * period - 1) < max(_LAYERS_BAND, period / _REACH)
        # A column stands for a ring round z, and the first row for half as many waves as the others.
        weights = (self.power * np.maximum(across, _FREQUENCIES[1] / 8) * np.where(along, 1, 0.5))[near] + 1e-30
        angles = np.arctan2(across, along)[near]
        order = np.argsort(angles, kind="stable")
        return np.asarray(np.interp(shares, np.cumsum(weights[order]) / weights.sum(), angles[order]))


class Restoring:
    """Gives periodic fields of one shape, (y, x, z), a `FoilSpectrum`."""

    def __init__(self, spectrum: FoilSpectrum, shape: Shape) -> None:
        self._shape = shape
        across, along = np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1])).ravel(), fft.rfftfreq(shape[2])
        knots = np.linspace(0, 0.5, _GAIN_STEPS + 1)
        self._rings, self._heights = (_interpolation(one, knots).astype(np.float32) for one in (across, along))
        rings, heights = (_interpolation(one, _FREQUENCIES) for one in (across, along))
        self._wanted = (self._rings.T @ rings) @ spectrum.power.T @ (heights.T @ self._heights)

    def restore(self, transformed: Array) -> None:
        """Filter a field's half spectrum in place, so that the field also has a mean of 0 and a variance of 1."""
        lines = transformed.reshape(-1, transformed.shape[2])
        lines[0, 0] = 0
        power = np.square(lines.real)
        power += np.square(lines.imag)
        measured = (self._rings.T @ power @ self._heights).astype(np.float64)
        ratio = self._wanted / (measured + 1e-9 * measured.mean() + 1e-30)
        variance = 2 * (ratio * measured).sum() / math.prod(self._shape) ** 2
        gain = np.sqrt(ratio / (variance + 1e-300)).astype(np.float32)
        lines *= self._rings @ np.ascontiguousarray(gain @ self._heights.T)


def _between(points: Array, knots: Array) -> tuple[Array, Array]:
    """The two knots round each point and their weights in linear interpolation. Beyond the last its value holds."""
    places = np.interp(points, knots, np.arange(len(knots)))
    below = places.astype(int)
    return np.stack([below, np.minimum(below + 1, len(knots) - 1)]), np.stack([1 - places + below, places - below])


def _matrix(columns: Array, weights: Array, width: int) -> "scipy.sparse.csr_array":
    """A matrix with a row for each index of the arrays' last axis. Weights in one place add up."""
    rows = np.broadcast_to(np.arange(columns.shape[-1]), columns.shape)
    return scipy.sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), (columns.shape[-1], width))


def _interpolation(points: Array, knots: Array) -> "scipy.sparse.csr_array":
    return _matrix(*_between(points, knots), len(knots))


def _polar_basis(tilts: Array) -> "scipy.sparse.csr_array":
    """The matrix from values at each frequency and tilt to a table such as `FoilSpectrum.power`."""
    along, across = _FREQUENCIES[:, None], _FREQUENCIES
    radii = np.hypot(along, across).ravel()
    (rings, radial), (cones, angular) = (
        _between(radii, _FREQUENCIES),
        _between(np.arctan2(across, along).ravel(), tilts),
    )
    # The picture does not show shorter waves in every direction.
    weights = radial[:, None] * angular * (radii < 0.5)
    return _matrix(rings[:, None] * len(tilts) + cones, weights, len(_FREQUENCIES) * len(tilts))


def _lag_transform(reach: int) -> Array:
    """The matrix from an even covariance, at lags from 0 to `reach`, to its spectrum through a lag window."""
    lags = np.arange(reach + 1)
    return np.asarray(np.cos(2 * np.pi * _FREQUENCIES[:, None] * lags) * parzen(lags / reach) * np.where(lags, 2, 1))


def _to_lags(count: int) -> Array:
    """The matrix from an even spectrum to its covariance at the first `count` lags."""
    return np.asarray(fft.irfft(np.eye(len(_FREQUENCIES)), axis=0)[:count])


def _projection(thickness: float) -> Array:
    """The matrix from the material's power by frequency across z to the image's power by frequency along x."""
    # The kernel is 1 / thickness wide. Beyond four times the longest lag, the table could not resolve it.
    thickness = min(thickness, 4 * _REACH)
    along_beam = (np.arange(4 * _REACH) + 0.5) / (8 * _REACH)
    fejer = (np.sinc(thickness * along_beam) / np.sinc(along_beam)) ** 2
    rings, weights = _between(np.hypot(along_beam[:, None], _FREQUENCIES), _FREQUENCIES)
    return np.asarray(_matrix(rings, weights * fejer[:, None] / fejer.sum(), len(_FREQUENCIES)).toarray())
