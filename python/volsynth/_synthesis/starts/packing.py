"""Bodies that are packed as spheres are: what spheres, polyhedra and cells share."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from .base import BODIES_IN_A_CELL, Bodies, trait
from .region import Region, even_normals

# The number of steps in which overlapping spheres are pushed apart.
PACKING_STEPS = 28
# Spheres jam at about this share of the volume. Larger cores would only press harder.
_JAMMED = 0.68
# From a wall or a channel, the third nearest body is seldom further than this many radii.
_THIRD_NEAREST = 0.7


@dataclass(frozen=True, kw_only=True)
class Packed(Bodies):
    """Each body has a spherical core, and the cores are pushed apart. `radius` is their Sauter mean."""

    stiffness = 3.0

    spread: float = trait(0.2, 0.12, 0, 0.6)
    """The standard deviation of the logarithm of the radii."""
    gap: float = trait(0.9, 0.25, 0, 1.6)
    """A core's radius over its body's. At 0 bodies overlap freely, and above 1 they keep their distance."""
    largest: float = math.inf
    """No radius is greater than this."""

    @property
    def _share(self) -> float:
        """What the bodies' volumes add up to."""
        return self.fraction + (self.overlapping_share - self.fraction) * max(1 - self.gap**3, 0)

    @property
    def _density(self) -> float:
        return self._share / (4 / 3 * math.pi * self.radius**3 * math.exp(-3 * self.spread**2))

    @property
    def cell(self) -> float:
        return float((BODIES_IN_A_CELL / self._density) ** (1 / 3))

    def _reach(self, asked: float) -> float:
        """Flattened contacts depend on the third nearest body, which must be drawn however little is asked."""
        return min(max(asked, _THIRD_NEAREST * self.radius), self.radius)

    @abstractmethod
    def _parts(self, rng: np.random.Generator, count: int) -> Array:
        """The parts of `count` bodies whose radius is 1."""

    def _pack(self, job: Job, region: Region) -> tuple[Floats, Array, Array]:
        """The centres, radii and unscaled parts of the bodies in a region."""
        cells = []
        for points, rng in region.scatter(job, self._density, self.cell):
            logarithms = self.spread * even_normals(rng, len(points)) - 2.5 * self.spread**2
            radii = np.minimum(self.radius * np.exp(logarithms), self.largest)
            cells.append((points, radii, self._parts(rng, len(points))))
        centres, radii, parts = region.gather(cells)
        # No more than a jammed share can be cores, so in a dense material a gap of 1 stands for that.
        jammed = (_JAMMED / self._share) ** (1 / 3)
        if gap := min(self.gap * min(jammed, 1), jammed):
            cores = (gap * radii).astype(np.float32)
            centres = _kernels.pack_spheres(job.workers, centres, cores, region.sides.tolist(), PACKING_STEPS)
        return centres, radii, parts
