"""Cutting the parents of a volume by twins, each on a twin plane of its host."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsynth._core.types import Array
from . import mosaic
from .crystals import product, turn_vectors
from .twins import Lamella, halfway_round

# A twin takes at most this share of its host's extent along the normal.
_THICKEST = 0.5
# A section misses some of a parent's twins, so its measured ones are used up to this many times.
_ROUNDS = 4
# A lamella is tried in this many places, and goes where it overlaps other twins least.
_PLACES = 4
# A host of fewer voxels is not cut.
_SMALLEST_HOST = 100


@dataclass(frozen=True)
class Twinning:
    """A cut volume. Row i belongs to label i + 1, and the first rows to what is left of the parents."""

    labels: Array
    orientations: Array
    families: Array
    """The label of the parent."""
    hosts: Array
    """The label that this one is a twin of, or 0."""


class _Parent:
    def __init__(self, places: Array, shape: Sequence[int], wraps: Sequence[bool]) -> None:
        """`places` are the flat indices of its voxels."""
        self.places, self.numbers = places, np.zeros(len(places), np.int16)
        self._points = np.array(np.unravel_index(places, shape), np.float32)
        for along, length in itertools.compress(zip(self._points, shape, strict=True), wraps):
            # Counted from its emptiest slice, a grain that lies across a face of the box is in one piece.
            along[along < np.bincount(along.astype(np.intp), minlength=length).argmin()] += length

    def cut(self, lamella: Lamella, normal: Array, most_faces: float, rng: np.random.Generator) -> float:
        """Add a twin unless that makes over `most_faces` of twin boundary, and return how many faces it makes."""
        # An image is the plane z = 0.
        normal = normal[: len(self._points)][::-1].astype(np.float32)
        is_host, steps = self.numbers == lamella.host, float(np.abs(normal).sum())
        if np.count_nonzero(is_host) < _SMALLEST_HOST:
            return 0
        heights = np.einsum("a,ap->p", normal, self._points)
        own = heights[is_host]
        # A thinner lamella would not be connected through the faces of its voxels.
        thickness = max(min(lamella.thickness, _THICKEST * float(np.ptp(own))), steps + 0.2)
        if lamella.is_cap:
            starts = rng.permutation([own.min() - 0.1, own.max() + 0.1 - thickness])
        else:
            starts = rng.choice(own, _PLACES) - thickness / 2
        others = heights[~is_host]
        start = min(starts, key=lambda at: np.count_nonzero(np.abs(others - at - thickness / 2) < thickness / 2 + 2))
        outside = np.abs(heights - np.float32(start + thickness / 2)) - np.float32(thickness / 2)
        # A plane has `steps` faces for each voxel in a layer of unit thickness. Those against a like twin vanish.
        beside = self.numbers[(outside > 0) & (outside <= 1)]
        faces = steps * (np.count_nonzero(beside == lamella.host) - np.count_nonzero(beside == lamella.twin))
        if not 0 < faces <= most_faces:
            return 0
        self.numbers[is_host & (outside <= 0)] = lamella.twin
        return float(faces)


def cut_twins(
    ids: Array,
    wraps: Sequence[bool],
    orientations: Array,
    measured: Sequence[tuple[Sequence[Lamella], bool]],
    share: float,
    rng: np.random.Generator,
) -> Twinning:
    """Add twins until they have this `share` of all boundary.

    Each parent has `measured` twins, and whether they are its own. Borrowed ones are used only if those do not suffice.
    """
    faces = sum(np.count_nonzero(before != after) for before, after in mosaic.side_by_side(ids, wraps))
    missing, turns = faces * share / (1 - min(share, 0.95)), []
    for row, (lamellae, are_own) in enumerate(measured):
        ranks = (np.arange(_ROUNDS * len(lamellae)) + rng.random()) / max(len(lamellae), 1) + 2 * (not are_own)
        turns += [(rank, row, number % len(lamellae)) for number, rank in enumerate(ranks.tolist())]
    order, ends = np.argsort(ids.ravel(), kind="stable"), np.cumsum(np.bincount(ids.ravel()))
    parents: dict[int, _Parent] = {}
    labels = {(row, 0): row + 1 for row in range(len(measured))}
    rows = [(one, row + 1, 0) for row, one in enumerate(orientations)]
    enough = 0.02 * missing
    for _, row, number in sorted(turns):
        lamella = measured[row][0][number]
        if missing <= enough or (host := labels.get((row, lamella.host))) is None:
            continue
        if row not in parents:
            parents[row] = _Parent(order[ends[row] : ends[row + 1]], ids.shape, wraps)
        orientation = rows[host - 1][0]
        added = parents[row].cut(lamella, turn_vectors(orientation, lamella.normal), missing + 2 * enough, rng)
        missing -= added
        if added and (row, lamella.twin) not in labels:
            rows.append((product(orientation, halfway_round(lamella.normal)), row + 1, host))
            labels[row, lamella.twin] = len(rows)
    cut = ids.astype(np.uint32)
    for row, parent in parents.items():
        table = np.array([labels.get((row, number), 0) for number in range(int(parent.numbers.max()) + 1)])
        cut.ravel()[parent.places] = table[parent.numbers]
    return Twinning(cut, *map(np.array, zip(*rows, strict=True)))
