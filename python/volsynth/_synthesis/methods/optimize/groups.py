"""What the sections of a level are compared with: groups of planes, each with the tiles of one dictionary."""

import math

import numpy as np

from volsynth._core.types import Floats
from volsynth._exemplar.checked import symmetry_count
from volsynth._exemplar.picture import all_pixels
from ...fields import pyramids
from ...fields.grid import DIAGONAL_COLUMNS, DIAGONAL_ROWS, PLANES, Plane
from ...fields.orientation import turned_tiles
from ...fields.problem import Problem

# These constants were set by hand on the reference micrographs.
# A dictionary is cut from tiles of side `_TILE`, with at most `_MOST_PIXELS`; more would not fit the CPU's cache.
_TILE, _MOST_PIXELS = 40, 1 << 16
# Drawn bodies need only their surfaces from the dictionary, so theirs is this many times smaller, and searched faster.
_FEWER_FOR_BODIES = 4
# A principal colour is not searched if its `_EXTREME_QUANTILE` is under `_FAINT` of all colours' standard deviation.
_FAINT, _EXTREME_QUANTILE = 0.2, 0.9995
# For curved layers the exemplar is rotated to `_TURNS` angles, and a square of `_TURNED_SIDE` is cut from each.
_TURNS, _TURNED_SIDE = 48, 64

# Planes, the tiles that they are matched against, and how many symmetries of those count.
Group = tuple[list[Plane], Floats, int]


def plane_groups(problem: Problem, finest: bool, stretch: float | None, from_bodies: bool) -> list[Group]:
    """The groups of one level. `stretch` is the pyramid's, by which a side view stands in for the top view."""
    pixels = _MOST_PIXELS // (_FEWER_FOR_BODIES if from_bodies else 1)
    groups = _turned_groups(problem) if problem.orientation else _flat_groups(problem, finest, pixels)
    if stretch and not finest:
        groups.append(([PLANES["xy"]], _stretch_rows(problem, stretch), 8))
    return groups


def channels_to_search(problem: Problem) -> list[int]:
    """The channels that matching compares. A faint tint, such as a stain's third colour, costs time for nothing."""
    if problem.luminance is None or problem.known:
        return list(range(problem.channels))
    pixels = all_pixels(problem.pictures)
    # A rare phase of another hue has little variance too, so the channel is judged by its extremes.
    extremes = np.quantile(np.abs(pixels - pixels.mean(1, keepdims=True)), _EXTREME_QUANTILE, axis=1)
    is_tint = extremes < _FAINT * np.sqrt(pixels.var(1).sum())
    return [channel for channel, faint in enumerate(is_tint) if channel == 0 or not faint]


def _flat_groups(problem: Problem, finest: bool, pixels: int) -> list[Group]:
    groups: list[Group] = []
    symmetries = symmetry_count(problem.symmetry)
    for index, picture in enumerate(problem.pictures):
        planes = [PLANES[name] for name in problem.planes_of(index)]
        tiles = planes[0].orient(picture.tiles(_TILE, pixels))
        groups.append((planes, tiles, symmetries))
        if problem.symmetry == "layered" and index == 0:
            groups.append((list(DIAGONAL_ROWS[:2]), _squeeze_rows(tiles), symmetries))
        # Axial planes alone line shapes up with the axes. On the finest level nine planes would only blur.
        if problem.symmetry == "isotropic" and not finest:
            squeezed = _squeeze_rows(tiles)
            groups += [(list(DIAGONAL_ROWS), squeezed, 4), (list(DIAGONAL_COLUMNS), squeezed.swapaxes(2, 3), 4)]
    return groups


def _squeeze_rows(tiles: Floats) -> Floats:
    """The tiles as a diagonal plane samples them: one row every sqrt(2) pixels."""
    return pyramids.interpolate(tiles, np.arange(0, tiles.shape[2] - 1, math.sqrt(2)), axis=2)


def _stretch_rows(problem: Problem, stretch: float) -> Floats:
    """The side view as it would be if its bodies had not been flattened. It stands in for the top view."""
    tiles = problem.main.tiles(_TILE, _MOST_PIXELS // 4)
    return pyramids.interpolate(tiles, np.arange(0, tiles.shape[2] - 1, 1 / stretch), axis=2)[:, :, : 2 * _TILE]


def _turned_groups(problem: Problem) -> list[Group]:
    """The groups for curved layers: all nine lattice planes, so that everywhere some cut them at near right angles."""
    families = {(1.0, 1.0): [PLANES["image"]]}
    if not problem.is_image:
        axial = [PLANES[name] for name in ("xz", "yz", "xy")]
        families = {
            (1.0, 1.0): axial,
            (math.sqrt(2), 1.0): list(DIAGONAL_ROWS),
            (1.0, math.sqrt(2)): list(DIAGONAL_COLUMNS),
        }
    return [
        (planes, turned_tiles(problem.main, _TURNS, spacing, _TURNED_SIDE), 1) for spacing, planes in families.items()
    ]
