"""Domains of parallel lamellae, such as those of pearlite or of a block copolymer."""

import math
from typing import Self

import numpy as np
import scipy  # Its parts load on first use, and `spatial` is slow to load.

from volsynth._core.job import Job
from volsynth._core.types import Floats
from volsynth._exemplar.outlines import domain_size, local_alignment
from volsynth._exemplar.period import dominant_wave
from volsynth._exemplar.picture import Picture
from ..fields.grid import box_shape
from ..fields.problem import Problem
from .base import CELL, Bodies, Place

# These constants were set by hand on a micrograph of a block copolymer.
# Lamellae need a period of `_LEAST_PERIOD` pixels, and an alignment that is low over the picture but high locally.
_LEAST_PERIOD, _MOST_ALIGNMENT, _LEAST_LOCAL_ALIGNMENT = 2.5, 0.2, 0.45
# The true period over that in a section, which cuts the lamellae at a slant.
_TRUE_PERIOD = 6 / 7
# Two points lie in one domain half of the time if they are this share of the domains' spacing apart.
_HALF_DOMAIN = 0.3
# A volume is at least `_FEWEST_DOMAINS` across, and lamellae curve with a radius of `_BEND_RADIUS` domains.
_FEWEST_DOMAINS, _BEND_RADIUS = 1.5, 1.5


class Lamellae(Bodies):
    """Domains of evenly spaced, gently curved lamellae: each is the Voronoi cell of one random point."""

    name = "lamellae"
    # No volume shows one spacing in every section, and a filter that asks for it shatters the lamellae.
    takes_filter = False

    @classmethod
    def find(cls, problem: Problem) -> Self | None:
        """Fit fine layers that keep one direction over a few periods, and none over the whole picture.

        The coarse levels cannot show such layers, so from noise their domains would be no larger than a patch.
        """
        if problem.symmetry != "isotropic" or problem.known:
            return None
        tiles = problem.main.channel(0).tiles(256, 1 << 17)
        period, sample = dominant_wave(tiles[:, 0]), [Picture.of(tile) for tile in tiles]
        if period < _LEAST_PERIOD or problem.alignment >= _MOST_ALIGNMENT:
            return None
        is_clear = local_alignment(sample, period) >= _LEAST_LOCAL_ALIGNMENT
        return cls(period, domain_size(sample, period)) if is_clear else None

    def __init__(self, period: float, domain: float) -> None:
        """`domain` is the `domain_size` of the exemplar. Both are in pixels."""
        self.radius, self._period = period / 4, period * _TRUE_PERIOD
        self._spacing = domain / _HALF_DOMAIN

    def draw(self, job: Job, place: Place) -> Floats:
        sides = box_shape(place.box)
        spacing = min(self._spacing / place.voxel, math.prod(place.shape) ** (1 / 3) / _FEWEST_DOMAINS, CELL)
        cells = [
            (points, rng.uniform(0.5, 1, points.shape) * rng.choice([-1, 1], points.shape))
            for points, rng in place.scatter(job, spacing**-3)
        ]
        numbers, points = place.within(np.concatenate([points for points, _ in cells]))
        if not len(points):
            return np.zeros(sides, np.float32)
        # No normal lies near an axis: a section along the lamellae shows broad blots, which the exemplar does not.
        normals = np.concatenate([normals for _, normals in cells])[numbers]
        bends = (normals * (_BEND_RADIUS * spacing / np.linalg.norm(normals, axis=1, keepdims=True))).T.astype(
            np.float32
        )
        tree, values = scipy.spatial.KDTree(points % np.array(sides, float), boxsize=sides), np.empty(sides, np.float32)
        for first in range(0, sides[0], 2):
            # The domain is looked up for every second voxel along each axis. The sweeps smooth the boundary anyway.
            coarse = np.moveaxis(np.mgrid[first : first + 1, : sides[1] : 2, : sides[2] : 2], 0, -1)
            owner = tree.query(coarse)[1].repeat(2, 1).repeat(2, 2)[:, : sides[1], : sides[2]]
            voxels = np.ogrid[first : min(first + 2, sides[0]), : sides[1], : sides[2]]
            squares = np.zeros((), np.float32)
            for at, side, point, bend in zip(voxels, sides, points.T, bends, strict=True):
                offset = at.astype(np.float32) - point[owner]
                squares = squares + (offset - side * np.rint(offset / side) + bend[owner]) ** 2
            values[first : first + 2] = np.cos(np.sqrt(squares) * (2 * np.pi * place.voxel / self._period))
        return values
