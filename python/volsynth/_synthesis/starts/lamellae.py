"""Domains of parallel lamellae, such as those of pearlite or of a block copolymer."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array
from volsynth._exemplar.outlines import domain_size
from volsynth._exemplar.picture import Picture
from .base import Bodies
from .region import Drawing, Region

# A volume is at least `_FEWEST_DOMAINS` across, and lamellae curve with a radius of `_BEND_RADIUS` domains. Both were
# set by hand on a micrograph of a block copolymer.
_FEWEST_DOMAINS, _BEND_RADIUS = 1.5, 1.5
# Of all points, four in a thousand are further than this many spacings from every domain's centre.
_FURTHEST = 1.1
# Two points lie in one domain half of the time if they are this share of the domains' spacing apart.
_HALF_DOMAIN = 0.3
# Lamellae that fill half the volume repeat after this many radii.
_PERIOD = 4
# Domains from about `_WIDE` periods across earn a misfit of `_CREDIT`. The copolymer's are 10, and a spinodal's 2.
_WIDE, _CREDIT = 7, 160


@dataclass(frozen=True, kw_only=True)
class Lamellae(Bodies):
    """Domains of evenly spaced, gently curved lamellae: each is the Voronoi cell of one random point."""

    name = "lamellae"
    fills = (0.0, 0.5)
    is_network = True
    symmetries = ("isotropic",)
    # A filter that asks for one spacing in every section shatters the lamellae.
    takes_filter = False

    domain: float
    """The domains' spacing, in pixels."""

    @classmethod
    def measured(cls, inside: Array, radius: float) -> dict[str, float]:
        """A trial is too small to hold many domains, so their size cannot be fitted."""
        tiles = [Picture.of(tile[None].astype(np.float32)) for tile in inside[:2]]
        return {"domain": max(domain_size(tiles, _PERIOD * radius) / _HALF_DOMAIN, _PERIOD * radius)}

    @property
    def _period(self) -> float:
        return 2 * self.radius / self.fraction

    @property
    def prior_misfit(self) -> float:
        """No volume shows one spacing in every section, as a fingerprint does. Wide domains make up for that misfit."""
        return -_CREDIT * math.tanh((self.domain / self._period / _WIDE) ** 4)

    @property
    def cell(self) -> float:
        return 2.5 * self.domain

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        spacing = min(self.domain, region.period.prod() ** (1 / 3) / _FEWEST_DOMAINS)
        # No normal lies near an axis: a section along the lamellae shows broad blots, which the exemplar does not.
        cells = [
            (points, rng.uniform(0.5, 1, points.shape) * rng.choice([-1, 1], points.shape))
            for points, rng in region.scatter(job, spacing**-3, self.cell)
        ]
        centres, normals = region.gather(cells)
        bends = normals * (_BEND_RADIUS * spacing / np.linalg.norm(normals, axis=1, keepdims=True))
        parts = np.column_stack([bends, np.full(len(bends), 2 * np.pi / self._period)])[:, None]
        return region.solids(job, "domain", (centres, np.ones(len(centres)), parts), _FURTHEST * spacing)
