"""Foams: cells that fill space, with walls that are closed, have holes, or are gone and leave only struts."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from .base import trait
from .packing import Packed
from .region import Drawing, Region

# Holes are cut by a random field whose waves are this many radii long, and they open over `_RIM` of its deviation.
_HOLE_WAVES, _RIM = 1.6, 0.3


@dataclass(frozen=True, kw_only=True)
class Cells(Packed):
    name = "cells"
    fills = (0.5, 1.0)

    gap: float = trait(0.85, 0.15, 0, 1.1)
    evenness: float = trait(0.8, 0.3, 0, 1)
    """At 1 a wall is as thick in its middle as at its edges. Below that it tapers, and at 0 only struts are left."""
    holes: float = trait(0.15, 0.2, 0, 1)
    """The share of the walls' area that is missing."""

    @property
    def _share(self) -> float:
        return self.fraction

    def _parts(self, rng: np.random.Generator, count: int) -> Array:
        return np.zeros((count, 1, 4))

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        region = region.shrunk(self.stretch)
        waves = region.waves(job, "holes", _HOLE_WAVES * self.radius, 0.4)

        def flattening(shape: Shape) -> Floats:
            values = waves(shape)
            values -= float(ndtri(self.holes)) - _RIM / 2
            np.clip(values, 0, _RIM, out=values)
            values *= self.evenness / _RIM
            values += 1
            return values

        return region.solids(job, "capsule", self._pack(job, region), self._reach(reach), flattening=flattening)
