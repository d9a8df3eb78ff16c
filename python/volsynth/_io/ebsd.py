"""EBSD maps in EDAX's .ang and Oxford's .ctf, parsed by orix and turned into grain ids with their orientations."""

import contextlib
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from volsynth._core.extras import extra
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._core.units import in_metres
from volsynth._grains import mosaic
from volsynth._grains.crystals import Crystals, Phase, about, inverse, product
from volsynth._grains.profiles import LEAST_AREA
from .contents import Pick
from .stored import Stored, check_claim

# Neighbouring points belong to one grain if their orientations differ by fewer degrees than this.
_BOUNDARY_DEGREES = 5.0
_BYTES_PER_POINT = 400


def read(path: Path, image: Pick) -> Stored:
    scan = _load(path)
    points, is_indexed = _crystals(scan, path.suffix.lower() == ".ctf")
    grid, step = _square_grid(scan.x, scan.y, path)
    grid[~is_indexed[grid]] = -1
    ids = _grains(points, grid)
    if ids.max() < 2:
        raise ValueError(f"it shows {ids.max()} grains of {LEAST_AREA} points or more, too few to learn from")
    crystals = points.take(grid[ids > 0]).means(ids[ids > 0] - 1)
    mended, mask = mosaic.mended(ids)
    masked = 0 if mask is None else np.mean(~mask)
    words = f"{path}: {len(crystals)} grains at {_BOUNDARY_DEGREES:g} degrees"
    if not ids.all():
        words += f"; {np.count_nonzero(ids == 0)} points are unindexed or in specks, and joined the nearest grain"
    note(words + f", but for wide regions ({masked:.1%}) that are left out" * (mask is not None))
    size = in_metres(repr(step), scan.scan_unit)
    return Stored(mosaic.compact(mended), spacing=(size, size), mask=mask, crystals=crystals)


def _load(path: Path) -> Any:
    with extra("ebsd", "reading an EBSD file"):
        from orix.io.plugins import ang, ctf
    # orix prints the names that it gives phases, and warns of columns that are not used here.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return (ctf if path.suffix.lower() == ".ctf" else ang).file_reader(str(path))
        except (ValueError, IndexError, KeyError) as error:
            raise ValueError(f"it is truncated, or is no EBSD map that orix can parse ({error})") from error


def _crystals(scan: Any, is_oxford: bool) -> tuple[Crystals, Array]:
    """The phase and orientation of each point of the scan, and whether the point is indexed."""
    # orix's rotations map the crystal frame to the sample frame, which is the inverse of our convention.
    orientations, numbers = inverse(scan.rotations.data.reshape(-1, 4)), np.full(scan.size, -1)
    phases: list[Phase] = []
    for number, phase in scan.phases:
        if number < 0 or phase.point_group is None:
            continue
        own, group = scan.phase_id == number, phase.point_group.laue
        numbers[own] = len(phases)
        if is_oxford and group.system in ("hexagonal", "trigonal"):
            # Oxford lays the crystal's x along a*, where EDAX and DAMASK lay it along a.
            orientations[own] = product(orientations[own], about(2, 30))
        name = " ".join(phase.name.split()) or f"phase {number}"
        name += f" {number}" * any(other.name == name for other in phases)
        phases.append(Phase(name, group.data[~group.improper], *_lattice(phase)))
    if not phases:
        raise ValueError("it has no indexed point of a phase whose symmetry is given")
    # orix knows EDAX's mark for an unindexed point only in files with the usual number of columns.
    is_marked = scan.prop["unknown2"] == -1 if "unknown2" in scan.prop and "ci" not in scan.prop else np.False_
    is_indexed = (numbers >= 0) & ~is_marked & np.isfinite(orientations).all(1)
    return Crystals(tuple(phases), numbers, orientations), is_indexed


def _lattice(phase: Any) -> tuple[str | None, float | None]:
    """The Pearson symbol and c / a. The cell's centring is known only if the file gives a space group."""
    system, cell = phase.point_group.laue.system, phase.structure.lattice
    ratio = round(cell.c / cell.a, 4) if system in ("hexagonal", "tetragonal") else None
    if system == "hexagonal":
        return "hP", ratio
    family = {"cubic": "c", "tetragonal": "t"}.get(system)
    return (family + phase.space_group.short_name[0] if family and phase.space_group else None), ratio


def _square_grid(x: Array | None, y: Array | None, path: Path) -> tuple[Array, float]:
    """For each pixel of a square grid, the nearest point or -1 if none is near; and the grid's step."""
    if x is None or y is None or not np.isfinite([x, y]).all() or not np.ptp(x) or not np.ptp(y):
        raise ValueError("its points do not cover an area")
    if len(np.unique(x + 1j * y)) < len(x):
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


def _grains(points: Crystals, grid: Array) -> Array:
    """Grain ids from 1 for a `grid` of indices into `points`. Missing points and grains that are too small get 0."""
    links = []
    for before, after in mosaic.side_by_side(np.arange(grid.size).reshape(grid.shape)):
        pairs = np.stack([before.ravel(), after.ravel()], 1)
        pairs = pairs[(grid.ravel()[pairs] >= 0).all(1)]
        links.append(pairs[points.misorientations(*grid.ravel()[pairs].T) < _BOUNDARY_DEGREES])
    groups = mosaic.joined(grid.size, np.concatenate(links)).reshape(grid.shape) + 1
    return mosaic.numbered(mosaic.without_small(groups, LEAST_AREA))
