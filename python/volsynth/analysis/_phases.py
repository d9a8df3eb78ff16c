"""Measures of segmented images and volumes. A `phase` is a boolean array, such as `volume == 0`."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from volsynth._core.checks import whole
from volsynth._core.resample import distinct_values
from volsynth._core.types import Array
from ._input import channels

# The weight in Crofton's formula of a step to a neighbouring pixel: the share of all directions that are nearer to it
# than to any other step. It is listed by dimension, then by the number of axes that the step moves along.
_DIRECTION_SHARES = {2: (0, 0.25, 0.25), 3: (0, 0.09155578, 0.07396126, 0.07039128)}


def _labels(image: ArrayLike) -> tuple[list[Any], Array]:
    """The labels in ascending order, and each pixel's index among them."""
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
    """Count the share of each label.

    Parameters
    ----------
    image : array_like
        A segmented image or volume of at most 16 labels.

    Returns
    -------
    dict
        Each label's share of the pixels.

    Examples
    --------
    >>> from volsynth import analysis
    >>> float(analysis.phase_fractions([[0, 255], [255, 255]])[0])
    0.25
    """
    values, indices = _labels(image)
    return {value: np.count_nonzero(indices == index) / indices.size for index, value in enumerate(values)}


def interface_areas(image: ArrayLike) -> dict[tuple[Any, Any], float]:
    """Measure the area of the interface between each pair of labels; in an image, its length.

    Crofton's formula estimates it from how often lines in 13 directions (4 in an image) cross the interface.
    Counting the faces of voxels instead would overrate a sphere's area by half.

    Parameters
    ----------
    image : array_like
        A segmented image or volume of at most 16 labels.

    Returns
    -------
    dict
        For each pair of labels, the lower first, the area in square pixels or the length in pixels.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> disc = np.hypot(*np.ogrid[-20:21, -20:21]) < 10.1
    >>> round(analysis.interface_areas(disc)[False, True] / (2 * np.pi))
    10
    """
    values, indices = _labels(image)
    count, crossings = len(values), np.zeros(len(values) ** 2)
    for step in itertools.product((-1, 0, 1), repeat=indices.ndim):
        here, there = _shifted(indices, step)
        if step > (0,) * indices.ndim:
            differs, parts = here != there, np.count_nonzero(step)
            if count == 2:
                found = np.array([0, np.count_nonzero(differs), 0, 0])
            else:
                found = np.bincount(here[differs] * np.uint8(count) + there[differs], minlength=count**2)
            crossings += _DIRECTION_SHARES[indices.ndim][parts] / np.sqrt(parts) * found
    table = crossings.reshape(count, count) * (2 if indices.ndim == 3 else np.pi / 2)
    return {
        (values[a], values[b]): float(table[a, b] + table[b, a]) for a, b in itertools.combinations(range(count), 2)
    }


def two_point(phase: ArrayLike, axis: int, lag: int = 15) -> Array:
    """Compute the probability that two points at a given distance both lie in the phase.

    Parameters
    ----------
    phase : array_like of bool
        True inside the phase, as in ``volume == 0``. 2D or 3D.
    axis : int
        The axis to measure along.
    lag : int
        The largest distance, in pixels.

    Returns
    -------
    numpy.ndarray
        The probability at each distance from 0 to `lag`. The first is the phase's fraction.

    Examples
    --------
    >>> from volsynth import analysis
    >>> analysis.two_point([[True, False, True, False]], axis=1, lag=2).tolist()
    [0.5, 0.0, 0.5]
    """
    data = _phase(phase)
    axis = whole("axis", axis, -data.ndim, data.ndim - 1)
    return both_inside(data, axis, whole("lag", lag, 0, data.shape[axis] - 1))


def both_inside(phase: Array, axis: int, lag: int) -> Array:
    """`two_point` without its checks."""
    lines = np.ascontiguousarray(np.moveaxis(phase, axis, 0))
    pairs = (lines[step:] & lines[: len(lines) - step] for step in range(lag + 1))
    return np.array([np.count_nonzero(both) / both.size for both in pairs])


def chord_lengths(phase: ArrayLike, axis: int) -> Array:
    """List the lengths of the unbroken runs of a phase along an axis.

    Runs that reach an edge are left out, so long runs are undercounted in a small image.

    Parameters
    ----------
    phase : array_like of bool
        True inside the phase, as in ``volume == 0``. 2D or 3D.
    axis : int
        The axis to measure along.

    Returns
    -------
    numpy.ndarray
        The lengths in pixels.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> analysis.chord_lengths(np.array([[1, 0, 1, 1, 0, 1, 0]], bool), axis=1).tolist()
    [2, 1]
    """
    data = _phase(phase)
    lines = np.moveaxis(data, whole("axis", axis, -data.ndim, data.ndim - 1), -1)
    padded = np.pad(lines.reshape(-1, lines.shape[-1]), ((0, 0), (1, 1)))
    starts, ends = np.nonzero(padded[:, 1:] != padded[:, :-1])[1].reshape(-1, 2).T
    return np.asarray((ends - starts)[(starts > 0) & (ends < lines.shape[-1])])


def euler_number(phase: ArrayLike) -> int:
    """Count a phase's pieces, less its tunnels, plus its cavities; in an image, its pieces less its holes.

    Voxels are joined only through their faces. A well-connected network has a large negative number.

    Parameters
    ----------
    phase : array_like of bool
        True inside the phase, as in ``volume == 0``. 2D or 3D.

    Returns
    -------
    int
        The Euler number.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> ring = np.pad([[False]], 1, constant_values=True)
    >>> analysis.euler_number(ring)
    0
    """
    # The sum is voxels - neighbouring pairs + 2 x 2 squares - 2 x 2 x 2 cubes. Each axis doubles the list of terms.
    cells = [(1, _phase(phase))]
    for step in np.eye(cells[0][1].ndim, dtype=int):
        cells += [(-sign, np.logical_and(*_shifted(cell, tuple(step)))) for sign, cell in cells]
    return int(sum(sign * np.count_nonzero(cell) for sign, cell in cells))


def spanning_shares(phase: ArrayLike) -> tuple[float, ...]:
    """Find for each axis the share of a phase that joins the two opposite faces.

    Voxels are joined only through their faces. Nothing can flow along an axis whose share is 0.

    Parameters
    ----------
    phase : array_like of bool
        True inside the phase, as in ``volume == 0``. 2D or 3D.

    Returns
    -------
    tuple of float
        A share from 0 to 1 for each axis.

    Examples
    --------
    >>> from volsynth import analysis
    >>> analysis.spanning_shares([[True, False], [True, False]])
    (1.0, 0.0)
    """
    pieces, _ = ndimage.label(_phase(phase))
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    through = (np.intersect1d(pieces.take(0, axis), pieces.take(-1, axis)) for axis in range(pieces.ndim))
    return tuple(float(sizes[spanning].sum() / max(sizes.sum(), 1)) for spanning in through)
