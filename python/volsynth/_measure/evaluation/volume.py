"""What only the whole volume shows. The exemplar has no figure to set beside these."""

import math
from typing import Any

import numpy as np

from volsynth import analysis
from volsynth._core.lazy import slabs
from volsynth._core.types import Array
from volsynth._exemplar.arrays import central_part
from volsynth.analysis._correlations import along_axis, decay_length
from .inputs import label, luminance

# The sides of the central blocks in which the phases and the structure tensor are measured.
_LARGEST_BLOCK, _TENSOR_BLOCK = 256, 32


def describe_volume(data: Array, phases: Array | None, names: list[str]) -> dict[str, Any]:
    """The figures of (channel, z, y, x) data. All but the phase fractions come from a central block."""
    core = luminance(central_part(data, _TENSOR_BLOCK + 8))
    tensors = analysis.structure_tensor(((core - core.mean()) / (core.std() or 1)).astype(np.float32)).tensors
    field = analysis.TensorField(tensors[(slice(4, -4, 2),) * 3] if min(core.shape) > 8 else tensors)
    shares, edges = analysis.orientation_histogram(field, 90)
    found: dict[str, Any] = {
        "correlation_length": _correlation_lengths(central_part(data, 128)),
        "coherence": float(field.coherence.mean()),
        "median_tilt_from_z_degrees": float(np.interp(0.5, np.cumsum(shares), edges[1:])),
    }
    if phases is not None:
        block = label(central_part(data, _LARGEST_BLOCK), phases)
        labelled = (
            [block]
            if block.size == data[0].size
            else (label(one.swapaxes(0, 1), phases) for one in slabs(data.swapaxes(0, 1)))
        )
        counts = sum(np.array([np.count_nonzero(one == index) for index in range(len(names))]) for one in labelled)
        areas = analysis.interface_areas(block)
        found["block"] = list(block.shape)
        found["phases"] = {
            name: {"fraction": float(np.asarray(counts)[index] / data[0].size), **_phase(block, index, names, areas)}
            for index, name in enumerate(names)
        }
    return found


def _correlation_lengths(block: Array) -> dict[str, float]:
    """The correlation length along each axis. Neighbouring lines are nearly alike, so every third one is enough."""
    found = {}
    for axis, name in enumerate("zyx"):
        lines = luminance(np.moveaxis(block, axis + 1, -1)[:, ::3, ::3])
        centred = lines - lines.mean(dtype=np.float64)
        found[name] = decay_length(
            along_axis((centred / (centred.std() or 1)).astype(np.float32), 2, lines.shape[2] // 2)
        )
    return found


def _phase(block: Array, index: int, names: list[str], areas: dict[tuple[Any, Any], float]) -> dict[str, Any]:
    phase = block == index
    share = np.count_nonzero(phase) / phase.size
    crossings = [
        np.count_nonzero(steps) / (steps.size or 1) for steps in (np.diff(phase, axis=axis) for axis in range(3))
    ]
    return {
        "euler_per_million_voxels": analysis.euler_number(phase) / block.size * 1e6,
        "spanning": dict(zip("zyx", analysis.spanning_shares(phase), strict=True)),
        "chord": {axis: float(2 * share / (count or math.nan)) for axis, count in zip("zyx", crossings, strict=True)},
        "interface_per_volume": {
            name: areas.get((min(index, other), max(index, other)), 0) / block.size
            for other, name in enumerate(names)
            if other != index
        },
    }
