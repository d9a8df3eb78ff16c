"""From the positions of a scan's points to square pixels."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from volsynth._core.messages import note
from volsynth._core.types import Array
from ..stored import check_claim

_BYTES_PER_POINT = 400
# Scattered points are made into a map if there are at least this many.
_FEWEST_SCATTERED = 1000
_NO_MAP = "it is a list of {} separate points, and no map; only a scan of an area shows the grains' shapes"


def square_grid(x: Array, y: Array, path: Path) -> tuple[Array, float]:
    """For each pixel of a square grid, the nearest point or -1 if none is near; and the grid's step."""
    if not np.isfinite([x, y]).all():
        raise ValueError("the positions of some of its points are not numbers")
    places, repeats = np.unique(x + 1j * y, return_counts=True)
    if not np.ptp(x) or not np.ptp(y):
        raise ValueError(_NO_MAP.format(len(x)))
    # On a square or a hexagonal grid, the points share a few rows and columns.
    if len(np.unique(x)) * len(np.unique(y)) > 20 * len(places) or len(places) < 2 * len(np.unique(y)):
        return _scattered(x, y, path)
    if np.mean(repeats > 1) > 0.5:
        raise ValueError("several points have one position, as in a 3D scan; export one slice")
    rows = np.unique(y)
    across, down = _step(np.unique(x[y == rows[len(rows) // 2 - 1]])), _step(rows)
    is_hexagonal = abs(down / across - np.sqrt(3) / 2) < 0.02
    step = across if is_hexagonal or across < 1.01 * down else down
    steps = (down if abs(down / step - 1) < 0.01 else step, step)
    shape = [int(np.ptp(places) / one + 0.1) + 1 for places, one in zip((y, x), steps, strict=True)]
    check_claim(shape, _BYTES_PER_POINT)
    if is_hexagonal or abs(down / across - 1) >= 0.01:
        note(f"{path} has a {'hexagonal' if is_hexagonal else 'rectangular'} grid; resampled to square pixels")
    # On a hexagonal grid the pixels are shifted by a quarter step, so that none lies halfway between two points.
    pixels = np.moveaxis(np.indices(shape), 0, -1) * steps + [y.min(), x.min() + is_hexagonal * step / 4]
    distances, nearest = KDTree(np.column_stack([y, x])).query(pixels)
    return np.where(distances < 0.75 * max(across, down), nearest, -1), float(f"{step:.6g}")


def _step(places: Array) -> float:
    """The step between sorted coordinates. Files round them, so their whole span is more precise than one step."""
    if len(places) < 2:
        raise ValueError("its points do not lie in rows")
    return float(np.ptp(places) / np.rint(np.diff(places) / np.median(np.diff(places))).sum())


def _scattered(x: Array, y: Array, path: Path) -> tuple[Array, float]:
    """A grid with about a pixel for each point."""
    if len(np.unique(x + 1j * y)) < _FEWEST_SCATTERED:
        raise ValueError(_NO_MAP.format(len(x)))
    step = float(f"{np.sqrt(np.ptp(x) * np.ptp(y) / len(x)):.3g}")
    check_claim(shape := [int(np.ptp(places) / step) + 1 for places in (y, x)], _BYTES_PER_POINT)
    note(f"{path} has scattered points; each pixel takes the nearest")
    pixels = np.moveaxis(np.indices(shape), 0, -1) * step + [y.min(), x.min()]
    distances, nearest = KDTree(np.column_stack([y, x])).query(pixels)
    return np.where(distances < 2 * step, nearest, -1), step
