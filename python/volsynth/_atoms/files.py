"""The formats of a model. ASE writes them."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ase import Atoms

_FORMATS = {".xyz": "extxyz", ".extxyz": "extxyz", ".data": "lammps-data", ".lmp": "lammps-data"}


def model_format(path: Path) -> str:
    """ASE's name for the format that `path` asks for."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"cannot write a model as {path.name}; end its name in .xyz (extended XYZ) or .data (LAMMPS)")
    return _FORMATS[path.suffix.lower()]


def write_model(model: "Atoms", path: Path, kind: str) -> None:
    # ASE would read an @ in a name as an index, so it gets the open file.
    with path.open("w", encoding="utf-8") as file:
        model.write(file, kind, **({"masses": True, "atom_style": "atomic"} if kind == "lammps-data" else {}))
