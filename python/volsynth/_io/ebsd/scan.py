"""The points of an EBSD scan, as every vendor's reader gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsynth._core.types import Array
from volsynth._grains.crystals import Crystals, Phase, about, from_bunge, product
from volsynth._grains.lattices import LAUE_CLASSES, laue_class_of, make_phase

# EDAX names a Laue class by a number. The three monoclinic ones have c, b and a as their unique axes.
_EDAX_CLASSES = dict(zip(("1", "2", "22", "4", "42", "3", "32", "6", "62", "23", "43"), LAUE_CLASSES, strict=True))
_EDAX_AXES = {"2": 2, "20": 1, "21": 0}
_OTHER_NAMES = {"20": "2/m", "21": "2/m", "222": "mmm", "422": "4/mmm", "622": "6/mmm", "432": "m-3m"}
_OTHER_NAMES |= {"m3m": "m-3m", "m3": "m-3"}


@dataclass(frozen=True)
class Scan:
    x: Array
    y: Array
    angles: Array
    """Bunge's angles in radians, as (point, 3)."""
    numbers: Array
    """Each point's key in `phases`. A point with any other number is not indexed."""
    phases: Mapping[int, Phase | None]
    """None for a phase whose symmetry the file does not give."""
    is_oxford: bool
    declared: int = 0
    """How many points the header promises, or 0."""
    unit: str = "um"

    def crystals(self) -> tuple[Crystals, Array]:
        """The phase and orientation of each point, and whether it is indexed."""
        # EDAX gives an unindexed point angles of 4 pi.
        is_valid = np.asarray((np.abs(self.angles) < 2.5 * np.pi).all(1))
        orientations, places = from_bunge(np.where(is_valid[:, None], self.angles, 0)), np.full(len(self.x), -1)
        phases: list[Phase] = []
        for number, phase in sorted(self.phases.items()):
            if not (own := (self.numbers == number) & is_valid).any():
                continue
            if phase is None:
                raise ValueError(f"the symmetry of its phase {number} is not given, or is none of the 11 Laue classes")
            places[own] = len(phases)
            if self.is_oxford and (turn := _turn_to_a(phase)):
                orientations[own] = product(orientations[own], about(2, turn))
            name = " ".join(phase.name.split()) or f"phase {number}"
            phases.append(replace(phase, name=name + f" {number}" * any(other.name == name for other in phases)))
        if not phases:
            raise ValueError("it has no indexed point of a phase whose symmetry is given")
        return Crystals(tuple(phases), places, orientations), places >= 0


def _turn_to_a(phase: Phase) -> float:
    """Oxford lays the crystal's x along a*, and a lies at -30 degrees. With a sixfold axis, +30 is the same."""
    return 30 if phase.lattice == "hP" else -30 if len(phase.symmetries) in (3, 6) else 0


def oxford_phase(name: str, laue: int, space_group: int, cell: Sequence[float]) -> Phase | None:
    found = list(LAUE_CLASSES)[laue - 1] if 0 < laue <= len(LAUE_CLASSES) else laue_class_of(space_group)
    return make_phase(name, found, cell, space_group) if found else None


def edax_phase(name: str, symmetry: str, cell: Sequence[float]) -> Phase | None:
    found = (dict(zip(LAUE_CLASSES, LAUE_CLASSES, strict=True)) | _EDAX_CLASSES | _OTHER_NAMES).get(symmetry)
    return make_phase(name, found, cell, unique_axis=_EDAX_AXES.get(symmetry, 1)) if found else None


def edax_numbers(numbers: Array, confidence: Array, phases: Mapping[int, object]) -> Array:
    """EDAX numbers a lone phase 0 or 1, and several from 1. A negative confidence marks an unindexed point."""
    numbers = np.where(numbers == 0, next(iter(phases)), numbers) if len(phases) == 1 else numbers
    return np.where(confidence >= 0, numbers, -1)


def raster(columns: int, count: int, steps: Sequence[float]) -> tuple[Array, Array]:
    """The x and y of the first `count` points of a square grid."""
    if columns < 1:
        raise ValueError("its header gives no number of columns, and its points have no positions")
    rows, places = np.divmod(np.arange(count), columns)
    return places * steps[0], rows * steps[1]
