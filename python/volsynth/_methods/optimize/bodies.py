"""Arrangements of spheres, fibres and lamellae that are fitted to sections, and drawn in any part of a level."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, and `spatial` is slow to load.

from ... import _kernels
from ..._base.job import Job
from ..._base.types import Array, Box, Floats, Shape
from ..._exemplar.phases import signed_distance
from ..._fields.grid import box_shape, whole_box
from ..._fields.outlines import Outlines

# Bodies are scattered cell by cell, each cell from a random stream of its own, so that the blocks of a large volume
# agree on them. This is a cell's side in voxels of the level.
_CELL = 64
_PACKING_STEPS = 64
# The packing on which the flattening is fitted: its side, and the most that a radius may be, in voxels.
_TRIAL_SIDE, _TRIAL_RADIUS = 72, 7
# Sections do not show how long fibres are. At this many radii their ends hardly matter to the flow along them.
_FIBRE_LENGTH = 100


@dataclass(frozen=True)
class Place:
    """The part of a level that is to be drawn."""

    shape: Shape
    """Of the whole level."""
    box: Box
    """It may reach beyond the level's ends, which wrap."""
    voxel: float
    """The size of the level's voxels, in the exemplar's pixels."""

    def scatter(self, job: Job, density: float, margin: float = 0) -> Iterator[tuple[Array, np.random.Generator]]:
        """For each cell within `margin` voxels of the box: random points, `density` to a voxel, and its stream."""
        counts = [max(round(length / _CELL), 1) for length in self.shape]
        sides = np.divide(self.shape, counts)
        spans = (
            sorted(
                {
                    at % count
                    for at in range(math.floor((span.start - margin) / side), math.ceil((span.stop + margin) / side))
                }
            )
            for span, side, count in zip(self.box, sides, counts, strict=True)
        )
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

    radius: float
    """Half the thickness of a typical body, in the exemplar's pixels."""

    @abstractmethod
    def draw(self, job: Job, place: Place) -> Floats:
        """Values that are the higher the deeper a voxel lies in a body. Only their order counts."""


class Spheres(Bodies):
    """Spheres whose sections have the sizes of the `outlines`, keep their distance and are flattened as those are."""

    def __init__(self, outlines: Outlines, fraction: float, job: Job) -> None:
        self._radii, volumes = _unfold(outlines)
        self._numbers = fraction * volumes / (4 / 3 * np.pi * self._radii**3)
        self.radius = float(np.exp(volumes @ np.log(self._radii)))
        # A section seldom passes through the closest approach of two spheres, so its closest pairs are the measure.
        self._gap = float(np.clip(np.quantile(outlines.gap, 0.1), 0.5, 1.5))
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

        # Round bodies that stand alone have nothing to flatten them.
        is_loose = outlines.are_round and outlines.share(outlines.alone) > 0.5
        # A flattening over 1 puts walls between the spheres, which would cut the contacts of a powder.
        walls = (1.3, 2.0) if outlines.are_separate else ()
        return 0.0 if is_loose else min((0.0, 0.35, 0.7, 1.0, *walls), key=misfit)

    def draw(self, job: Job, place: Place) -> Floats:
        return self._draw(job, place, *self._pack(job, place), self._flattening)

    def _draw(self, job: Job, place: Place, centres: Floats, radii: Floats, flattening: float) -> Floats:
        return place.draw(job, centres, np.zeros_like(centres), radii, self.radius / place.voxel + 1, flattening)

    def _pack(self, job: Job, place: Place) -> tuple[Floats, Floats]:
        shares = np.cumsum(self._numbers) / self._numbers.sum()
        points, radii = [], []
        for centres, rng in place.scatter(job, self._numbers.sum() * place.voxel**3):
            # Evenly spread quantiles, as one large sphere too many would take the room of hundreds of small ones.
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
    (3h - h^3) / 2, and the section there has the radius R sqrt(1 - h^2). The shares are fitted by expectation and
    maximisation, which is stopped early because it would go on to fit the chance in the counts.
    """
    edges = np.geomspace(outlines.radius.min() * 0.99, outlines.radius.max() * 1.01, 25)
    seen = np.histogram(outlines.radius, edges, weights=outlines.weight)[0]
    radii = (edges[:-1] + 3 * edges[1:]) / 4
    height = np.sqrt(1 - np.minimum(edges[:, None] / radii, 1) ** 2)
    chances = -np.diff((3 * height - height**3) / 2, axis=0)
    shares = np.ones(len(radii))
    for _ in range(30):
        shares *= seen / (chances @ shares + 1e-12) @ chances / chances.sum(0)
    return radii, shares / shares.sum()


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
        spacing = min(self._spacing / place.voxel, math.prod(place.shape) ** (1 / 3) / 1.5, _CELL)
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
