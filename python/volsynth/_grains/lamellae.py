"""Cutting the parents of a volume by twins, each on a twin plane of its host."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsynth._core.types import Array
from . import mosaic
from .crystals import halfway_round, product, turn_vectors
from .elongation import SampledProfiles
from .twins import Lamella

# A twin takes at most this share of its host's extent along the normal.
_THICKEST = 0.65
# A section misses some of a parent's twins, so its measured ones are tried up to this many times.
_ROUNDS = 4
# A twin is tried in this many places, with thicknesses that are spread by this much in their logarithm.
_PLACES, _WIDTH_SPREAD = 96, 0.7
# A parent's slabs are judged on this many of its voxels. A cap then reaches `_BEYOND` the outermost of those.
_PROBES, _BEYOND = 6000, 1000
# Profiles are sampled in sections this far apart at most, or a few large parents would give too few.
_LONGEST_STRIDE = 12
# A host of fewer voxels is not cut.
_SMALLEST_HOST = 100
# The larger this is, the more the measured widths and lengths count against the elongation of the profiles.
_SLACK = 0.12
# A twin of typical area is left out if it costs more than this. That doubles with each round, and falls with the
# share of the twin boundary that is still missing.
_WORTH = 12.0
# A twin costs this much if it spoils as much twin boundary as it makes.
_WASTE = 8.0
# A twin may lie on a parent's seam with at most this share of its own area.
_MOST_SEAM = 0.1
# A plane has this many voxel faces for each unit of area, on average.
_FACES_PER_AREA = 1.5
# The twin boundary is counted afresh this many times, since a twin also takes some from those that it meets.
_COUNTS = 4


class Goal(NamedTuple):
    share: float
    """The twins' share of all boundary."""
    elongation: float
    """The geometric mean over the profiles in sections across the axes `normals`."""
    normals: Sequence[int]


@dataclass(frozen=True)
class Twinning:
    """A cut volume. Row i belongs to label i + 1, and the first rows to what is left of the parents."""

    labels: Array
    orientations: Array
    families: Array
    """The label of the parent."""
    hosts: Array
    """The label that this one is a twin of, or 0."""

    def missing_faces(self, wraps: Sequence[bool], share: float) -> float:
        """How much more twin boundary would give the twins this `share`."""
        pairs, faces = mosaic.contacts(self.labels, wraps)
        are_twins = (self.hosts[pairs - 1] == pairs[:, ::-1]).any(1)
        return float(share * faces.sum() - faces[are_twins].sum()) / (1 - min(share, 0.95))


class _Parent:
    def __init__(self, places: Array, shape: Sequence[int], wraps: Sequence[bool], goal: Goal, stride: int) -> None:
        """`places` are the flat indices of its voxels."""
        self.places, self.numbers = places, np.zeros(len(places), np.int16)
        self._points = np.array(np.unravel_index(places, shape), np.float32)
        # For each voxel beside a twin plane, the number across it; otherwise -1.
        self._facing, self._share = np.full(len(places), -1, np.int16), goal.share
        self._on_seam = np.zeros(len(places), bool)
        for along, length in itertools.compress(zip(self._points, shape, strict=True), wraps):
            # Counted from its emptiest slice, a grain that lies across a face of the box is in one piece. If that
            # slice is not empty, the grain meets itself there, and no plane continues across.
            counts = np.bincount(along.astype(np.intp), minlength=length)
            along[along < (first := counts.argmin())] += length
            if counts[first]:
                self._on_seam |= (along == first) | (along == first + length - 1)
        self.profiles = SampledProfiles(self._points, goal.normals, stride, goal.elongation)
        self._sampled = self._points[:, self.profiles.indices]
        # Multiples of the golden ratio pick voxels evenly, and in step with no row or plane of the grid.
        spread = np.sort(np.arange(_PROBES) * (np.sqrt(5) - 1) / 2 % 1)
        self._probes = (spread * len(places)).astype(np.intp) if len(places) > _PROBES else np.arange(len(places))
        self._probed = self._points[:, self._probes]

    def cut(
        self, lamella: Lamella, normal: Array, cost: Callable[[Array, Array], Array], rng: np.random.Generator
    ) -> float:
        """Add a twin where it costs least, if anywhere it costs under 0, and return the faces that it makes.

        `cost` takes the faces that each slab would make, and what it would add to the profiles' excess.
        """
        # An image is the plane z = 0.
        normal = normal[: len(self._points)][::-1].astype(np.float32)
        steps, taken = float(np.abs(normal).sum()), self._probes
        each, numbers, facing = len(self.places) / len(taken), self.numbers[taken], self._facing[taken]
        if np.count_nonzero(is_host := numbers == lamella.host) * each < _SMALLEST_HOST:
            return 0
        heights = np.einsum("a,ap->p", normal, self._probed)
        own, twins, seam, crossed = (
            _counter(heights[one], each)
            for one in (is_host, numbers == lamella.twin, self._on_seam[taken], is_host & (facing >= 0))
        )
        crossed_own = _counter(heights[is_host & (facing == lamella.twin)], each)
        low, high = heights[is_host].min() - 0.1, heights[is_host].max() + 0.1
        measured, logs = min(lamella.thickness, _THICKEST * (high - low)), rng.normal(0, _WIDTH_SPREAD, _PLACES)
        # A thinner lamella would not be connected through the faces of its voxels.
        widths = np.maximum(np.minimum(measured * np.exp(logs), _THICKEST * (high - low)), steps + 0.2)
        where = rng.integers(2, size=_PLACES) if lamella.is_cap else rng.random(_PLACES)
        starts = low + where * (high - low - widths)
        ends = starts + widths
        # A plane has `steps` faces for each voxel in a layer of unit thickness. Those against a like twin vanish.
        faces = steps * sum(own(at, at + 1) - twins(at, at + 1) for at in (starts - 1, ends))
        # Where it takes its host's place beside another twin, that boundary stops being a twin's.
        lost = _FACES_PER_AREA * (crossed(starts, ends) - crossed_own(starts, ends)) / (1 - min(self._share, 0.95))
        wasted, faces = lost / np.maximum(faces, 1), faces - lost
        # The mean chord of a disc is 0.89 times the root of its area.
        areas = own(starts, ends) / widths
        lengths = areas if len(normal) == 2 else 0.89 * np.sqrt(areas)
        costs = logs**2 + np.abs(np.log((lengths + 0.1) / lamella.length)) / 2
        costs += _WASTE * wasted
        # On the seam a twin meets its host off their plane.
        faces[seam(starts, ends) > _MOST_SEAM * areas] = 0
        # Many twins are too dear even before the profiles, which are the slowest part to work out.
        if (costs + cost(faces, np.zeros(_PLACES)))[faces > 0].min(initial=np.inf) > 0:
            return 0
        sampled = self.numbers[self.profiles.indices] == lamella.host, np.einsum("a,ap->p", normal, self._sampled)
        costs += cost(faces, self.profiles.changes(*sampled, starts, ends))
        best = int(np.where(faces > 0, costs, np.inf).argmin())
        if faces[best] <= 0 or costs[best] >= 0:
            return 0
        self.profiles.split(*sampled, starts[best], ends[best])
        # The probes may miss the host's very ends, which a cap must take too.
        start, end = starts[best] - _BEYOND * (starts[best] <= low), ends[best] + _BEYOND * (where[best] == 1)
        self._twin(lamella, np.einsum("a,ap->p", normal, self._points), float(start), float(end))
        return float(faces[best])

    def _twin(self, lamella: Lamella, heights: Array, start: float, end: float) -> None:
        near = np.flatnonzero((self.numbers == lamella.host) & (heights >= start - 1) & (heights < end + 1))
        depths = np.minimum(heights[near] - start, end - heights[near])
        inside = near[depths >= 0]
        self.numbers[inside], self._facing[near] = lamella.twin, lamella.twin
        self._facing[inside] = np.where(depths[depths >= 0] < 1, lamella.host, -1)


def _counter(heights: Array, weight: float) -> Callable[[Array, Array], Array]:
    """A function that tells the weight of the heights in each range, to within a unit of height."""
    lowest = heights.min() if len(heights) else 0
    below = weight * np.append(0, np.cumsum(np.bincount((heights - lowest).astype(np.intp))))
    levels = lowest + np.arange(len(below))
    return lambda lows, highs: np.interp(highs, levels, below) - np.interp(lows, levels, below)


class _Cutting:
    def __init__(self, ids: Array, wraps: Sequence[bool], orientations: Array, goal: Goal) -> None:
        order, sizes = np.argsort(ids.ravel(), kind="stable"), np.bincount(ids.ravel())
        # About three sections cut a parent in each direction.
        stride = min(max(round((ids.size / len(orientations)) ** (1 / ids.ndim) / 3), 1), _LONGEST_STRIDE)
        places = np.split(order, np.cumsum(sizes)[:-1])[1:]
        self._parents, self._shape = [_Parent(one, ids.shape, wraps, goal, stride) for one in places], ids.shape
        self._labels = {(row, 0): row + 1 for row in range(len(orientations))}
        self._rows = [(one, row + 1, 0) for row, one in enumerate(orientations)]
        self._totals = np.sum([one.profiles.totals for one in self._parents], 0)
        self.missing = self.asked = self.twinning().missing_faces(wraps, goal.share)
        # The profiles' excess is to fall from the parents' own to 0, in step with the twin boundary that is missing.
        self._excess_per_face = self._totals[0] / max(self.asked, 1)

    def add(self, row: int, lamella: Lamella, worth: float, rng: np.random.Generator) -> None:
        if (host := self._labels.get((row, lamella.host))) is None:
            return
        parent, orientation = self._parents[row], self._rows[host - 1][0]
        gap = self._totals[0] - self._excess_per_face * self.missing

        def cost(faces: Array, changes: Array) -> Array:
            costs = ((gap + changes + self._excess_per_face * faces) ** 2 - gap**2) / (_SLACK * (self._totals[1] + 1))
            return np.where(
                faces <= self.missing + 0.04 * self.asked, costs - worth * np.sqrt(np.maximum(faces, 0)), np.inf
            )

        before = parent.profiles.totals
        if not (added := parent.cut(lamella, turn_vectors(orientation, lamella.normal), cost, rng)):
            return
        self.missing -= added
        self._totals += parent.profiles.totals - before
        if (row, lamella.twin) not in self._labels:
            self._rows.append((product(orientation, halfway_round(lamella.normal)), row + 1, host))
            self._labels[row, lamella.twin] = len(self._rows)

    def twinning(self) -> Twinning:
        cut = np.empty(self._shape, np.uint32)
        for row, parent in enumerate(self._parents):
            table = np.array([self._labels.get((row, number), 0) for number in range(int(parent.numbers.max()) + 1)])
            cut.ravel()[parent.places] = table[parent.numbers]
        return Twinning(cut, *map(np.array, zip(*self._rows, strict=True)))


def _numbered_alike(*families: Sequence[Lamella]) -> list[list[Lamella]]:
    """The twins of several measured parents, where one number means one host and one plane in them all."""
    shared: dict[tuple[int, bytes], int] = {}
    found: list[list[Lamella]] = []
    for lamellae in families:
        numbers = {0: 0}
        for one in lamellae:
            numbers[one.twin] = shared.setdefault((numbers[one.host], one.normal.tobytes()), len(shared) + 1)
        found.append([one._replace(host=numbers[one.host], twin=numbers[one.twin]) for one in lamellae])
    return found


def cut_twins(
    ids: Array,
    wraps: Sequence[bool],
    orientations: Array,
    measured: Sequence[tuple[Sequence[Lamella], Sequence[Lamella]]],
    goal: Goal,
    rng: np.random.Generator,
) -> Twinning:
    """Add twins until they have their share of all boundary.

    Each parent has `measured` twins of its own, and borrowed ones that are tried only if those do not suffice.
    """
    turns = []
    for row, (own, borrowed) in enumerate(measured):
        for lamellae, delay in zip(_numbered_alike(own, borrowed), (0, 2), strict=True):
            ranks = (np.arange(_ROUNDS * len(lamellae)) + rng.random()) / max(len(lamellae), 1) + delay
            turns += [(rank, row, one) for rank, one in zip(ranks.tolist(), itertools.cycle(lamellae), strict=False)]
    cutting, counts = _Cutting(ids, wraps, orientations, goal), 0
    typical = max(cutting.asked, 1) / max(sum(len(own) for own, _ in measured), len(measured))
    for rank, row, lamella in sorted(turns, key=lambda turn: turn[0]):
        if cutting.missing <= 0.02 * cutting.asked:
            counts += 1
            cutting.missing = (found := cutting.twinning()).missing_faces(wraps, goal.share)
            if counts == _COUNTS or cutting.missing <= 0.04 * cutting.asked:
                return found
        cutting.add(row, lamella, _WORTH * 2**rank * np.sqrt(cutting.missing / cutting.asked / typical), rng)
    return cutting.twinning()
