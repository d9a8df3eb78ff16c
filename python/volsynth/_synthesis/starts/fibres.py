"""A felt of straight fibres, fitted to the ellipses in which sections cut them."""

import math

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from volsynth._exemplar.outlines import Outlines
from .base import Bodies, Place

# Sections do not show how long fibres are. At this many radii their ends hardly matter to the flow along them.
_FIBRE_LENGTH = 100


class Fibres(Bodies):
    """Straight fibres of one radius. An ellipse in a section gives a fibre's radius by its width, and its direction by
    its length and angle."""

    def __init__(self, outlines: Outlines, fraction: float, axes: Array, symmetry: str | None) -> None:
        """`axes` holds, for each picture, the field steps along its rows, down its columns and out of its plane."""
        # Fibres that cross show as one body that is wider than either, and is no ellipse.
        clean = outlines.fill >= np.median(outlines.fill)
        self.radius = float(np.median(outlines.width[clean]))
        # The angle of a nearly round section is chance, so the longest of those that have one fibre's width speak.
        single = clean & (outlines.width < 1.1 * self.radius)
        telling = single & (outlines.aspect >= np.quantile(outlines.aspect[single], 0.6))
        out = 1 / outlines.aspect[telling]
        along, angle = np.sqrt(1 - out**2), outlines.angle[telling]
        parts = np.column_stack([along * np.cos(angle), along * np.sin(angle), out])
        # A section does not tell on which side of it the fibre rises.
        parts = np.concatenate([parts, parts * [1, 1, -1]])
        self._directions = np.einsum("bp,bpa->ba", parts, np.tile(axes[outlines.picture[telling]], (2, 1, 1)))
        if symmetry == "layered":
            # Two fibres that overlap aslant can pass for one steep fibre.
            rise = np.abs(self._directions[:, 2])
            self._directions = self._directions[rise <= 3 * np.median(rise) + 0.02]
        self._symmetry = symmetry
        # Fibres are laid without regard to one another, so their volumes add up to more than the phase's.
        self._volume_share = -math.log(1 - fraction)

    def _draw_directions(self, rng: np.random.Generator, count: int) -> Array:
        directions: Array = rng.choice(self._directions, count)
        if self._symmetry is None:
            return directions
        rise = rng.uniform(-1, 1, count) if self._symmetry == "isotropic" else directions[:, 2]
        # A volume holds few fibres, so their directions are spread evenly, and not left to chance.
        turn, level = np.pi * (np.arange(count) + rng.random()) / max(count, 1), np.sqrt(1 - rise**2)
        return np.column_stack([level * np.sin(turn), level * np.cos(turn), rise])

    def draw(self, job: Job, place: Place) -> Floats:
        radius = self.radius / place.voxel
        # In a small volume, one fibre that wound round many times would use up the whole phase.
        length = min(_FIBRE_LENGTH * radius, 1.5 * max(place.shape))
        # Short pieces keep the box that is searched round each one small.
        pieces = math.ceil(length / (6 * radius))
        along = ((np.arange(pieces) + 0.5) / pieces - 0.5)[:, None] * length
        points, halves = [], []
        for centres, rng in place.scatter(job, self._volume_share / (np.pi * radius**2 * length), length / 2):
            directions = self._draw_directions(rng, len(centres))
            points.append((centres[:, None] + along * directions[:, None]).reshape(-1, 3))
            halves.append(np.repeat(directions * length / (2 * pieces), pieces, axis=0))
        numbers, centres = place.within(np.concatenate(points))
        return place.draw(job, centres, np.concatenate(halves)[numbers], np.full(len(numbers), radius), 3 * radius + 1)
