"""Spheres: loose particles, bubbles, and powders that are pressed or sintered."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth._core.job import Job
from volsynth._core.types import Array
from .base import trait
from .packing import Packed
from .region import Drawing, Region

# The largest sphere is seldom cut through its middle, and may be this much wider than its disc.
_BEYOND_SEEN = 1.1


@dataclass(frozen=True, kw_only=True)
class Spheres(Packed):
    name = "spheres"

    flattening: float = trait(0.1, 0.35, 0, 1)
    """How far the spheres bulge into the gaps between them. At 1 they leave only channels of even width."""
    necks: float = trait(0.1, 0.25, 0, 1)
    """The width, in radii, over which two spheres are joined smoothly."""

    def _parts(self, rng: np.random.Generator, count: int) -> Array:
        return np.zeros((count, 1, 4))

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        region = region.shrunk(self.stretch)
        bodies = self._pack(job, region)
        return region.solids(job, "capsule", bodies, self._reach(reach), self.necks * self.radius, self.flattening)


# Spheres that are pushed apart end up in contact, so a fit that starts from touching ones never sets them free.
@dataclass(frozen=True, kw_only=True)
class Dispersed(Spheres):
    fills = (0.0, 0.45)

    spread: float = trait(0.03, 0.12, 0, 0.6)
    gap: float = trait(1.3, 0.12, 1.1, 1.8)
    flattening: float = 0
    necks: float = 0

    @classmethod
    def measured(cls, inside: Array, radius: float) -> dict[str, float]:
        """The other statistics hardly feel a few large spheres, so none may be much wider than the widest disc."""
        return {"largest": _BEYOND_SEEN * max(float(ndimage.distance_transform_edt(one).max()) for one in inside[:2])}
