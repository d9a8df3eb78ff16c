"""What the autocorrelation of sections implies for a field."""

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array
from volsynth._exemplar.correlation import covariance
from .grid import PLANES
from .problem import Problem
from .pyramids import interpolate


def axis_correlations(problem: Problem) -> list[Array]:
    """The first channel's correlation from lag 0 on, along each field axis."""
    found: dict[int, Array] = {}
    tables = [covariance(picture, 16) for picture in problem.pictures]
    for name, index in problem.planes.items():
        table = PLANES[name].orient(tables[index])
        row, column = np.array(table.shape) // 2
        table = table / max(table[row, column], 1e-9)
        found |= dict(zip(PLANES[name].axes, (table[row:, column], table[row, column:]), strict=True))
    return [found.get(axis, np.ones(1)) for axis in range(3)]


def sweep(table: Array, symmetry: str, lags: tuple[Array, Array, Array]) -> Array:
    """The 3D covariance at all (y, x, z) `lags`, from the (z, x) covariance `table` with lag 0 at its centre.

    For a layered material the table is rotated about z: r3(y, x, z) = r2(z, hypot(y, x)). For an isotropic one,
    r3 is the mean of r2 on the circle whose radius is the length of the lag.
    """
    row, column = np.array(table.shape) // 2
    y, x, z = (np.abs(lag) for lag in lags)
    squares = y[:, None] ** 2 + x**2
    if symmetry == "layered":
        # A section can be seen from either side, so the exemplar counts with its mirror image.
        half = (table + table[:, ::-1])[row:] / 2
        distinct, place = np.unique(squares, return_inverse=True)
        rings = interpolate(half, column + np.minimum(np.sqrt(distinct), column), axis=1)
        return np.asarray(rings.T[:, np.minimum(z, row)][place])
    radius = np.arange(0, min(row, column) + 0.1, 0.25)
    angle = np.linspace(0, np.pi, 48, endpoint=False)[:, None]
    circles = [row + radius * np.sin(angle), column + radius * np.cos(angle)]
    profile = ndimage.map_coordinates(table, circles, order=3, mode="mirror").mean(0)
    squares = squares[:, :, None] + z**2
    return np.asarray(np.interp(np.sqrt(np.arange(squares.max() + 1)), radius, profile).astype(np.float32)[squares])


def parzen(x: Array) -> Array:
    """The Parzen lag window, zero from |x| = 1 on. Its spectrum is never negative."""
    x = np.minimum(np.abs(x), 1).astype(np.float32)
    rest = 1 - x
    return np.asarray(np.where(x < 0.5, 1 - 6 * x * x * rest, 2 * rest * rest * rest))


def tukey(x: Array) -> Array:
    """A lag window that is flat to |x| = 0.5 and zero from 1 on."""
    return np.asarray(np.cos(np.pi / 2 * np.clip(2 * np.abs(x) - 1, 0, 1), dtype=np.float32) ** 2)
