"""What only the whole volume shows. The exemplar has no figure to set beside these."""

import math
from typing import Any

import numpy as np

from .. import analysis
from .._base.lazy import slabs
from .._base.types import Array
from .._exemplar.arrays import luminance
from .._exemplar.phases import label

_LARGEST_BLOCK, _TENSOR_BLOCK = 256, 40


def _centre(data: Array, side: int) -> Array:
    return np.asarray(data[:, *(slice(max(n - side, 0) // 2, (n + side) // 2) for n in data.shape[1:])])


def describe_volume(data: Array, phases: Array | None, names: list[str]) -> dict[str, Any]:
    """Of (channel, z, y, x) data. All but the fractions come from a central block."""
    grey = luminance(_centre(data, 128)).astype(np.float64)
    grey = ((grey - grey.mean()) / (grey.std() or 1)).astype(np.float32)
    tensors = analysis.structure_tensor(_centre(grey[None], _TENSOR_BLOCK + 8)[0]).tensors
    field = analysis.TensorField(tensors[(slice(4, -4, 2),) * 3] if min(grey.shape) > 8 else tensors)
    shares, edges = analysis.orientation_histogram(field, 90)
    found: dict[str, Any] = {
        "correlation_length": dict(zip("zyx", analysis.correlation_lengths(grey), strict=True)),
        "coherence": float(field.coherence.mean()),
        "median_tilt_from_z_degrees": float(np.interp(0.5, np.cumsum(shares), edges[1:])),
    }
    if phases is not None:
        block = label(_centre(data, _LARGEST_BLOCK), phases)
        slices = (one for slab in slabs(data.swapaxes(0, 1)) for one in slab)
        counts = sum(np.bincount(label(one, phases).ravel(), minlength=256) for one in slices)
        areas = analysis.interface_areas(block)
        found["block"] = list(block.shape)
        found["phases"] = {
            name: {"fraction": float(np.asarray(counts)[index] / data[0].size), **_phase(block, index, names, areas)}
            for index, name in enumerate(names)
        }
    return found


def _phase(block: Array, index: int, names: list[str], areas: dict[tuple[Any, Any], float]) -> dict[str, Any]:
    phase = block == index
    crossings = [np.diff(phase, axis=axis).mean() if phase.shape[axis] > 1 else 0 for axis in range(3)]
    return {
        "euler_per_million_voxels": analysis.euler_number(phase) / block.size * 1e6,
        "spanning": dict(zip("zyx", analysis.spanning_shares(phase), strict=True)),
        "chord": {
            axis: float(2 * phase.mean() / (count or math.nan)) for axis, count in zip("zyx", crossings, strict=True)
        },
        "interface_per_volume": {
            name: areas.get((min(index, other), max(index, other)), 0) / block.size
            for other, name in enumerate(names)
            if other != index
        },
    }
