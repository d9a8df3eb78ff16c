"""Oxford's .h5oina, by its published specification, and the .h5 of EDAX's OIM, as EbsdLib reads it."""

from pathlib import Path
from typing import Any

import numpy as np

from volsynth._core.extras import extra
from volsynth._core.machine import require_memory
from volsynth._core.types import Array
from ..contents import Pick, find
from ..text import any_text
from .scan import Scan, edax_numbers, edax_phase, oxford_phase, raster


def read_hdf5(path: Path, image: Pick) -> tuple[Scan, list[str], int]:
    """One scan, the names of all in the file, and which of those it is."""
    with extra("ebsd", "reading an EBSD map in HDF5"):
        import h5py
    with h5py.File(path, "r") as file:
        names = [name for name, group in file.items() if isinstance(group, h5py.Group) and "EBSD/Data" in group]
        if not names:
            raise ValueError("it holds no EBSD map as Oxford or EDAX lay one out, with a group NAME/EBSD/Data")
        picked = 0 if image is None else find("image", image, names)
        group = file[names[picked]]
        return (_oxford if "EBSD/Data/Euler" in group else _edax)(group), names, picked


def _values(group: Any, name: str, default: float | None = None) -> Array:
    if name not in group and default is None:
        raise ValueError(f"it has no {group.name}/{name}")
    if name not in group:
        return np.array([default])
    require_memory(100 * group[name].size, "reading it", "export a part of the map")
    return np.asarray(group[name][()], float).ravel()


def _text(group: Any, name: str) -> str:
    value = np.ravel(group[name][()])[0] if name in group else ""
    return any_text(bytes(value)) if isinstance(value, bytes) else str(value)


def _oxford(group: Any) -> Scan:
    data, header, phases = group["EBSD/Data"], group["EBSD/Header"], {}
    # AZtec stores the map as it was cleaned beside the raw one.
    cleaned = group["Data Processing/Data"] if "Data Processing/Data/Euler" in group else data
    for number, entry in header["Phases"].items():
        cell = [*_values(entry, "Lattice Dimensions"), *np.degrees(_values(entry, "Lattice Angles"))]
        laue, space_group = (int(_values(entry, name, 0)[0]) for name in ("Laue Group", "Space Group"))
        phases[int(number)] = oxford_phase(_text(entry, "Phase Name"), laue, space_group, cell)
    numbers = _values(cleaned if "Phase" in cleaned else data, "Phase")
    columns, rows, *steps = (_values(header, name, 0)[0] for name in ("X Cells", "Y Cells", "X Step", "Y Step"))
    x, y = (_values(data, "X"), _values(data, "Y")) if "X" in data else raster(int(columns), len(numbers), steps)
    return Scan(x, y, _values(cleaned, "Euler").reshape(-1, 3), numbers, phases, True, int(columns * rows))


def _edax(group: Any) -> Scan:
    data, header, phases = group["EBSD/Data"], group["EBSD/Header"], {}
    angles = np.column_stack([_values(data, name) for name in ("Phi1", "Phi", "Phi2")])
    for number, entry in header["Phase"].items():
        cell = [_values(entry, f"Lattice Constant {name}")[0] for name in ("a", "b", "c", "alpha", "beta", "gamma")]
        symmetry = next((int(_values(entry, name)[0]) for name in ("Symmetry", "LGsymID") if name in entry), 0)
        phases[int(number)] = edax_phase(_text(entry, "MaterialName") or _text(entry, "Formula"), str(symmetry), cell)
    numbers = edax_numbers(_values(data, "Phase", 0) + np.zeros(len(angles)), _values(data, "CI", 0), phases)
    columns, rows, *steps = (_values(header, name, 0)[0] for name in ("nColumns", "nRows", "Step X", "Step Y"))
    has_places = "X Position" in data
    x, y = (
        (_values(data, f"{axis} Position") for axis in "XY") if has_places else raster(int(columns), len(angles), steps)
    )
    declared = 0 if "hex" in _text(header, "Grid Type").lower() else int(columns * rows)
    return Scan(x, y, angles, numbers, phases, False, declared)
