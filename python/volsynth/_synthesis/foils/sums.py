"""Gives a field's sums through the foil, along x and along y, the patches and the histogram of the micrograph.

Sums over a sliding slab change slowly along the beam, so they depend on a few planes of the field's spectrum alone.
Those are taken out as a short stack of images, which are swept as `optimize` sweeps sections, and put back.
"""

import numpy as np
from scipy import fft

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import symmetry_count
from volsynth._exemplar.correlation import covariance
from volsynth._exemplar.noise import white_noise_variance
from volsynth._exemplar.picture import Picture, halve, sorted_channels
from volsynth._exemplar.thickness import slab_weights
from ..fields import histograms, pyramids
from ..fields.correlation import parzen
from ..fields.grid import PLANES

# These were set by hand on the reference micrographs.
# Waves of up to `_REACH` cycles in one thickness show in a sum, and `_DAMPING` keeps the faint ones from growing large.
_REACH, _DAMPING = 1.5, 0.1
# Patches are compared at each halved scale where the layers are still this many pixels apart.
_FINEST_PERIOD = 3.0
_BLUR, _STRIDE, _VOTE_WIDTH, _DIVERSITY = 0.9, 2, 1.8, 1.0
_TILE, _MOST_PIXELS, _SMALLEST = 40, 1 << 16, 16
# The sums are held to the micrograph's covariance up to this lag.
_LAGS = 32
# A vote moves the sums this share of the way. The whole way would make their fringes too long and too straight.
_PULL = 0.8


class Patches:
    """What the sums take from the micrograph."""

    def __init__(self, workers: _kernels.Workers, picture: Picture, symmetry: str | None, period: float) -> None:
        self.ordered, self.dictionaries = sorted_channels([picture])[0], []
        self.mean, self.spread = float(self.ordered.mean()), float(self.ordered.std())
        table = covariance(picture, _LAGS)
        table[tuple(np.array(table.shape) // 2)] -= white_noise_variance(picture)
        self.covariance = PLANES["xz"].orient(table + table[:, ::-1]) / 2
        """Without the micrograph's noise, which is no part of the material."""
        while True:
            tiles = PLANES["xz"].orient(picture.tiles(_TILE, _MOST_PIXELS))
            self.dictionaries.append(_kernels.Dictionary(workers, tiles, symmetry_count(symmetry)))
            picture, period = picture.halved(_BLUR, _BLUR), period / 2
            if period < _FINEST_PERIOD or min(picture.size) < _SMALLEST:
                break


class Sums:
    """The sums along one axis, 0 or 1, of fields of one shape."""

    def __init__(
        self, workers: _kernels.Workers, patches: Patches, shape: Shape, axis: int, thickness: float, rate: float | None
    ) -> None:
        """`rate` is the user's setting of the diversity."""
        self._patches, self._axis, length = patches, axis, shape[axis]
        self._rate = _DIVERSITY if rate is None else rate
        most = min(int(_REACH * length / thickness), (length - 1) // 2)
        self._waves = np.r_[: most + 1, -most:0]
        self._gains = fft.fft(slab_weights(thickness, length))[self._waves, None, None].astype(np.complex64)
        self._shape = (len(self._waves), shape[1 - axis], shape[2])
        reach = np.minimum(np.array(patches.covariance.shape) // 2, np.array(self._shape[1:]) // 2)
        lags = np.ix_(*(np.arange(1 - end, end) for end in reach))
        self._taper, wanted = np.zeros((2, *self._shape[1:]))
        self._taper[lags] = parzen(lags[0] / reach[0]) * parzen(lags[1] / reach[1])
        wanted[lags] = fft.ifftshift(patches.covariance)[lags]
        self._wanted = fft.rfft2(wanted * self._taper).real.clip(0)
        view, size, self._optimizers = (PLANES["xz"].down, PLANES["xz"].across, 0), self._shape, []
        for dictionary in patches.dictionaries:
            if min(size[1:]) >= _SMALLEST // 2:
                self._optimizers.append(_kernels.Optimizer(workers, size, [dictionary], [view]))
            size = (size[0], -(-size[1] // 2), -(-size[2] // 2))

    def improve(self, job: Job, transformed: Array, number: int) -> float:
        """Change the field's half spectrum in place, and return the patches' mean square error."""
        workers, patches, planes = job.workers, self._patches, np.moveaxis(transformed, self._axis, 0)
        before = planes[self._waves] * self._gains
        sums = fft.irfftn(before, self._shape)
        scale = patches.spread / (float(sums.std()) + 1e-30)
        sums, error = (sums * scale + patches.mean)[None], 0.0
        for depth, optimizer in reversed(list(enumerate(self._optimizers))):
            seen = sums
            for _ in range(depth):
                seen = halve(seen, _BLUR)
            voted = seen.copy()
            error = optimizer.search(workers, seen, _STRIDE, 1, self._rate, job.key("sums", self._axis, number))
            optimizer.vote(workers, voted, [0], _VOTE_WIDTH)
            sums = sums + _PULL * pyramids.enlarge(workers, voted - seen, self._shape)
        sums = self._with_spectrum(sums[0] - sums.mean()) + np.float32(patches.mean)
        histograms.remap(workers, sums, histograms.matching_edges(workers, sums, patches.ordered))
        change = fft.rfftn(sums - sums.mean()) / scale - before
        strengths = np.abs(self._gains) ** 2
        planes[self._waves] += change * self._gains.conj() * ((1 + _DAMPING) / (strengths + _DAMPING))
        return error

    def _with_spectrum(self, sums: Floats) -> Floats:
        """Filter the sums to the micrograph's spectrum, which a vote has smoothed."""
        transformed = fft.rfftn(sums)
        power = np.square(np.abs(transformed), dtype=np.float64).sum(0) / sums.size / len(sums)
        measured = fft.rfft2(fft.irfft2(power, self._shape[1:]) * self._taper).real.clip(0)
        transformed *= np.sqrt(self._wanted / (measured + 1e-6 * self._patches.spread**2))
        return np.asarray(fft.irfftn(transformed, self._shape), np.float32)
