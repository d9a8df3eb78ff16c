"""Measuring the model's statistics, inferring them in 3D, and imposing them all in turn.

A model maps names to arrays whose first axis, where there are several, is the level from fine to coarse.
It describes an image of zero mean and unit variance.
"""

import math
from collections.abc import Mapping

import numpy as np

from volsynth import _kernels
from volsynth._core.types import Array
from ...fields.correlation import sweep
from . import imposing
from .steerable import Pyramid, resized, shared_frequencies

Model = Mapping[str, Array]


def _magnitudes(bands: list[Array]) -> Array:
    """The magnitudes of each band's coefficients, as the rows of a matrix."""
    rows = np.empty((len(bands), bands[0].size), np.float32)
    for row, band in zip(rows, bands, strict=True):
        np.abs(band.ravel(), out=row)
    return rows


def _parents(pyramid: Pyramid, level: int, bands: list[Array], room: Array | None = None) -> tuple[Array, Array]:
    """The coarser bands on this level's grid, as magnitudes and as real and imaginary parts with the phase doubled to
    match this level's frequency. Both are views of the flat buffer `room`, if one is given."""
    shape = (3, len(bands), pyramid.scales[level].low.size)
    rows = np.empty(shape, np.float32) if room is None else room[: math.prod(shape)].reshape(shape)
    for band, parts in zip(bands, rows.swapaxes(0, 1), strict=True):
        _kernels.double_phases(pyramid.workers, pyramid.enlarged(level, band), list(parts))
    return rows[0], rows[1:].reshape(-1, rows.shape[2])


def measure(image: Array, pyramid: Pyramid, reach: int) -> dict[str, Array]:
    """The statistics of a periodic, standardised image."""
    spectrum = pyramid.forward(image)
    spectra = pyramid.low_spectra(spectrum)
    lows = [pyramid.real_inverse(low * scale.low) for low, scale in zip(spectra, pyramid.scales, strict=True)]
    bands = [pyramid.bands(level, low) for level, low in enumerate(spectra)]
    count = len(bands[0])
    levels = []
    for level, own in enumerate(bands[:-1]):
        rows, (parents, doubled) = _magnitudes(own), _parents(pyramid, level, bands[level + 1])
        magnitudes = rows.reshape(count, *own[0].shape)
        sizes = imposing.covariances(pyramid.workers, [*rows, *parents])[0][:count]
        phases = imposing.covariances(pyramid.workers, [*(band.real.flatten() for band in own), *doubled])[0][:count]
        found = {
            "magnitude_mean": np.array([one.mean() for one in magnitudes]),
            "magnitude_autocorrelation": np.array([imposing.autocovariance(one, reach) for one in magnitudes]),
            "cross_orientation": sizes[:, :count],
            "cross_scale": sizes[:, count:] if len(parents) else np.zeros((count, count)),
            "cross_scale_phase": phases[:, count:] if len(parents) else np.zeros((count, 2 * count)),
        }
        levels.append(found)
    skewness, kurtosis = np.transpose([imposing.shape_moments(low.astype(np.float64)) for low in lows])
    return {name: np.array([found[name] for found in levels], np.float64) for name in levels[0]} | {
        "lowpass_skewness": skewness,
        "lowpass_kurtosis": kurtosis,
        "lowpass_autocorrelation": np.array([imposing.autocovariance(low, reach) for low in lows]),
        "highpass_variance": np.sum(np.abs(spectrum * pyramid.high) ** 2, dtype=np.float64),
    }


def infer(model: Model, power: Array, pyramid: Pyramid) -> dict[str, Array]:
    """Infer the 3D model from a section's, which was measured with the 2D filters whose revolution gives the 3D ones.

    Moments and correlation coefficients carry over, and the magnitudes' autocorrelations are revolved about z. A band
    of a volume is not the band of its section, though, so energies cannot carry over. They and the low-pass
    autocorrelations come from applying the 3D filters to `power`, the spectrum of the revolved autocorrelation.
    """
    reach = model["lowpass_autocorrelation"].shape[-1] // 2
    lags = np.arange(-reach, reach + 1)
    energies, autocorrelations, low = [], [], power
    for scale in pyramid.scales:
        low = resized(low, scale.shape) * scale.low**2
        energies.append([np.sum(low * band**2, dtype=np.float64) for band in scale.bands])
        autocorrelations.append(
            imposing.lags_of((low * scale.low**2)[..., : scale.shape[-1] // 2 + 1], scale.shape, reach)
        )
    measured = model["magnitude_mean"] ** 2 + np.diagonal(model["cross_orientation"], axis1=1, axis2=2)
    gains = np.sqrt(np.array(energies[:-1]) / np.maximum(measured, 1e-20))
    above = np.roll(gains, -1, 0)
    # The corners of the 3D window lie beyond the 2D one, and are left free.
    seen = np.where(np.hypot(lags[:, None], lags) <= reach + 0.2, 1, np.nan)
    swept = [
        [np.moveaxis(sweep(table, "layered", (lags, lags, lags)), 2, 0) for table in tables]
        for tables in model["magnitude_autocorrelation"]
    ]
    return dict(model) | {
        "magnitude_mean": model["magnitude_mean"] * gains,
        "magnitude_autocorrelation": np.array(swept) * seen * gains[..., None, None, None] ** 2,
        "cross_orientation": model["cross_orientation"] * gains[:, :, None] * gains[:, None],
        "cross_scale": model["cross_scale"] * gains[:, :, None] * above[:, None],
        "cross_scale_phase": model["cross_scale_phase"] * gains[:, :, None] * np.tile(above, 2)[:, None],
        "lowpass_autocorrelation": np.array(autocorrelations),
        "highpass_variance": np.sum(power * pyramid.high**2, dtype=np.float64),
    }


class Imposer:
    """Imposes all the statistics once per call, coarse to fine. `errors` gives each family's misfit before that."""

    def __init__(self, model: Model, pyramid: Pyramid) -> None:
        self._model, self._pyramid, self._workers = model, pyramid, pyramid.workers
        # Allocating the largest array takes as long as filling it, so one buffer is reused.
        self._room = np.empty(3 * len(pyramid.scales[0].bands) * pyramid.high.size, np.float32)
        self._gaps: dict[str, list[float]] = {}

    @property
    def errors(self) -> dict[str, float]:
        return {name: float(np.mean(gaps)) for name, gaps in self._gaps.items()}

    def _noted(self, family: str, outcome: tuple[Array, float]) -> Array:
        self._gaps.setdefault(family, []).append(outcome[1])
        return outcome[0]

    def _coarse_pass(self, spectrum: Array) -> None:
        """A pass that leaves the finest scale alone, at an eighth of the cost. It changes `spectrum` in place."""
        pyramid = self._pyramid
        spectra = pyramid.low_spectra(spectrum, finest=1)
        before = spectra[0] * pyramid.scales[1].low
        change = pyramid.forward(self._rebuilt(spectra, finest=1)) - before
        for target, source in shared_frequencies(spectrum.shape, change.shape):
            spectrum[target] += change[source]

    def _rebuilt(self, spectra: list[Array], finest: int) -> Array:
        pyramid, last = self._pyramid, len(self._pyramid.scales) - 1
        image = self._low_pass(last, pyramid.real_inverse(spectra.pop() * pyramid.scales[last].low))
        bands: list[Array] = []
        for level in reversed(range(finest, last)):
            bands = self._bands(level, pyramid.bands(level, spectra.pop()), bands)
            image = self._low_pass(level, pyramid.rebuild(level, bands, image))
        return image

    def __call__(self, image: Array, coarse_passes: int) -> Array:
        """Make one pass, after `coarse_passes` over the coarse scales alone, since those converge slowest."""
        pyramid, model = self._pyramid, self._model
        spectrum = pyramid.forward(image)
        spectrum.flat[0] = 0
        for _ in range(coarse_passes):
            self._coarse_pass(spectrum)
        spectrum.flat[0], self._gaps = 0, {}
        image = self._rebuilt(pyramid.low_spectra(spectrum), finest=0)
        high = pyramid.filtered(spectrum, pyramid.high)
        wanted, found = float(model["highpass_variance"]), float(np.vdot(high, high).real)
        self._gaps["highpass_variance"] = [abs(found - wanted) / max(wanted, 1e-6)]
        high = pyramid.inverse(pyramid.filtered(high, pyramid.high, spectrum))
        image += high.real * float(np.sqrt(wanted / max(found, 1e-20)))
        image /= max(float(image.std()), 1e-15)
        image = self._noted("pixel_moments", imposing.impose_moments(image - image.mean(), model["pixel_shape"]))
        return np.asarray(np.clip(image, *model["pixel_range"].tolist(), out=image))

    def _low_pass(self, level: int, image: Array) -> Array:
        model = self._model
        target = model["lowpass_autocorrelation"][level]
        image = self._noted("lowpass_autocorrelation", imposing.impose_autocovariance(self._workers, image, target))
        # A band-passed exemplar has almost no power in a low-pass image, whose moments are then only noise.
        if target.max() < 1e-4:
            return image
        moments = np.array([model["lowpass_skewness"][level], model["lowpass_kurtosis"][level]])
        return self._noted("lowpass_moments", imposing.impose_moments(image, moments))

    def _bands(self, level: int, bands: list[Array], coarser: list[Array]) -> list[Array]:
        model, workers = self._model, self._workers
        parents, doubled = _parents(self._pyramid, level, coarser, self._room)
        rows, means = _magnitudes(bands), model["magnitude_mean"][level]
        gap = np.linalg.norm(rows.mean(1) - means) / (np.linalg.norm(means) + 1e-30)
        self._gaps.setdefault("magnitude_mean", []).append(float(gap))
        own, crossed = model["cross_orientation"][level], model["cross_scale"][level][:, : len(parents)]
        self._noted("cross_correlations", imposing.impose_covariances(workers, rows, parents, own, crossed))
        for band, row, mean, target in zip(bands, rows, means, model["magnitude_autocorrelation"][level], strict=True):
            outcome = imposing.impose_autocovariance(workers, row.reshape(band.shape), target)
            _kernels.set_magnitudes(workers, band, self._noted("magnitude_autocorrelation", outcome), mean)
        if len(parents):
            for band, row in zip(bands, rows, strict=True):
                row[:] = band.ravel().real
            target = model["cross_scale_phase"][level]
            self._noted("cross_scale_phase", imposing.impose_covariances(workers, rows, doubled, None, target))
            for band, row in zip(bands, rows, strict=True):
                band.real = row.reshape(band.shape)
        return bands
