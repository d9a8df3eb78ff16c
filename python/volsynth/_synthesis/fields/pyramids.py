"""Coarser copies of exemplars, and finer copies of fields."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.messages import dimensions
from volsynth._core.types import Array, Box, Floats, Shape
from .grid import whole_box
from .problem import Problem


class TooManyLevels(ValueError):
    """The exemplar is large enough for the method, but not for so many pyramid levels."""


def pyramid(problem: Problem, levels: int, blur: float) -> list[Problem]:
    """The problem at each resolution, coarsest first."""
    problems = [problem]
    while len(problems) < levels:
        problems.insert(0, coarser(problems[0], blur, blur))
    return problems


def coarser(problem: Problem, blur: float, row_blur: float | None) -> Problem:
    """The problem at half the resolution, after a Gaussian blur.

    `row_blur` applies down the rows of the side views, or of an image, which is the direction in which layers are
    stacked. With None, that direction keeps its resolution.
    """
    top = problem.planes.get("xy")
    pictures = tuple(one.halved(blur, blur if at == top else row_blur) for at, one in enumerate(problem.pictures))
    kept = None if row_blur is not None else 0 if problem.is_image else 2
    shape = tuple(length if axis == kept else (length + 1) // 2 for axis, length in enumerate(problem.shape))
    known = problem.known and problem.known.shrink(shape, blur)
    return replace(problem, pictures=pictures, labels=None, known=known, shape=shape)


def check_levels(problem: Problem, levels: int, window: int, smallest: int) -> None:
    """Refuse a pyramid whose coarsest exemplar is under `smallest` pixels across."""
    rows, columns = min((picture.size[-2:] for picture in problem.pictures), key=min)
    most = levels_that_fit(min(rows, columns), smallest)
    if levels > most or min(rows, columns) < smallest:
        size = dimensions(-(-length >> levels - 1) for length in (rows, columns))
        fault = f"window={window} does not fit the {size} exemplar at level {levels}"
        if min(rows, columns) < smallest:
            raise ValueError(f"{fault}; use {smallest} pixels or more")
        raise TooManyLevels(f"{fault}; use levels={most} or a larger crop")


def choose_levels(problem: Problem, asked: int | None, window: int, wanted: int) -> int:
    """The number of levels that the user `asked` for, or else `wanted`, less any with no room for a few windows."""
    fitting = min(levels_that_fit(problem.shortest_side, window + 6), levels_that_fit(min(problem.lengths), window))
    levels = asked or min(wanted, fitting)
    check_levels(problem, levels, window, window + 1)
    return levels


def levels_that_fit(length: int, smallest: int) -> int:
    """How many levels keep `length` at `smallest` or more."""
    levels = 1
    while length > 1 and (length := (length + 1) // 2) >= smallest:
        levels += 1
    return levels


def enlarge(workers: _kernels.Workers, field: Floats, shape: Shape) -> Floats:
    return resample(workers, field, coarse_positions(whole_box(shape), field.shape[1:], shape))


def coarse_positions(box: Box, coarse: Shape, fine: Shape) -> list[Array]:
    """Where the voxels of a `box` of a fine field lie in a coarse one. The first voxels of the two align."""
    return [np.array(span) * few / many for span, few, many in zip(box, coarse, fine, strict=True)]


def resample(workers: _kernels.Workers, field: Floats, positions: list[Array]) -> Floats:
    result = np.empty((len(field), *map(len, positions)), np.float32)
    for channel, output in zip(field, result, strict=True):
        _kernels.enlarge(workers, channel, [along.tolist() for along in positions], output)
    return result


def interpolate(values: Array, positions: Array, axis: int) -> Floats:
    """Cubic-spline values at fractional `positions` along one axis."""
    spline = np.moveaxis(ndimage.spline_filter1d(values, axis=axis, mode="mirror", output=np.float32), axis, -1)
    spline = np.pad(spline, [(0, 0)] * (values.ndim - 1) + [(1, 2)], "reflect")
    start, t = positions.astype(int), (positions % 1).astype(np.float32)
    weights = ((1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3)
    found = np.sum([spline[..., start + k] * (weight / 6) for k, weight in enumerate(weights)], 0)
    return np.asarray(np.moveaxis(found, -1, axis))
