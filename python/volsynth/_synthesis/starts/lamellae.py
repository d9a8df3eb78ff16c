"""Domains of parallel lamellae, such as those of pearlite or of a block copolymer."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth._core.job import Job
from .base import Bodies, trait
from .region import Drawing, Region

# A volume is at least `_FEWEST_DOMAINS` across, and lamellae curve with a radius of `_BEND_RADIUS` domains. Both were
# set by hand on a micrograph of a block copolymer.
_FEWEST_DOMAINS, _BEND_RADIUS = 1.5, 1.5
# Of all points, under one in a thousand is further than this many spacings from every domain's centre.
_FURTHEST = 1.2


@dataclass(frozen=True, kw_only=True)
class Lamellae(Bodies):
    """Domains of evenly spaced, gently curved lamellae: each is the Voronoi cell of one random point."""

    name = "lamellae"
    fills = (0.0, 0.6)
    is_network = True
    symmetries = ("isotropic",)
    # No volume shows one spacing in every section, and a filter that asks for it shatters the lamellae.
    takes_filter = False

    domain: float = trait(1.4, 0.5, 0.5, 2.8)
    """The logarithm of the domains' spacing over the lamellae's."""

    @property
    def _period(self) -> float:
        return 2 * self.radius / self.fraction

    @property
    def cell(self) -> float:
        return 2.5 * self._period * math.exp(self.domain)

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        spacing = min(self._period * math.exp(self.domain), region.period.prod() ** (1 / 3) / _FEWEST_DOMAINS)
        # No normal lies near an axis: a section along the lamellae shows broad blots, which the exemplar does not.
        cells = [
            (points, rng.uniform(0.5, 1, points.shape) * rng.choice([-1, 1], points.shape))
            for points, rng in region.scatter(job, spacing**-3, self.cell)
        ]
        centres, normals = region.gather(cells)
        bends = normals * (_BEND_RADIUS * spacing / np.linalg.norm(normals, axis=1, keepdims=True))
        parts = np.column_stack([bends, np.full(len(bends), 2 * np.pi / self._period)])[:, None]
        return region.solids(job, "domain", (centres, np.ones(len(centres)), parts), _FURTHEST * spacing)
