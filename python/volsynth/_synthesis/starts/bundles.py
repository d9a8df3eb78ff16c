"""Unbroken fibres that run side by side along one axis, as in a composite. As the pores, they are channels."""

import math
from dataclasses import dataclass

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array
from .base import Bodies, trait
from .packing import PACKING_STEPS
from .region import Drawing, Region, even_normals, even_squares

# Fibres sway with a wavelength of about `_SWAY_LENGTH` radii, and are drawn in straight pieces of `_PIECE_LENGTH`.
_SWAY_LENGTH, _PIECE_LENGTH = 40, 5
# Discs jam at about this share of the area.
_JAMMED = 0.84
_FIBRES_IN_A_CELL = 64


@dataclass(frozen=True, kw_only=True)
class Bundles(Bodies):
    """The fibres run along the axis of greatest stretch, and each joins itself across the volume's faces."""

    name = "bundles"
    fills = (0.0, 0.9)
    is_network = True
    symmetries = ("layered", None)

    spread: float = trait(0.05, 0.12, 0, 0.5)
    """The standard deviation of the logarithm of the radii."""
    gap: float = trait(1.05, 0.15, 0, 1.6)
    """How close two fibres' axes may come, over the sum of their radii."""
    sway: float = trait(0.04, 0.04, 0, 0.3)
    """The typical slope of a fibre."""
    disorder: float = trait(0.3, 0.15, 0, 1)
    """How far the fibres stray from an even lattice before they are parted, in spacings."""

    @property
    def _density(self) -> float:
        """The number of fibres through a square pixel."""
        return self.fraction / (math.pi * self.radius**2 * math.exp(-(self.spread**2)))

    @property
    def cell(self) -> float:
        return math.sqrt(_FIBRES_IN_A_CELL / self._density)

    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        # Where x and y are alike, no other axis than z can be singled out.
        axis = 2 if math.isclose(*self.stretch[:2]) else int(np.argmax(self.stretch))
        along = np.arange(3) == axis
        ends, radii, slopes, phases = self._pack(job, region, along)
        period, pieces = region.period[axis], math.ceil(region.period[axis] / (_PIECE_LENGTH * self.radius))
        number = 2 * np.pi * max(round(period / (_SWAY_LENGTH * self.radius)), 1) / period
        first = math.floor(region.start[axis] / period * pieces)
        heights = (first + np.arange(math.ceil(region.sides[axis] / period * pieces) + 1))[:, None] * (period / pieces)
        sways = slopes[:, None] / number * np.sin(number * heights + phases[:, None])
        joints = np.where(along, heights - region.start[axis], ends[:, None] + sways)
        centres, halves = ((joints[:, 1:] + sign * joints[:, :-1]).reshape(-1, 3) / 2 for sign in (1, -1))
        radii = np.repeat(radii, len(heights) - 1)
        parts = np.column_stack([halves, radii])[:, None]
        return region.solids(job, "capsule", (centres, radii, parts), min(2 * self.radius, reach))

    def _pack(self, job: Job, region: Region, along: Array) -> tuple[Array, ...]:
        """Each fibre's place in a cross section, its radius, and its sway's slopes and phases along the axes."""
        period, sides = (np.where(along, self.radius, one) for one in (region.period, region.sides))
        across, cells = Region(period, region.start * ~along, sides), []
        for points, rng in across.scatter(job, self._density / self.radius, self.cell):
            # Random points leave wide voids, which parting the fibres does not fill. An even lattice leaves none.
            cell, places = across.cell_sides(self.cell), np.zeros(points.shape)
            places[:, ~along] = np.transpose(even_squares(rng, len(points)))
            points = (points // cell + places) * cell + rng.normal(0, self.disorder / self._density**0.5, points.shape)
            logarithms = self.spread * rng.permutation(even_normals(rng, len(points))) - 1.5 * self.spread**2
            radii = self.radius * np.exp(logarithms)
            sways = rng.normal(0, self.sway, points.shape), rng.uniform(0, 2 * np.pi, points.shape)
            cells.append((points * ~along, radii, *sways))
        ends, radii, *others = across.gather(cells)
        if gap := min(self.gap, math.sqrt(_JAMMED / self.fraction)):
            ends = _kernels.pack_spheres(
                job.workers, ends, (gap * radii).astype(np.float32), sides.tolist(), PACKING_STEPS
            )
        return ends, radii, *others
