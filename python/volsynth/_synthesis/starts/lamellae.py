"""Domains of parallel lamellae, such as those of pearlite or of a block copolymer."""

import math

import numpy as np
import scipy  # Its parts load on first use, and `spatial` is slow to load.

from volsynth._core.job import Job
from volsynth._core.types import Floats
from ..fields.grid import box_shape
from .base import CELL, Bodies, Place


class Lamellae(Bodies):
    """Domains of evenly spaced, gently curved lamellae: each is the part of space that is nearest to one point."""

    def __init__(self, period: float, domain: float) -> None:
        """`domain` is the `domain_size` of the exemplar. Both are in pixels."""
        # A section cuts lamellae at a slant, and shows them about a sixth further apart than they are.
        self.radius, self._period = period / 4, period * 6 / 7
        # Two points lie in one such domain half of the time if they are 0.3 of the domains' spacing apart.
        self._spacing = domain / 0.3

    def draw(self, job: Job, place: Place) -> Floats:
        sides = box_shape(place.box)
        spacing = min(self._spacing / place.voxel, math.prod(place.shape) ** (1 / 3) / 1.5, CELL)
        cells = [
            (points, rng.uniform(0.5, 1, points.shape) * rng.choice([-1, 1], points.shape))
            for points, rng in place.scatter(job, spacing**-3)
        ]
        numbers, points = place.within(np.concatenate([points for points, _ in cells]))
        if not len(points):
            return np.zeros(sides, np.float32)
        # No normal lies near an axis: a section along the lamellae shows broad blots, which the exemplar does not.
        normals = np.concatenate([normals for _, normals in cells])[numbers]
        bends = (normals * (1.5 * spacing / np.linalg.norm(normals, axis=1, keepdims=True))).T.astype(np.float32)
        tree, values = scipy.spatial.KDTree(points % np.array(sides, float), boxsize=sides), np.empty(sides, np.float32)
        for first in range(0, sides[0], 2):
            # The domain is looked up for every second voxel along each axis. The sweeps smooth the boundary anyway.
            coarse = np.moveaxis(np.mgrid[first : first + 1, : sides[1] : 2, : sides[2] : 2], 0, -1)
            owner = tree.query(coarse)[1].repeat(2, 1).repeat(2, 2)[:, : sides[1], : sides[2]]
            voxels, squares = (
                np.ogrid[first : min(first + 2, sides[0]), : sides[1], : sides[2]],
                np.zeros((), np.float32),
            )
            for at, side, point, bend in zip(voxels, sides, points.T, bends, strict=True):
                offset = at.astype(np.float32) - point[owner]
                squares = squares + (offset - side * np.rint(offset / side) + bend[owner]) ** 2
            values[first : first + 2] = np.cos(np.sqrt(squares) * (2 * np.pi * place.voxel / self._period))
        return values
