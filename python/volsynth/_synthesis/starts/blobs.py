"""Smooth blobs: a Gaussian random field that is cut at one level, from spinodal patterns to rough carbonates."""

import math
from dataclasses import dataclass

from volsynth._core.job import Job
from .base import Bodies, trait
from .region import Drawing, Region

# The waves are `_WAVELENGTH` radii long, and a cell is `_CELL` waves wide.
_WAVELENGTH, _CELL = 5, 5


@dataclass(frozen=True, kw_only=True)
class Blobs(Bodies):
    """The field is as likely as its negative, so it draws either phase equally well."""

    name = "blobs"

    breadth: float = trait(0.5, 0.3, 0.02, 1.3)
    """The standard deviation of the logarithm of the wave numbers."""

    @property
    def cell(self) -> float:
        return _CELL * _WAVELENGTH * self.radius * math.exp(self.breadth**2 / 2)

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        return region.shrunk(self.stretch).waves(job, "blobs", _WAVELENGTH * self.radius, self.breadth)
