"""Crystal lattices: the rotations of each Laue class, and the planes on which each lattice twins.

The crystal's x lies along a in hexagonal and trigonal lattices, as in DAMASK.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from volsynth._core.types import Array
from .crystals import Phase

# Each Laue class with its rotations, in Schoenflies's notation. Oxford Instruments numbers them from 1 in this order.
LAUE_CLASSES = {
    "-1": "C1",
    "2/m": "C2",
    "mmm": "D2",
    "4/m": "C4",
    "4/mmm": "D4",
    "-3": "C3",
    "-3m": "D3",
    "6/m": "C6",
    "6/mmm": "D6",
    "m-3": "T",
    "m-3m": "O",
}
# The last space group of each Laue class.
_LAST_GROUPS = (2, 15, 74, 88, 142, 148, 167, 176, 194, 206, 230)
_FACE_CENTRED = {196, 202, 203, 209, 210, 216, 219, *range(225, 229)}
_BODY_CENTRED = {79, 80, 82, 87, 88, 97, 98, *range(107, 111), *range(119, 123), *range(139, 143)}
_BODY_CENTRED |= {197, 199, 204, 206, 211, 214, 217, 220, 229, 230}
# In these space groups, of class -31m, the twofold axes lie at right angles to a, and not along it.
_ACROSS_A = {149, 151, 153, 157, 159, 162, 163}
# The common twin planes of hexagonal metals, as (h, k, l).
_HEXAGONAL_TWINS = {"{10-12}": (1, 0, 2), "{10-11}": (1, 0, 1), "{11-21}": (1, 1, 1), "{11-22}": (1, 1, 2)}


def laue_class_of(space_group: int) -> str | None:
    return list(LAUE_CLASSES)[int(np.searchsorted(_LAST_GROUPS, space_group))] if 0 < space_group <= 230 else None


def make_phase(name: str, laue: str, cell: Sequence[float], space_group: int = 0, unique_axis: int = 1) -> Phase:
    """`cell` is a, b, c and the angles in degrees. A monoclinic one decides the `unique_axis`, unless it is square."""
    from scipy.spatial.transform import Rotation

    slants = np.abs(np.subtract(cell[3:], 90))
    axis = "XYZ"[int(slants.argmax()) if slants.max() > 0.01 else unique_axis] if laue == "2/m" else "Z"
    rotations = Rotation.create_group(LAUE_CLASSES[laue], axis)
    if laue == "-3m" and space_group in _ACROSS_A:
        quarter = Rotation.from_rotvec([0, 0, np.pi / 2])
        rotations = quarter * rotations * quarter.inv()
    family = {"6": "h", "4": "t", "m-": "c"}.get(laue[:2] if laue[0] == "m" else laue[0])
    centring = "F" if space_group in _FACE_CENTRED else "I" if space_group in _BODY_CENTRED else "P"
    lattice = family + centring if family and (space_group or family == "h") else None
    ratio = round(cell[2] / cell[0], 4) if family in ("h", "t") and min(cell[:3]) > 0 else None
    return Phase(name, rotations.as_quat(scalar_first=True), lattice, ratio and float(ratio))


def twin_planes(phase: Phase) -> dict[str, Array]:
    """For each law of twinning, the unit normals of its planes. A twin is its host, turned halfway round a normal."""
    if len(phase.symmetries) == 24:
        if phase.lattice == "cI":
            normals = np.array([np.roll((a, b, 2), shift) for a in (1, -1) for b in (1, -1) for shift in range(3)])
            return {"{112}": normals / math.sqrt(6)}
        return {"{111}": np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=2)]) / math.sqrt(3)}
    if phase.lattice != "hP" or len(phase.symmetries) != 12 or not phase.axial_ratio:
        return {}
    found = {}
    for name, (h, k, l) in _HEXAGONAL_TWINS.items():  # noqa: E741
        level = complex(h, (h + 2 * k) / math.sqrt(3)) * np.exp(1j * np.pi / 3 * np.arange(6))
        normals = np.column_stack([level.real, level.imag, np.full(6, l / phase.axial_ratio)])
        found[name] = normals / np.linalg.norm(normals[0])
    return found
