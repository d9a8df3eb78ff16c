"""EBSD maps, turned into grain ids with their orientations. Points in no grain are 0.

The files are parsed here, since orix's readers lose phases' names and take few of the Laue classes and code pages.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from volsynth._core.messages import warn
from volsynth._core.types import Array
from volsynth._core.units import in_metres
from volsynth._grains import mosaic
from volsynth._grains.crystals import BOUNDARY_DEGREES, Crystals
from volsynth._grains.profiles import LEAST_AREA
from ..contents import Pick
from ..stored import Stored
from . import texts
from .grid import square_grid
from .hdf5 import read_hdf5
from .scan import Scan

_TEXTS = {".ang": texts.read_ang, ".ctf": texts.read_ctf, ".cpr": texts.read_cpr, ".crc": texts.read_cpr}


def read(path: Path, image: Pick) -> Stored:
    if reader := _TEXTS.get(path.suffix.lower()):
        return _mapped(reader(path), path)
    scan, names, picked = read_hdf5(path, image)
    return replace(_mapped(scan, path), contents=tuple(names) if len(names) > 1 else (), picked=picked)


def _mapped(scan: Scan, path: Path) -> Stored:
    if not len(scan.x) == len(scan.y) == len(scan.angles) == len(scan.numbers):
        raise ValueError("it is damaged: its positions, phases and angles differ in number")
    points, is_indexed = scan.crystals()
    grid, step = square_grid(scan.x, scan.y, path)
    grid[~is_indexed[grid]] = -1
    ids = _grains(points, grid)
    if ids.max() < 2 or np.mean(ids > 0) < 0.1 * np.mean(grid >= 0):
        raise ValueError(
            f"it shows {ids.max()} grains of {LEAST_AREA} points or more, too few to learn from; it may be a list of "
            "separate points, or its step too coarse"
        )
    if len(scan.x) < scan.declared:
        rows = f"{len(np.unique(scan.y))} of {round(len(np.unique(scan.y)) * scan.declared / len(scan.x))} rows"
        warn(f"{path} is cut short: it has {len(scan.x)} of the {scan.declared} points that it declares, or {rows}")
    crystals = points.take(grid[ids > 0]).means(ids[ids > 0] - 1)
    size = in_metres(repr(step), scan.unit)
    return Stored(mosaic.compact(ids), spacing=(size, size), crystals=crystals, is_edax=not scan.is_oxford)


def _grains(points: Crystals, grid: Array) -> Array:
    """Grain ids from 1 for a `grid` of indices into `points`. Missing points and grains that are too small get 0."""
    links = []
    for before, after in mosaic.side_by_side(np.arange(grid.size).reshape(grid.shape)):
        pairs = np.stack([before.ravel(), after.ravel()], 1)
        pairs = pairs[(grid.ravel()[pairs] >= 0).all(1)]
        links.append(pairs[points.misorientations(*grid.ravel()[pairs].T) < BOUNDARY_DEGREES])
    groups = mosaic.joined(grid.size, np.concatenate(links)).reshape(grid.shape) + 1
    return mosaic.numbered(mosaic.without_small(groups, LEAST_AREA))
