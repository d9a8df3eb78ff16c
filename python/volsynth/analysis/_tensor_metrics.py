"""Distances between structure tensors (Akl 2016, section 3.3.2), and tensors as features for the search."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core.checks import choice, real
from volsynth._core.types import Array, Floats
from ._tensors import TensorField

METRICS = ("squared-euclidean", "frobenius", "log-euclidean", "shape-orientation")
_LEAST_COHERENCE = 0.05
# The search works on values from 0 to 127, so features are centred in that range.
_ZERO, _HALF_RANGE = 64.0, 63.0


def _with_eigenvalues(tensors: Array, function: np.ufunc, floor: float) -> Array:
    values, vectors = np.linalg.eigh(tensors)
    return np.asarray((vectors * function(np.maximum(values, floor))[..., None, :]) @ vectors.swapaxes(-1, -2))


def nearest_semidefinite(tensors: Array) -> Array:
    return _with_eigenvalues(tensors, np.positive, 0.0)


def tensor_distance(
    first: ArrayLike, second: ArrayLike, metric: str = "squared-euclidean", *, alpha: float = 0.5, floor: float = 1e-6
) -> Array:
    """Compute the distance between structure tensors, pair by pair (Akl 2016, eqs. 7 to 12).

    Parameters
    ----------
    first, second : array_like
        Tensors of shape (..., 2, 2) or (..., 3, 3).
    metric : str
        "squared-euclidean" is the sum of the squared differences, and "frobenius" its root. "log-euclidean" is the
        Frobenius distance between the matrix logarithms. "shape-orientation" ignores contrast: it is (abs(sin(angle
        between the normals)) * lesser coherence)^alpha * (greater / lesser coherence)^(1 - alpha). In that ratio,
        coherences count as at least 0.05.
    alpha : float
        For "shape-orientation", the weight of the orientation against the shape, from 0 to 1.
    floor : float
        For "log-euclidean", the least eigenvalue of which a logarithm is taken.

    Returns
    -------
    numpy.ndarray
        A distance for each pair.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> float(analysis.tensor_distance(np.diag([3, 0]), np.diag([0, 4]), "frobenius"))
    5.0
    """
    a, b = (np.asarray(one, np.float64) for one in (first, second))
    is_finite = np.isfinite(a).all() and np.isfinite(b).all()
    if a.shape[-2:] not in ((2, 2), (3, 3)) or b.shape[-2:] != a.shape[-2:] or not is_finite:
        raise ValueError(f"tensors must be finite, and both 2 x 2 or both 3 x 3; got shapes {a.shape} and {b.shape}")
    if choice("metric", metric, METRICS) == "shape-orientation":
        alpha, fields = real("alpha", alpha, 0, 1), (TensorField(a), TensorField(b))
        least, most = (pick(fields[0].coherence, fields[1].coherence) for pick in (np.minimum, np.maximum))
        sine = np.sqrt(np.maximum(1 - (fields[0].normal * fields[1].normal).sum(-1) ** 2, 0))
        ratio = np.maximum(most, _LEAST_COHERENCE) / np.maximum(least, _LEAST_COHERENCE)
        return np.asarray((sine * least) ** alpha * ratio ** (1 - alpha))
    if metric == "log-euclidean":
        a, b = (_with_eigenvalues(one, np.log, real("floor", floor, 1e-300)) for one in (a, b))
    squares = ((a - b) ** 2).sum((-2, -1))
    return np.asarray(squares if metric == "squared-euclidean" else np.sqrt(squares))


def as_parts(tensors: Array) -> Floats:
    """The independent components (the upper triangle) of each tensor, as (component, ...) channels.

    Terms off the diagonal occur twice, so they are multiplied by sqrt(2). Euclidean lengths are then Frobenius norms.
    """
    rows, columns = np.triu_indices(tensors.shape[-1])
    return np.ascontiguousarray(
        np.moveaxis(tensors[..., rows, columns] * np.where(rows == columns, 1, math.sqrt(2)), -1, 0), np.float32
    )


def as_tensors(parts: Array) -> Array:
    size = 2 if len(parts) == 3 else 3
    tensors = np.empty((*parts.shape[1:], size, size), np.float32)
    for part, row, column in zip(parts, *np.triu_indices(size), strict=True):
        tensors[..., row, column] = tensors[..., column, row] = part / (1 if row == column else math.sqrt(2))
    return tensors


@dataclass(frozen=True)
class Features:
    """Turns tensors into channels that the neighbourhood search can compare as it does grey levels.

    The search finds candidates by the Euclidean distance between channels. For a metric that is not that distance,
    `ranking` tells it how to choose among them.
    """

    metric: str
    alpha: float
    energy: float
    """The exemplar's mean trace."""
    centre: Array
    gain: float
    typical: float
    """The mean distance, in this metric and in working values, between two random tensors of the exemplar."""
    spread: float
    """The mean squared Euclidean distance between the channels of two random tensors of the exemplar."""

    @classmethod
    def fit(cls, tensors: Array, metric: str, alpha: float) -> "Features":
        flat = tensors.reshape(-1, *tensors.shape[-2:])
        sample = flat[np.random.default_rng(0).integers(len(flat), size=4000)]
        energy = max(float(TensorField(sample).energy.mean()), 1e-12)
        plain = cls(metric, alpha, energy, np.zeros(1), 1, 1, 1)._plain(sample)
        centre, gain = np.zeros(len(plain)), _HALF_RANGE
        if metric != "shape-orientation":
            centre = (plain.min(1) + plain.max(1)) / 2
            gain = 2 * _HALF_RANGE / max(float(np.ptp(plain, axis=1).max()), 1e-12)
        distances = tensor_distance(sample, sample[::-1], metric, alpha=alpha, floor=1e-3 * energy).mean()
        typical = distances * gain ** {"squared-euclidean": 2, "shape-orientation": 0}.get(metric, 1)
        spread = gain**2 * ((plain - plain[:, ::-1]) ** 2).sum(0).mean()
        return cls(metric, alpha, energy, centre, gain, max(float(typical), 1e-6), max(float(spread), 1e-6))

    @property
    def count(self) -> int:
        return len(self.centre)

    def _plain(self, tensors: Array) -> Floats:
        if self.metric == "log-euclidean":
            tensors = _with_eigenvalues(tensors, np.log, 1e-3 * self.energy)
        elif self.metric == "shape-orientation":
            field = TensorField(tensors)
            tensors = field.coherence[..., None, None] * field.normal[..., None] * field.normal[..., None, :]
        return as_parts(tensors)

    def encode(self, tensors: Array, scale: float = 1.0) -> Floats:
        """The `count` channels of each tensor. Shape-orientation adds one for the energy, which is not compared."""
        features = (self._plain(tensors).T - self.centre.astype(np.float32)).T * (self.gain * scale) + _ZERO
        if self.metric == "shape-orientation":
            features = np.concatenate([features, TensorField(tensors).energy[None] * (16 / self.energy)])
        return np.ascontiguousarray(features, np.float32)

    def decode(self, features: Array) -> Array:
        tensors = as_tensors((((features[: self.count] - _ZERO) / self.gain).T + self.centre).T)
        if self.metric == "log-euclidean":
            return _with_eigenvalues(tensors, np.exp, -np.inf)
        if self.metric == "shape-orientation":
            # The lesser eigenvalues are taken to be equal.
            coherence = TensorField(tensors).energy.clip(0, 1)[..., None, None]
            tensors = 2 * tensors + (1 - coherence) * np.eye(tensors.shape[-1], dtype=np.float32)
            tensors *= (features[-1].clip(0) * (self.energy / 16) / TensorField(tensors).energy)[..., None, None]
        return tensors

    def ranking(self, grey: int, scale: float) -> tuple[int, int, float, tuple[float, float] | None] | None:
        """The arguments with which the search ranks candidates by the true metric; None if it needs none.

        The metric is weighted so that on average it counts as much as the channels' squared distance does at `scale`.
        """
        if self.metric == "squared-euclidean":
            return None
        weight = scale**2 * self.spread / self.typical
        if self.metric == "shape-orientation":
            return grey, self.count, weight, (self.alpha, self.gain * scale)
        return grey, self.count, weight / scale, None
