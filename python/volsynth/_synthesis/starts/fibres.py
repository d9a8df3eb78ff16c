"""Long fibres that overlap freely, straight or bent: felts, papers and wools."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array
from .base import Bodies, trait
from .region import Drawing, Region, even_normals, even_squares

# Sections do not show how long fibres are. At this many radii their ends hardly matter to the flow along them.
_FIBRE_LENGTH = 100
# A fibre is at most this many sides of the volume long. One that wound round many times would use up the whole phase.
_MOST_WINDINGS = 1.5
# Fibres are drawn in straight pieces of this many radii.
_PIECE_LENGTH = 5
# A cell is this many radii wide, so that a section of it shows how far a fibre runs on.
_CELL = 32


@dataclass(frozen=True, kw_only=True)
class Fibres(Bodies):
    name = "fibres"
    fills = (0.0, 0.6)
    is_network = True
    # Fibres that all run one way are bundles.
    stiffness = 1.0

    spread: float = trait(0.0, 0.1, 0, 0.5)
    """The standard deviation of the logarithm of the radii."""
    bend: float = trait(0.0, 0.12, 0, 0.7)
    """The angle, in radians, by which a fibre typically turns from one piece to the next."""

    @property
    def cell(self) -> float:
        return _CELL * self.radius

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        length = min(_FIBRE_LENGTH * self.radius, _MOST_WINDINGS * region.period.max())
        pieces, cells = math.ceil(length / (_PIECE_LENGTH * self.radius)), []
        density = self.overlapping_share / (np.pi * self.radius**2 * math.exp(-(self.spread**2)) * length)
        for points, rng in region.scatter(job, density, self.cell, length / 2):
            radii = np.exp(self.spread * rng.permutation(even_normals(rng, len(points))) - 1.5 * self.spread**2)
            halves = self._courses(rng, len(points), pieces) * (length / pieces / 2)
            along = 2 * np.cumsum(halves, axis=1) - halves
            centres = points[:, None] + along - along[:, pieces // 2, None]
            cells.append((centres.reshape(-1, 3), np.repeat(radii * self.radius, pieces), halves.reshape(-1, 3)))
        centres, radii, halves = region.gather(cells)
        parts = np.column_stack([halves, radii])[:, None]
        return region.solids(job, "capsule", (centres, radii, parts), min(3 * self.radius, reach))

    def _courses(self, rng: np.random.Generator, count: int, pieces: int) -> Array:
        """The direction of each piece of each fibre. It walks at random, in a way that keeps their distribution."""
        height, turn = even_squares(rng, count)
        walks = self.bend * np.cumsum(rng.standard_normal((2, count, pieces)), axis=2)
        walks -= walks[..., pieces // 2, None]
        freedom = self.directions(height, turn, 1)[1]
        # The height is reflected at 0 and 1.
        heights = 1 - np.abs((height[:, None] + freedom * walks[0] / 2) % 2 - 1)
        return self.directions(heights, turn[:, None] / 2 + walks[1] / (2 * np.pi), 1)[0]
