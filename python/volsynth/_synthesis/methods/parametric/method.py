"""Portilla and Simoncelli's model, and its 2D-to-3D inference by Da Costa and Germain."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from volsynth import _kernels
from volsynth._core.checks import odd, whole
from volsynth._core.job import Job
from volsynth._core.machine import serial_blas
from volsynth._core.types import Array, Floats, Shape
from ...fields.grid import as_field
from ...fields.problem import Problem
from ...fields.spectra import Evidence, white_noise
from ..settings import Ability, Analysis, Method, setting
from .model import Imposer, Model, infer
from .statistics import measure_all
from .steerable import Pyramid

_COARSE_PASSES = 3


@dataclass(frozen=True, kw_only=True)
class Parametric(Method):
    """Impose the statistics of a steerable pyramid on noise.

    This is the method of Portilla and Simoncelli, "A parametric texture model based on joint statistics of complex
    wavelet coefficients". A steerable pyramid splits an image into bands by scale and direction.

    Parameters
    ----------
    levels
        The number of scales. Shapes up to about window * 2^levels pixels are described.
    orientations
        The number of directions at each scale. More tell nearby directions apart, and take proportionally longer.
    window
        The side of the square of lags over which autocorrelations are matched.
    iterations
        The number of passes over all the statistics, by default 30 for an image and 5 for a volume. In a volume,
        three passes over the coarse scales alone come before each.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> method = vs.Parametric(levels=2, iterations=2)
    >>> vs.synthesize(image, (32, 32), method=method, seed=0).shape
    (32, 32)
    """

    name = "parametric"
    _takes = frozenset({Ability.STATISTICS})

    levels: int = setting(3, whole, 1, 8)
    orientations: int = setting(4, whole, 2, 16)
    window: int = setting(7, odd, 3, 11)
    iterations: int | None = setting(None, whole, 1, 10_000)

    def _bytes_per_voxel(self, problem: Problem) -> float:
        return 70 + 45 * self.orientations * (2 if problem.is_image else 1)

    def _cost(self, problem: Problem) -> tuple[float, str]:
        return 1e-7 * math.prod(problem.shape) * self.orientations * (2 * (self.iterations or 5)), "fewer iterations"

    @serial_blas()
    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Analysis:
        entries = problem.statistics or measure_all(
            problem.main.whole()[0], self.levels, self.orientations, self.window
        )
        planes, lines, columns = problem.shape
        shape = (columns, planes, lines) if problem.symmetry else (planes, columns)
        kind = problem.symmetry or "image"
        model = {name.removeprefix(f"{kind}."): value for name, value in entries.items()}
        evidence = Evidence(
            entries["covariance"], tuple(entries["size"]), "xz" if problem.symmetry else "image", problem.symmetry
        )
        with fft.set_workers(workers.threads):
            power = evidence.fitted_power(problem.shape)
        power = np.ascontiguousarray(np.moveaxis(power, 2, 0) if problem.symmetry else power[:, 0])
        power.flat[0] = 0
        power /= power.sum(dtype=np.float64)
        pyramid = Pyramid(shape, self.levels, self.orientations, bool(problem.symmetry))
        model = infer(model, power, pyramid) if problem.symmetry else model
        return Analysis(partial(self._sample, model, pyramid, np.sqrt(power * power.size), shape))

    @serial_blas()
    def _sample(self, model: Model, pyramid: Pyramid, amplitude: Array, shape: Shape, job: Job) -> Floats:
        pyramid = pyramid.on(job.workers)
        image = white_noise(job.workers, (1, *shape)[-3:], job.key("noise")).reshape(shape)
        image = pyramid.real_inverse(pyramid.filtered(pyramid.forward(image), amplitude))
        impose, count = Imposer(model, pyramid), self.iterations or (30 if len(shape) == 2 else 5)
        for iteration in range(count):
            image = impose(image, _COARSE_PASSES if len(shape) == 3 else 0)
            job.report(
                (iteration + 1) / count, "statistics", partial(_in_working_values, image, model), **impose.errors
            )
        return _in_working_values(image, model)


def _in_working_values(image: Array, model: Model) -> Floats:
    mean, std = model["working_scale"].tolist()
    return np.ascontiguousarray(as_field(image * std + mean)[None], np.float32)
