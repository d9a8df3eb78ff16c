"""The phase and orientation of each grain, and the angles between them.

An orientation is a unit quaternion (w, x, y, z) that turns the sample's axes on to the crystal's. That is the rotation
of Bunge's angles about z, x' and z'', and it has the same four numbers as DAMASK's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsynth._core.image import Image
from volsynth._core.types import Array

# The angle that stands for a boundary between two phases, which has no misorientation.
UNLIKE = 180.0
# Neighbouring points belong to one grain if their orientations differ by fewer degrees than this.
BOUNDARY_DEGREES = 5.0


@dataclass(frozen=True, eq=False)
class Phase:
    name: str
    symmetries: Array
    """The rotations that leave the lattice as it is, as (rotation, 4) quaternions."""
    lattice: str | None = None
    """The Pearson symbol of the Bravais lattice, such as "hP", if the file tells it."""
    axial_ratio: float | None = None
    """c / a, for a hexagonal or tetragonal lattice."""


@dataclass(frozen=True, eq=False)
class Crystals:
    """The phases and orientations of a set of grains, with one row for each grain."""

    phases: tuple[Phase, ...]
    phase: Array
    """Each grain's index in `phases`."""
    orientations: Array
    measured: bool = True
    """False if only the phases are known, as from a picture."""

    def __len__(self) -> int:
        return len(self.phase)

    def take(self, rows: Array) -> "Crystals":
        return replace(self, phase=self.phase[rows], orientations=self.orientations[rows])

    def turned(self, rotation: Array) -> "Crystals":
        """The crystals after the sample has been rotated by a quaternion."""
        return replace(self, orientations=product(rotation, self.orientations))

    def misorientations(self, first: Array, second: Array) -> Array:
        """The smallest angle in degrees between each pair of rows, or `UNLIKE` if their phases differ."""
        angles = np.full(len(first), UNLIKE)
        for number, phase in enumerate(self.phases):
            alike = np.flatnonzero((self.phase[first] == number) & (self.phase[second] == number))
            # The pairs go in batches to save memory, since each needs a number for every symmetry operation.
            for part in np.array_split(alike, len(alike) // 100_000 + 1):
                between = product(inverse(self.orientations[first[part]]), self.orientations[second[part]])
                cosines = np.abs(between @ phase.symmetries.T).max(1)
                angles[part] = np.degrees(2 * np.arccos(np.minimum(cosines, 1)))
        return angles

    def means(self, groups: Array) -> "Crystals":
        """The mean orientation of each group of rows. Groups are numbered from 0 without gaps, and have one phase."""
        firsts = np.unique(groups, return_index=True)[1]
        nearest = np.empty_like(self.orientations)
        for number, phase in enumerate(self.phases):
            rows = np.flatnonzero(self.phase == number)
            # A file may give any symmetry-equivalent orientation, so take the one nearest to the group's first.
            cosines = product(inverse(self.orientations[rows]), self.orientations[firsts[groups[rows]]])
            cosines = cosines.astype(np.float32) @ phase.symmetries.T.astype(np.float32)
            best = np.abs(cosines).argmax(1)
            signs = np.sign(np.take_along_axis(cosines, best[:, None], 1))
            nearest[rows] = signs * product(self.orientations[rows], phase.symmetries[best])
        sums = np.stack([np.bincount(groups, part) for part in nearest.T], 1)
        return Crystals(self.phases, self.phase[firsts], sums / np.linalg.norm(sums, axis=1, keepdims=True))

    def among(self, phases: tuple[Phase, ...]) -> "Crystals":
        """The same grains, numbered by name into other `phases`. A grain whose phase is not there gets -1."""
        names = [one.name for one in phases]
        numbers = np.array([names.index(one.name) if one.name in names else -1 for one in self.phases])
        return replace(self, phases=phases, phase=numbers[self.phase])

    @classmethod
    def unmeasured(cls, names: Sequence[str], phase: Array) -> "Crystals":
        phases = tuple(Phase(name, np.eye(1, 4)) for name in names)
        return cls(phases, phase, np.eye(1, 4).repeat(len(phase), 0), measured=False)


@dataclass(frozen=True, eq=False)
class GrainMap(Image):
    """An image or a volume whose values are grain ids from 1, and so must never be averaged. Pores are 0."""

    crystals: Crystals | None = None
    """Row i belongs to id i + 1. The sample's x runs along the map's rows, and its y down the columns."""
    is_doubtful: bool = False
    """Whether it was traced from a picture that did not clearly show grains."""

    @property
    def is_measured(self) -> bool:
        """Whether its grains have orientations, as those of an EBSD map do."""
        return bool(self.crystals and self.crystals.measured)

    def turned(self, degrees: float) -> "GrainMap":
        """Rotate the orientations to match an anticlockwise rotation of the picture. The pixels are not moved."""
        return replace(self, crystals=self.crystals and self.crystals.turned(about(2, -degrees)))


def about(axis: int, degrees: float) -> Array:
    """The quaternion of a right-handed turn about x, y or z, which are the axes 0, 1 and 2."""
    half = np.radians(degrees) / 2
    return np.array([np.cos(half), *(np.sin(half) * np.eye(3)[axis])])


def inverse(quaternions: Array) -> Array:
    return np.asarray(quaternions * [1, -1, -1, -1])


def product(first: Array, second: Array) -> Array:
    """Hamilton's product of (..., 4) quaternions."""
    (a, b, c, d), (w, x, y, z) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    parts = (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )
    return np.stack(parts, -1)


def halfway_round(normals: Array) -> Array:
    """The quaternion of a half turn about each normal."""
    return np.concatenate([np.zeros((*normals.shape[:-1], 1)), normals], -1)


def turn_vectors(quaternions: Array, vectors: Array) -> Array:
    """Each (x, y, z) vector rotated by its quaternion. An orientation takes a crystal's vector to the sample's axes."""
    # A vector's pure quaternion has the form of a half turn about it.
    return product(product(quaternions, halfway_round(vectors)), inverse(quaternions))[..., 1:]


def from_bunge(radians: Array) -> Array:
    first, tilt, second = np.moveaxis(radians, -1, 0) / 2
    mean, gap = first + second, first - second
    parts = (np.cos(tilt) * np.cos(mean), np.sin(tilt) * np.cos(gap), np.sin(tilt) * np.sin(gap))
    return np.stack([*parts, np.cos(tilt) * np.sin(mean)], -1)


def bunge_angles(quaternions: Array) -> Array:
    """The Euler angles phi1, Phi and phi2 in degrees, as (..., 3)."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    mean, half_gap = np.arctan2(z, w), np.arctan2(y, x)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    return np.asarray(np.degrees(np.stack([mean + half_gap, tilt, mean - half_gap], -1)) % 360)
