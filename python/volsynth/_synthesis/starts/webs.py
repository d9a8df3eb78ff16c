"""Thin curved sheets and ribbons, as in filter membranes, aerogels and trabecular bone.

They lie where two Gaussian random fields are both near 0 (Roberts, "Morphology and thermal conductivity of model
organic aerogels").
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from volsynth._core.job import Job
from volsynth._core.types import Floats, Shape
from .base import Bodies, trait
from .region import Drawing, Region

# A cell is this many wavelengths wide.
_CELL = 3.5


@dataclass(frozen=True, kw_only=True)
class Webs(Bodies):
    name = "webs"
    fills = (0.0, 0.5)
    is_network = True

    breadth: float = trait(0.45, 0.15, 0.05, 0.9)
    """The standard deviation of the logarithm of the fields' wave numbers."""
    narrowness: float = trait(0.65, 0.35, 0, 1)
    """A ribbon's thickness over its width. At 0 the ribbons are unbroken sheets, and at 1 they are struts."""

    @property
    def _wavelength(self) -> float:
        """That at which the webs are about two radii thick."""
        levels = np.linspace(0, 3, 64)
        level = np.interp(self.fraction, erf(levels / 2**0.5) * erf(levels / 2**0.5 / (self.narrowness + 1e-6)), levels)
        return float(self.radius * 2 * np.pi / level * (1 + self.narrowness / 2))

    @property
    def cell(self) -> float:
        return _CELL * self._wavelength

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        region = region.shrunk(self.stretch)
        sheets, edges = (region.waves(job, name, self._wavelength, self.breadth) for name in ("sheets", "edges"))

        def draw(shape: Shape) -> Floats:
            values, limits = sheets(shape), edges(shape)
            limits *= self.narrowness
            np.maximum(np.abs(values, out=values), np.abs(limits, out=limits), out=values)
            return np.negative(values, out=values)

        return draw
