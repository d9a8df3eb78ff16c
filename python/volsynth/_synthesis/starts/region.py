"""A part of a periodic volume, in which bodies are scattered and drawn. Lengths are in the exemplar's pixels."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Box, Floats, Shape

# Gives the values on a grid of any shape that spans the region. Few points along an axis give sections across it.
Drawing = Callable[[Shape], Floats]

# A smooth random field is a sum of this many plane waves, which makes its values Gaussian for all practical ends.
_WAVES = 64
# Smaller cells, in pixels, would be so many that going through them took longer than drawing.
_LEAST_CELL = 48
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Region:
    period: Array
    """The sides of the whole volume."""
    start: Array
    """The region's first corner. The region may reach beyond the volume's faces, which wrap round."""
    sides: Array

    @classmethod
    def of(cls, shape: Shape, box: Box, voxel: float) -> "Region":
        """A `box` of a grid of `shape`, whose voxels are `voxel` pixels wide."""
        starts, sides = zip(*((span.start, len(span)) for span in box), strict=True)
        return cls(*(np.multiply(one, float(voxel)) for one in (shape, starts, sides)))

    def shrunk(self, factors: ArrayLike) -> "Region":
        """Bodies that are drawn in this smaller region come out stretched by `factors` along the axes."""
        return Region(*(np.divide(one, factors) for one in (self.period, self.start, self.sides)))

    def cell_sides(self, cell: float) -> Array:
        """The sides of cells that are about `cell` wide, and tile the volume."""
        return np.asarray(self.period / np.maximum(np.rint(self.period / max(cell, _LEAST_CELL)), 1))

    def scatter(
        self, job: Job, density: float, cell: float, margin: float = 0
    ) -> Iterator[tuple[Array, np.random.Generator]]:
        """For each cell within `margin` of the region: random points, `density` to a cubic pixel, and its stream.

        Cells are about `cell` wide. Each has a random stream of its own, so that the blocks of a large volume agree.
        """
        sides, spans = self.cell_sides(cell), []
        counts = np.rint(self.period / sides).astype(int).tolist()
        for start, length, side, count in zip(self.start, self.sides, sides, counts, strict=True):
            first, end = math.floor((start - margin) / side), math.ceil((start + length + margin) / side)
            spans.append(sorted({at % count for at in range(first, end)}))
        for index in itertools.product(*spans):
            rng = np.random.default_rng(job.key("bodies", *index))
            yield (index + rng.random((int(density * sides.prod() + rng.random()), 3))) * sides, rng

    def within(self, points: Array) -> tuple[Array, Floats]:
        """The numbers of the `points` that the region holds, and their places in it. A long one may hold one twice."""
        first = points - self.start
        first -= np.floor(first / self.period) * self.period
        if (self.sides == self.period).all():
            return np.arange(len(points)), first.astype(np.float32)
        repeats = np.array(list(np.ndindex(*np.ceil(self.sides / self.period).astype(int)))) * self.period
        copies = first[:, None] + repeats
        numbers, which = np.nonzero((copies < self.sides).all(-1))
        return numbers, copies[numbers, which].astype(np.float32)

    def gather(self, cells: Sequence[tuple[Array, ...]]) -> tuple[Array, ...]:
        """Join the cells' columns, of which the first holds the centres, and keep the rows that the region holds."""
        centres, *columns = map(np.concatenate, zip(*cells, strict=True))
        numbers, places = self.within(centres)
        return places, *(column[numbers] for column in columns)

    def solids(
        self,
        job: Job,
        solid: str,
        bodies: tuple[Array, Array, Array],
        reach: float,
        necks: float = 0,
        flattening: Drawing | float = 0,
    ) -> Drawing:
        """Depths in bodies that have centres, radii and parts, as `rust/core/src/bodies/drawing.rs` explains."""
        centres, radii, parts = (np.asarray(one, np.float32) for one in bodies)

        def draw(shape: Shape) -> Floats:
            if not len(centres):
                return np.full(shape, -reach, np.float32)
            order = _fewest_first(shape)
            given = flattening(shape) if callable(flattening) else np.broadcast_to(np.float32(flattening), shape)
            values = np.require(given.transpose(order), np.float32, ["C", "W"])
            turned = (centres[:, order], radii, parts.take([*order, 3], axis=2))
            _kernels.draw_bodies(job.workers, solid, turned, self.sides[order].tolist(), reach, necks, values)
            return values.transpose(np.argsort(order))

        return draw

    def waves(self, job: Job, name: str, wavelength: float, breadth: float) -> Drawing:
        """A Gaussian random field of variance 1. The logarithms of its wave numbers scatter by `breadth`."""
        rng = np.random.default_rng(job.key("waves", name))
        frequencies = np.exp(breadth * rng.permutation(even_normals(rng, _WAVES)) - breadth**2) / wavelength
        rise, turn = even_squares(rng, _WAVES)
        # A whole number of cycles along each axis makes the field periodic.
        cycles = np.rint(unit_vectors(rise, 2 * np.pi * turn) * frequencies[:, None] * self.period)
        numbers = 2 * np.pi * cycles / self.period
        phases = rng.uniform(0, 2 * np.pi, _WAVES) + (numbers * self.start).sum(1)

        def draw(shape: Shape) -> Floats:
            order = _fewest_first(shape)
            values = np.empty([shape[axis] for axis in order], np.float32)
            table = np.column_stack([(numbers * self.sides / shape)[:, order], phases])
            _kernels.sum_waves(job.workers, np.ascontiguousarray(table), values)
            values *= math.sqrt(2 / _WAVES)
            return values.transpose(np.argsort(order))

        return draw


def _fewest_first(shape: Shape) -> list[int]:
    """An order of the axes in which the kernels, which work plane by plane, draw sections as their planes."""
    first = int(np.argmin(shape)) if 4 * min(shape) < max(shape) else 0
    return [first, *(axis for axis in range(3) if axis != first)]


def even_squares(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Two coordinates of points that cover the unit square evenly. Random ones would leave few bodies lopsided."""
    steps = np.arange(count)
    return (steps * _GOLDEN + rng.random()) % 1, (steps + rng.random()) / max(count, 1)


def even_normals(rng: np.random.Generator, count: int) -> Array:
    """Standard normal values at evenly spaced quantiles, within 2.5. One large body too many displaces many others."""
    return np.asarray(ndtri((np.arange(count) + rng.random()) / max(count, 1))).clip(-2.5, 2.5)


def unit_vectors(rise: Array, azimuth: Array) -> Array:
    """In the field's axes, y, x and z, where `rise` is the part along z."""
    level = np.sqrt(np.maximum(1 - rise**2, 0))
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), rise], axis=-1)
