"""Coarser copies of exemplars, and finer copies of fields."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .. import _kernels
from .._base.messages import dimensions
from .._base.types import Array, Box, Floats, Shape
from .grid import whole_box
from .problem import Problem


def halve(image: Floats, blur: float, dimensions: int = 2) -> Floats:
    """Every second pixel along the last axes, after a Gaussian blur."""
    for axis in range(image.ndim - dimensions, image.ndim):
        if blur:
            image = ndimage.gaussian_filter1d(image, blur, axis, mode="mirror")
        image = image[(slice(None),) * axis + (slice(None, None, 2),)]
    return np.ascontiguousarray(image)


def pyramid(problem: Problem, levels: int, blur: float) -> list[Problem]:
    """The problem at each resolution, coarsest first."""
    problems = [problem]
    while len(problems) < levels:
        problems.insert(0, coarser(problems[0], blur, blur))
    return problems


def coarser(problem: Problem, blur: float, row_blur: float | None) -> Problem:
    """Rows are those of the side views, or of an image. With no `row_blur` they are all kept."""

    def halved(picture: Floats) -> Floats:
        if row_blur == blur or picture is problem.pictures.get("xy"):
            return halve(picture, blur, 3 if "solid" in problem.pictures else 2)
        rows = picture if row_blur is None else halve(picture.swapaxes(-1, -2), row_blur, 1).swapaxes(-1, -2)
        return halve(rows, blur, 1)

    kept = None if row_blur is not None else 0 if "image" in problem.pictures else 2
    shape = tuple(length if axis == kept else (length + 1) // 2 for axis, length in enumerate(problem.shape))
    known = problem.known and problem.known.shrink(shape, blur)
    return replace(problem.with_pictures(halved), known=known, shape=shape)


def check_levels(problem: Problem, levels: int, window: int, smallest: int) -> None:
    """Refuse a pyramid whose coarsest exemplar is under `smallest` pixels across."""
    rows, columns = min((picture.shape[-2:] for picture in problem.distinct), key=min)
    most = levels_that_fit(min(rows, columns), smallest)
    if levels > most or min(rows, columns) < smallest:
        way_out = f"levels={most} or a larger crop" if min(rows, columns) >= smallest else f"{smallest} pixels or more"
        size = dimensions(-(-length >> levels - 1) for length in (rows, columns))
        raise ValueError(f"window={window} does not fit the {size} exemplar at level {levels}; use {way_out}")


def choose_levels(problem: Problem, asked: int | None, window: int, wanted: int) -> int:
    """The levels asked for, checked; else `wanted`, or as many as leave room for a few windows."""
    smallest = min(min(picture.shape[1:]) for picture in problem.distinct)
    fitting = min(levels_that_fit(smallest, window + 6), levels_that_fit(min(problem.lengths), window))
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
    return np.moveaxis(np.sum([spline[..., start + k] * (weight / 6) for k, weight in enumerate(weights)], 0), -1, axis)


def sample_tiles(image: Array, side: int, most_pixels: int) -> Array:
    """A (channel, [section,] row, column) image as (tile, channel, row, column): whole, or tiles spread over it."""
    if image.ndim == 4:
        return np.concatenate([sample_tiles(one, side, most_pixels // image.shape[1]) for one in image.swapaxes(0, 1)])
    _, rows, columns = image.shape
    if rows * columns <= most_pixels:
        return image[None]
    height, width = min(side, rows), min(side, columns)
    count = max(most_pixels // (height * width), 1)
    # A Fibonacci lattice covers the image evenly and does not lock on to a periodic texture.
    down, across = (np.arange(count) + 0.5) / count, (0.5 + np.arange(count) * 0.6180339887) % 1
    if columns > rows:
        down, across = across, down
    corners = zip((down * (rows - height)).astype(int), (across * (columns - width)).astype(int), strict=True)
    return np.stack([image[:, top : top + height, left : left + width] for top, left in corners])
