"""Overlapping spheroids, from plates to needles, in every direction or aligned."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth._core.job import Job
from .base import BODIES_IN_A_CELL, Bodies, trait
from .region import Drawing, Region, even_normals, even_squares


@dataclass(frozen=True, kw_only=True)
class Spheroids(Bodies):
    """`radius` is the shortest half axis of a typical one."""

    name = "spheroids"
    fills = (0.0, 0.75)

    spread: float = trait(0.2, 0.12, 0, 0.6)
    """The standard deviation of the logarithm of the sizes."""
    aspect: float = 0.0
    """The logarithm of the length along the axis over the width across it."""

    @property
    def _radii(self) -> tuple[float, float]:
        """Those of the equator, and along the axis."""
        return self.radius * math.exp(max(-self.aspect, 0)), self.radius * math.exp(max(self.aspect, 0))

    @property
    def _density(self) -> float:
        equator, pole = self._radii
        return self.overlapping_share / (4 / 3 * math.pi * equator**2 * pole * math.exp(-3 * self.spread**2))

    @property
    def cell(self) -> float:
        return float((BODIES_IN_A_CELL / self._density) ** (1 / 3))

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        (equator, pole), cells = self._radii, []
        for points, rng in region.scatter(job, self._density, self.cell):
            sizes = np.exp(self.spread * rng.permutation(even_normals(rng, len(points))) - 2.5 * self.spread**2)
            cells.append((points, sizes, *even_squares(rng, len(points))))
        centres, sizes, height, turn = region.gather(cells)
        parts = np.column_stack([self.directions(height, turn, math.copysign(1, self.aspect))[0], sizes * pole])
        return region.solids(job, "spheroid", (centres, sizes * equator, parts[:, None]), min(3 * self.radius, reach))


# A section of plates is much like one of needles, so a fit that starts from one never finds the other.
@dataclass(frozen=True, kw_only=True)
class Plates(Spheroids):
    aspect: float = trait(-1.4, 0.45, -3, -0.3)


@dataclass(frozen=True, kw_only=True)
class Needles(Spheroids):
    stiffness = 1.0

    aspect: float = trait(1.3, 0.4, 0.3, 2.5)
