"""What DAMASK's grid solver reads: the geometry as .vti, and the grains' phases and orientations as YAML."""

import base64
import re
import struct
from pathlib import Path

import numpy as np

from volsynth._grains.crystals import Crystals, Phase
from . import vti
from .stored import Stored

# YAML takes these words for booleans or for nothing, unless they are quoted.
_NOT_TEXT = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


def write_geometry(path: Path, stored: Stored) -> None:
    """Write grain ids as the cell data `material`, which counts from 0. An image becomes one layer of cells.

    Pores are the last material.
    """
    ids = np.asarray(stored.data)
    if stored.colour or ids.dtype.kind not in "iu" or ids.min() < 0 or not 0 < ids.max() < 2**31:
        raise ValueError("a DAMASK geometry needs grain ids, which are whole numbers from 1")
    materials, tags = ids.astype("<i4") - 1, vti.opening_tags(stored, cells=True, name="material").encode()
    if not ids.all():
        materials[ids == 0] = ids.max()
        tags = tags.replace(b"\n", b"\n" + vti.PORES_LAST + b"\n", 1)
    with path.open("wb") as file:
        file.write(tags + vti.DAMASK_ARRAY + b"\n")
        file.write(base64.b64encode(struct.pack("<Q", 4 * ids.size) + materials.tobytes()))
        file.write(b"\n</DataArray>\n</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def material_text(crystals: Crystals, remark: str, has_pores: bool) -> str:
    """The YAML text, with one material for each grain in order. The user must add each phase's constitutive laws."""
    if has_pores:
        phases, numbers = (
            (*crystals.phases, Phase("pores", np.eye(1, 4))),
            np.append(crystals.phase, len(crystals.phases)),
        )
        crystals = Crystals(phases, numbers, np.vstack([crystals.orientations, np.eye(1, 4)]))
    names: list[str] = []
    for phase in crystals.phases:
        # The solver's parser takes plain names only.
        name = re.sub(r"[^A-Za-z0-9]+", "_", phase.name).strip("_")
        names.append(name if name[:1].isalpha() and name not in names else f"phase_{len(names) + 1}_{name}")
    names = [f'"{name}"' if name.lower() in _NOT_TEXT else name for name in names]
    lines = [
        f"# {remark}",
        "# Give each phase its mechanical laws, and its lattice if that is missing.",
        "homogenization:\n  single_crystal:\n    N_constituents: 1\n    mechanical: {type: pass}",
        "phase:",
    ]
    for name, phase in zip(names, crystals.phases, strict=True):
        entries = {"lattice": phase.lattice, "c/a": phase.axial_ratio}
        known = "".join(f"\n    {key}: {value}" for key, value in entries.items() if value)
        lines.append(f"  {name}:{known or ' {}'}")
    lines.append("material:")
    for number, orientation in zip(crystals.phase, crystals.orientations, strict=True):
        parts = ", ".join(f"{part:.15f}" for part in orientation)
        constituent = f"      - phase: {names[number]}\n        v: 1.0\n        O: [{parts}]"
        lines.append(f"  - homogenization: single_crystal\n    constituents:\n{constituent}")
    return "\n".join(lines) + "\n"
