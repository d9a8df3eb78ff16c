"""A packing of spheres, fitted to the discs in which sections cut them."""

from typing import Self

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from volsynth._exemplar.outlines import Outlines
from volsynth._exemplar.phases import signed_distance
from ..fields.grid import box_shape, whole_box
from ..fields.problem import Problem
from .base import OutlinedBodies, Place

# These constants were set by hand on the known volumes: beads, inclusions, froth, foam and nmc.
# The number of steps in which overlapping spheres are pushed apart.
_PACKING_STEPS = 64
# Flattening is fitted on a trial packing `_TRIAL_SIDE` voxels wide, with a radius of at most `_TRIAL_RADIUS` voxels.
_TRIAL_SIDE, _TRIAL_RADIUS = 72, 7
# Two spheres' closest approach is the `_CLOSEST_SHARE` quantile of the gaps in the sections, within `_GAP_LIMITS`.
_CLOSEST_SHARE, _GAP_LIMITS = 0.1, (0.5, 1.5)
# The flattenings of contacts that are tried. Those in `_WALLS`, which are over 1, leave a wall between the spheres.
_FLATTENINGS, _WALLS = (0.0, 0.35, 0.7, 1.0), (1.3, 2.0)
# Round bodies are left unflattened if more than this share of their area touches no other body.
_LOOSE_SHARE = 0.5
# Unfolding uses `_RADIUS_CLASSES` size classes. More than `_UNFOLDING_STEPS` would fit their counts' sampling error.
_RADIUS_CLASSES, _UNFOLDING_STEPS = 24, 30


class Spheres(OutlinedBodies):
    """Spheres whose sections have the sizes of the `outlines`, keep their distance and are flattened as those are."""

    name = "spheres"

    @classmethod
    def judge(cls, outlines: Outlines) -> tuple[bool, float]:
        return outlines.are_round or outlines.are_cells, outlines.round_share

    @classmethod
    def fit(cls, outlines: Outlines, fraction: float, problem: Problem, job: Job) -> Self:
        return cls(outlines, fraction, job)

    def __init__(self, outlines: Outlines, fraction: float, job: Job) -> None:
        self._radii, volumes = _unfold(outlines)
        self._numbers = fraction * volumes / (4 / 3 * np.pi * self._radii**3)
        self.radius = float(np.exp(volumes @ np.log(self._radii)))
        # A section seldom passes through the closest approach of two spheres, so only its closest pairs count.
        self._gap = float(np.clip(np.quantile(outlines.gap, _CLOSEST_SHARE), *_GAP_LIMITS))
        self._flattening = self._fit_flattening(outlines, fraction, job)

    def _fit_flattening(self, outlines: Outlines, fraction: float, job: Job) -> float:
        """Draw a small packing in several ways, and take the one whose sections have the exemplar's depths."""
        shares, shape = np.linspace(0.01, 0.99, 50), (_TRIAL_SIDE,) * 3
        place = Place(shape, whole_box(shape), max(self.radius / _TRIAL_RADIUS, 1))
        wanted, (centres, radii) = np.quantile(outlines.distances(), shares), self._pack(job, place)

        def misfit(flattening: float) -> float:
            sections = self._draw(job, place, centres, radii, flattening)[::8]
            found = [signed_distance(inside) for inside in sections > np.quantile(sections, 1 - fraction)]
            return float(np.abs(np.quantile(found, shares) * place.voxel - wanted).mean())

        is_loose = outlines.are_round and outlines.share(outlines.alone) > _LOOSE_SHARE
        # Walls would cut the contacts of a powder.
        walls = _WALLS if outlines.are_separate else ()
        return 0.0 if is_loose else min((*_FLATTENINGS, *walls), key=misfit)

    def draw(self, job: Job, place: Place) -> Floats:
        return self._draw(job, place, *self._pack(job, place), self._flattening)

    def _draw(self, job: Job, place: Place, centres: Floats, radii: Floats, flattening: float) -> Floats:
        return place.draw(job, centres, np.zeros_like(centres), radii, self.radius / place.voxel + 1, flattening)

    def _pack(self, job: Job, place: Place) -> tuple[Floats, Floats]:
        shares = np.cumsum(self._numbers) / self._numbers.sum()
        points, radii = [], []
        for centres, rng in place.scatter(job, self._numbers.sum() * place.voxel**3):
            # The quantiles are spread evenly: one large sphere too many would displace hundreds of small ones.
            quantiles = (np.arange(len(centres)) + rng.random()) / max(len(centres), 1)
            points.append(centres)
            radii.append(self._radii[np.searchsorted(shares[:-1], quantiles)] / place.voxel)
        numbers, centres = place.within(np.concatenate(points))
        sizes = np.concatenate(radii)[numbers].astype(np.float32)
        sides = box_shape(place.box)
        return _kernels.pack_spheres(job.workers, centres, sizes * self._gap, sides, _PACKING_STEPS), sizes


def _unfold(outlines: Outlines) -> tuple[Array, Array]:
    """Radii of spheres, and the share of the volume in each, that best explain the radii of their sections.

    This is Wicksell's problem. A point of a sphere of radius R lies within hR of its equator with probability
    (3h - h^3) / 2, and the section there has the radius R sqrt(1 - h^2). The shares are fitted by
    expectation-maximisation.
    """
    edges = np.geomspace(outlines.radius.min() * 0.99, outlines.radius.max() * 1.01, _RADIUS_CLASSES + 1)
    seen = np.histogram(outlines.radius, edges, weights=outlines.weight)[0]
    radii = (edges[:-1] + 3 * edges[1:]) / 4
    height = np.sqrt(1 - np.minimum(edges[:, None] / radii, 1) ** 2)
    probabilities = -np.diff((3 * height - height**3) / 2, axis=0)
    shares = np.ones(len(radii))
    for _ in range(_UNFOLDING_STEPS):
        shares *= seen / (probabilities @ shares + 1e-12) @ probabilities / probabilities.sum(0)
    return radii, shares / shares.sum()
