"""A volume's layers in 3D: their spacing, the height and width of their stacks, and the spread of their normals."""

import math

import numpy as np
from scipy import fft, ndimage

from volsynth._core.types import Array
from volsynth._exemplar.spacing import SCHERRER, frequencies

# Waves belong to the layers if their frequency is within this share of that of the micrograph's fringes.
_BAND = 0.5
# The full width at half maximum of a Gaussian peak, over its interquartile range.
_WIDTH_PER_QUARTILES = 1.746
# A layer counts as flat for as far as its normal keeps within this many degrees, as in `analysis.layer_stacks`.
_FLAT_DEGREES = 15
_PROBES = 3000


def describe_layers(block: Array, period: float, periodic: bool) -> dict[str, float]:
    """The figures of a (z, y, x) block, with lengths in voxels. `period` is about the layers' spacing."""
    values = block - block.mean(dtype=np.float64)
    values = (values / (np.abs(values).max() or 1)).astype(np.float32)
    tapered = values.copy()
    for axis, length in () if periodic else enumerate(values.shape):
        np.moveaxis(tapered, axis, -1)[...] *= np.hanning(length + 2)[1:-1]
    waves = frequencies(values.shape)
    frequency = np.sqrt(sum(along**2 for along in waves))
    near = np.abs(frequency * period - 1) < _BAND
    power = (np.abs(fft.rfftn(tapered)) ** 2 * np.where(waves[2], 2, 1))[near]
    if not power.sum():
        return dict.fromkeys(("d002", "Lc", "La", "normal_spread_degrees"), math.nan)
    low, middle, high = np.quantile(frequency[near], (0.25, 0.5, 0.75), weights=power, method="inverted_cdf").tolist()
    height = SCHERRER / max(_WIDTH_PER_QUARTILES * (high - low), SCHERRER / max(values.shape))
    width, spread = _flatness(_tensors(values, period), period)
    return {"d002": 1 / middle, "Lc": height, "La": width, "normal_spread_degrees": spread}


def _tensors(values: Array, period: float) -> Array:
    """The structure tensor at the layers' scale, as (3, 3, z, y, x)."""
    slopes = np.gradient(ndimage.gaussian_filter(values, period / 8))
    tensors = np.empty((3, 3, *values.shape), np.float32)
    for i, j in zip(*np.triu_indices(3), strict=True):
        tensors[i, j] = tensors[j, i] = ndimage.uniform_filter(slopes[i] * slopes[j], 2 * round(0.4 * period) + 1)
    return tensors


def _flatness(tensors: Array, period: float) -> tuple[float, float]:
    """The mean length of the flat stretch through a point of a layer, and the normals' median angle to z."""
    rng, shape, step = np.random.default_rng(0), np.array(tensors.shape[2:]), period / 4

    def normals_at(points: Array) -> Array:
        return np.linalg.eigh(np.moveaxis(tensors[:, :, *np.rint(points).astype(int).T], 2, 0))[1][..., -1]

    points = rng.random((_PROBES, 3)) * (shape - 1)
    normals = normals_at(points)
    spread = math.degrees(math.acos(min(float(np.median(np.abs(normals[:, 0]))), 1)))
    ways = np.cross(normals, rng.standard_normal(normals.shape))
    ways *= step / np.linalg.norm(ways, axis=1, keepdims=True)
    # This is Kaplan and Meier's estimate: a probe that leaves the block has not found the end of its stretch.
    surviving, length = 1.0, step / 2
    while len(points):
        points = points + ways
        inside = ((points >= 0) & (points <= shape - 1)).all(1)
        points, ways, normals = points[inside], ways[inside], normals[inside]
        flat = np.abs((normals_at(points) * normals).sum(1)) > math.cos(math.radians(_FLAT_DEGREES))
        surviving *= flat.sum() / max(len(flat), 1)
        length += surviving * step
        points, ways, normals = points[flat], ways[flat], normals[flat]
    return min(2 * length, float(shape.max())), spread
