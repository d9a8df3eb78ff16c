"""What DAMASK's grid solver reads: the geometry as .vti, and the grains' phases and orientations as YAML."""

import base64
import re
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from volsynth._core.types import Array
from volsynth._grains.crystals import Crystals
from volsynth._grains.mosaic import compact
from .stored import Stored

# How the array of a geometry starts. The solver takes only base64 on one line, and integers of 32 or 64 bits.
ARRAY = b'<DataArray type="Int32" Name="material" format="binary">'


def write_geometry(path: Path, stored: Stored) -> None:
    """Write grain ids as the cell data `material`, which counts from 0. An image becomes one layer of cells."""
    ids = np.asarray(stored.data)
    if stored.colour or ids.dtype.kind not in "iu" or ids.min() < 1 or ids.max() > 2**31:
        raise ValueError("a DAMASK geometry needs grain ids, which are whole numbers from 1")
    extent = " ".join(f"0 {length}" for length in (*ids.shape[::-1], 1)[:3])
    spacing = " ".join([repr(stored.spacing[-1] or 1.0)] * 3)
    header = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">\n<Piece Extent="{extent}">\n'
        '<CellData Scalars="material">\n'
    )
    with path.open("wb") as file:
        file.write(header.encode() + ARRAY + b"\n")
        file.write(base64.b64encode(struct.pack("<Q", 4 * ids.size) + (ids - 1).astype("<i4").tobytes()))
        file.write(b"\n</DataArray>\n</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def read_geometry(path: Path) -> tuple[ElementTree.Element, Array]:
    """The `ImageData` element of a file from `write_geometry`, and its ids from 1 in one row."""
    root = ElementTree.parse(path).getroot()
    material = base64.b64decode(root.findtext("ImageData/Piece/CellData/DataArray", ""))
    return root[0], compact(np.frombuffer(material, "<i4", offset=8) + 1)


def material_text(crystals: Crystals, remark: str) -> str:
    """One material for each grain, in order. The laws of each phase are left for the user to add."""
    names: list[str] = []
    for phase in crystals.phases:
        # The solver's parser takes plain names only.
        name = re.sub(r"[^A-Za-z0-9]+", "_", phase.name).strip("_")
        names.append(name if name[:1].isalpha() and name not in names else f"phase_{len(names) + 1}_{name}")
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
