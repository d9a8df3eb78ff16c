"""What every kind of body shares: it is fitted to sections, and can be drawn in any part of a pyramid level."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Box, Floats, Shape
from volsynth._exemplar.outlines import Outlines
from ..fields.grid import box_shape
from ..fields.problem import Problem

# Bodies are scattered cell by cell, each cell from a random stream of its own, so that the blocks of a large volume
# agree on them. This is a cell's side in voxels of the level.
CELL = 64


@dataclass(frozen=True)
class Place:
    """The part of a level that is to be drawn."""

    shape: Shape
    """The shape of the whole level."""
    box: Box
    """The part to draw. It may reach beyond the level's ends, which wrap round."""
    voxel: float
    """The size of the level's voxels, in the exemplar's pixels."""

    def scatter(self, job: Job, density: float, margin: float = 0) -> Iterator[tuple[Array, np.random.Generator]]:
        """For each cell within `margin` voxels of the box: random points, `density` to a voxel, and its stream."""
        counts = [max(round(length / CELL), 1) for length in self.shape]
        sides = np.divide(self.shape, counts)
        spans = []
        for span, side, count in zip(self.box, sides, counts, strict=True):
            first, end = math.floor((span.start - margin) / side), math.ceil((span.stop + margin) / side)
            spans.append(sorted({at % count for at in range(first, end)}))
        for cell in itertools.product(*spans):
            rng = np.random.default_rng(job.key("bodies", *cell))
            yield (cell + rng.random((int(density * sides.prod() + rng.random()), 3))) * sides, rng

    def within(self, points: Array) -> tuple[Array, Floats]:
        """The numbers of the `points` that the box holds, and their positions in it. A long box may hold one twice."""
        lengths = box_shape(self.box)
        first = (points - [span.start for span in self.box]) % self.shape
        repeats = np.array(list(np.ndindex(*np.ceil(np.divide(lengths, self.shape)).astype(int)))) * self.shape
        copies = first[:, None] + repeats
        numbers, which = np.nonzero((copies < lengths).all(-1))
        return numbers, copies[numbers, which].astype(np.float32)

    def draw(
        self, job: Job, centres: Array, halves: Array, radii: Array, reach: float, flattening: float = 0
    ) -> Floats:
        depths = np.empty(box_shape(self.box), np.float32)
        centres, halves, radii = (np.asarray(one, np.float32) for one in (centres, halves, radii))
        _kernels.draw_capsules(job.workers, centres, halves, radii, reach, flattening, depths)
        return depths


class Bodies(ABC):
    """What a volume can start from in place of noise."""

    name: ClassVar[str]
    takes_filter: ClassVar[bool] = True
    """Whether the sweeps may filter the field to the exemplar's spectrum."""
    radius: float
    """Half the thickness of a typical body, in the exemplar's pixels."""

    @abstractmethod
    def draw(self, job: Job, place: Place) -> Floats:
        """Draw values that rise with a voxel's depth inside a body. Only their order counts."""


class OutlinedBodies(Bodies):
    """Bodies that are fitted to their outlines in the sections."""

    @classmethod
    @abstractmethod
    def judge(cls, outlines: Outlines) -> tuple[bool, float]:
        """Whether the outlines are clearly of this kind, and a score by which to choose among phases."""

    @classmethod
    @abstractmethod
    def fit(cls, outlines: Outlines, fraction: float, problem: Problem, job: Job) -> Self:
        """`fraction` is that of the phase which the bodies make up."""
