"""Angular grains, with flat faces and edges: sand, crushed powders, and cemented rock."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array
from .base import trait
from .packing import Packed
from .region import Drawing, Region

# A grain has the six faces of a box, each tilted by about `_TILT` radians, and `_CUTS` more in any direction.
_TILT, _CUTS = 0.3, 6
# The distances of the faces from the centre lie in this range of radii, which gives about a sphere's volume.
_DISTANCES = (0.72, 1.08)


@dataclass(frozen=True, kw_only=True)
class Polyhedra(Packed):
    name = "polyhedra"

    gap: float = trait(1.05, 0.07, 0.85, 1.6)
    elongation: float = trait(0.15, 0.15, 0, 0.6)
    """The logarithm of a grain's length over its width, and of its width over its thickness."""
    corners: float = trait(1.4, 0.15, 1.1, 1.7)
    """Corners that stand further out than this many half lengths are worn round."""

    def _parts(self, rng: np.random.Generator, count: int) -> Array:
        frames = np.linalg.qr(rng.standard_normal((count, 3, 3))).Q
        normals = rng.standard_normal((count, 6 + _CUTS, 3))
        normals[:, :6] = np.vstack([np.eye(3), -np.eye(3)]) + _TILT * normals[:, :6]
        normals /= np.sqrt(np.einsum("bfa,bfa->bf", normals, normals))[..., None]
        squares = np.exp(2 * self.elongation * np.array([1, 0, -1]))
        distances = np.sqrt(np.einsum("bfa,a->bf", normals**2, squares)) * rng.uniform(*_DISTANCES, normals.shape[:2])
        return np.dstack([normals @ frames, distances])

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        region = region.shrunk(self.stretch)
        centres, radii, parts = self._pack(job, region)
        parts[..., 3] *= radii[:, None]
        bodies = (centres, radii * self.corners * math.exp(self.elongation), parts)
        return region.solids(job, "polyhedron", bodies, min(self.radius, reach))
