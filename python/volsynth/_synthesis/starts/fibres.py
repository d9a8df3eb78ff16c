"""A felt of straight fibres, fitted to the ellipses in which sections cut them."""

import math
from typing import Self

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from volsynth._exemplar.outlines import Outlines
from ..fields.grid import PLANES
from ..fields.problem import Problem
from .base import OutlinedBodies, Place

# These constants were set by hand on the known volume "felt", and on the felts that the tests draw.
# Sections do not show how long fibres are. At this many radii their ends hardly matter to the flow along them.
_FIBRE_LENGTH = 100
# A fibre is at most this many sides of the volume long. One that wound round many times would use up the whole phase.
_MOST_WINDINGS = 1.5
# An ellipse that is wider than this many radii is taken for several fibres.
_WIDEST_SINGLE = 1.1
# Directions come from the ellipses above this quantile of elongation, since a near circle has no reliable angle.
_ELONGATED_FROM = 0.6
# In a layered felt, a slope over `_STEEPEST` times the median plus `_SLOPE_MARGIN` is taken for two overlapping fibres.
_STEEPEST, _SLOPE_MARGIN = 3, 0.02
# Fibres are drawn in pieces of this many radii, which keeps the box that is searched round each one small.
_PIECE_LENGTH = 6


class Fibres(OutlinedBodies):
    """Straight fibres of one radius. An ellipse in a section gives a fibre's radius by its width, and its direction by
    its length and angle."""

    name = "fibres"

    @classmethod
    def judge(cls, outlines: Outlines) -> tuple[bool, float]:
        return outlines.are_fibres, outlines.median(outlines.fill)

    @classmethod
    def fit(cls, outlines: Outlines, fraction: float, problem: Problem, job: Job) -> Self:
        planes = [PLANES[problem.planes_of(index)[0]] for index in range(len(problem.pictures))]
        axes = [[one.step(0, 1), one.step(1, 0), np.cross(one.step(0, 1), one.step(1, 0))] for one in planes]
        return cls(outlines, fraction, np.array(axes), problem.symmetry)

    def __init__(self, outlines: Outlines, fraction: float, axes: Array, symmetry: str | None) -> None:
        """`axes` holds, for each picture, the field steps along its rows, down its columns and out of its plane."""
        # Fibres that cross show as one body that is wider than either, and is no ellipse.
        clean = outlines.fill >= np.median(outlines.fill)
        self.radius = float(np.median(outlines.width[clean]))
        single = clean & (outlines.width < _WIDEST_SINGLE * self.radius)
        elongated = single & (outlines.aspect >= np.quantile(outlines.aspect[single], _ELONGATED_FROM))
        out = 1 / outlines.aspect[elongated]
        along, angle = np.sqrt(1 - out**2), outlines.angle[elongated]
        parts = np.column_stack([along * np.cos(angle), along * np.sin(angle), out])
        # A section does not tell on which side of it the fibre rises.
        parts = np.concatenate([parts, parts * [1, 1, -1]])
        self._directions = np.einsum("bp,bpa->ba", parts, np.tile(axes[outlines.picture[elongated]], (2, 1, 1)))
        if symmetry == "layered":
            rise = np.abs(self._directions[:, 2])
            self._directions = self._directions[rise <= _STEEPEST * np.median(rise) + _SLOPE_MARGIN]
        self._symmetry = symmetry
        # Fibres are laid without regard to one another, so their volumes add up to more than the phase's.
        self._volume_share = -math.log(1 - fraction)

    def _draw_directions(self, rng: np.random.Generator, count: int) -> Array:
        directions: Array = rng.choice(self._directions, count)
        if self._symmetry is None:
            return directions
        rise = rng.uniform(-1, 1, count) if self._symmetry == "isotropic" else directions[:, 2]
        # A volume holds few fibres, so their directions are spread evenly, and not drawn at random.
        turn, level = np.pi * (np.arange(count) + rng.random()) / max(count, 1), np.sqrt(1 - rise**2)
        return np.column_stack([level * np.sin(turn), level * np.cos(turn), rise])

    def draw(self, job: Job, place: Place) -> Floats:
        radius = self.radius / place.voxel
        length = min(_FIBRE_LENGTH * radius, _MOST_WINDINGS * max(place.shape))
        pieces = math.ceil(length / (_PIECE_LENGTH * radius))
        along = ((np.arange(pieces) + 0.5) / pieces - 0.5)[:, None] * length
        points, halves = [], []
        for centres, rng in place.scatter(job, self._volume_share / (np.pi * radius**2 * length), length / 2):
            directions = self._draw_directions(rng, len(centres))
            points.append((centres[:, None] + along * directions[:, None]).reshape(-1, 3))
            halves.append(np.repeat(directions * length / (2 * pieces), pieces, axis=0))
        numbers, centres = place.within(np.concatenate(points))
        return place.draw(job, centres, np.concatenate(halves)[numbers], np.full(len(numbers), radius), 3 * radius + 1)
