"""Measures of segmented images and volumes. A `phase` is a boolean array, such as `volume == 0`."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.checks import whole
from .._base.resample import distinct_values
from .._base.types import Array
from ._correlations import along_axis
from ._input import channels

# The share of all directions that lies nearest to a lattice step, by its number of non-zero parts.
_DIRECTION_SHARES = {2: (0, 0.25, 0.25), 3: (0, 0.09155578, 0.07396126, 0.07039128)}


def _labels(image: ArrayLike) -> tuple[list[Any], Array]:
    data = channels(image)
    values = distinct_values(data[0], False, 16) if len(data) == 1 else None
    if values is None:
        raise ValueError("this measure needs one channel of at most 16 labels; threshold the image first")
    indices = np.zeros(data.shape[1:], np.uint8)
    for value in values[1:]:
        indices += data[0] >= value
    return values.tolist(), indices


def _phase(phase: ArrayLike) -> Array:
    data: Array = channels(phase)[0]
    if data.dtype != bool:
        raise ValueError(f"a phase is a boolean array, such as volume == 0, not {data.dtype}")
    return data


def _shifted(array: Array, step: tuple[int, ...]) -> tuple[Array, Array]:
    """The array's cells, and those one `step` further on."""
    parts = {1: slice(None, -1), 0: slice(None), -1: slice(1, None)}
    return array[tuple(parts[move] for move in step)], array[tuple(parts[-move] for move in step)]


def phase_fractions(image: ArrayLike) -> dict[Any, float]:
    """The share of each label."""
    values, indices = _labels(image)
    return {value: np.count_nonzero(indices == index) / indices.size for index, value in enumerate(values)}


def interface_areas(image: ArrayLike) -> dict[tuple[Any, Any], float]:
    """The area between each pair of labels, in square voxels; in an image, the length.

    By Crofton's formula over 13 directions (4 in 2D): counting voxel faces would overrate a sphere by half.
    """
    values, indices = _labels(image)
    count, crossings = len(values), np.zeros(len(values) ** 2)
    for step in itertools.product((-1, 0, 1), repeat=indices.ndim):
        here, there = _shifted(indices, step)
        if step > (0,) * indices.ndim:
            differs, parts = here != there, np.count_nonzero(step)
            found = np.bincount(here[differs] * np.uint8(count) + there[differs], minlength=count**2)
            crossings += _DIRECTION_SHARES[indices.ndim][parts] / np.sqrt(parts) * found
    table = crossings.reshape(count, count) * (2 if indices.ndim == 3 else np.pi / 2)
    return {
        (values[a], values[b]): float(table[a, b] + table[b, a]) for a, b in itertools.combinations(range(count), 2)
    }


def two_point(phase: ArrayLike, axis: int, lag: int = 15) -> Array:
    """The chance that two points 0 to `lag` apart along `axis` both lie in the phase."""
    data = _phase(phase)
    axis = whole("axis", axis, -data.ndim, data.ndim - 1)
    return along_axis(data.astype(np.float32), axis, whole("lag", lag, 0, data.shape[axis] - 1))


def chord_lengths(phase: ArrayLike, axis: int) -> Array:
    """The lengths of the phase's runs along `axis`, without those that reach an edge."""
    data = _phase(phase)
    lines = np.moveaxis(data, whole("axis", axis, -data.ndim, data.ndim - 1), -1)
    padded = np.pad(lines.reshape(-1, lines.shape[-1]), ((0, 0), (1, 1)))
    starts, ends = np.nonzero(padded[:, 1:] != padded[:, :-1])[1].reshape(-1, 2).T
    return np.asarray((ends - starts)[(starts > 0) & (ends < lines.shape[-1])])


def euler_number(phase: ArrayLike) -> int:
    """Pieces less tunnels plus cavities (in 2D, pieces less holes), with voxels joined through faces."""
    cells = [(1, _phase(phase))]
    for step in np.eye(cells[0][1].ndim, dtype=int):
        cells += [(-sign, np.logical_and(*_shifted(cell, tuple(step)))) for sign, cell in cells]
    return int(sum(sign * np.count_nonzero(cell) for sign, cell in cells))


def spanning_shares(phase: ArrayLike) -> tuple[float, ...]:
    """For each axis, the share of the phase that joins the two opposite faces, through faces of voxels."""
    pieces, _ = ndimage.label(_phase(phase))
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    through = (np.intersect1d(pieces.take(0, axis), pieces.take(-1, axis)) for axis in range(pieces.ndim))
    return tuple(float(sizes[spanning].sum() / max(sizes.sum(), 1)) for spanning in through)
