"""The twins of EBSD maps: which laws they follow, which grains are one parent, and how each parent is cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsynth._core.types import Array
from . import mosaic
from .crystals import BOUNDARY_DEGREES, Crystals, halfway_round, inverse, product, turn_vectors
from .lattices import twin_planes
from .profiles import spreads

# Two grains are twins if they are within this many degrees of a law. Unrelated grains are, 3 times in 1,000.
_TOLERANCE = 5.0
# A map shows a law if at least `_FEWEST` boundaries follow it, with `_LEAST_SHARE` of their phase's boundary length.
_FEWEST, _LEAST_SHARE = 4, 0.03
# A twin whose boundaries with its host are shorter than this many times its own length has only one of them.
_TWO_SIDED = 1.5
# A twin of a twin of a twin, and no further, belongs to one parent. Longer chains may run through the whole map.
_GENERATIONS = 3

# For each phase that twins, by its index, the normals of all the planes of the laws that the maps show.
Planes = dict[int, Array]


class Lamella(NamedTuple):
    """One measured twin. The orientations within a parent are numbered from 0, which is the parent's own."""

    host: int
    twin: int
    normal: Array
    """That of the twin plane, in the host's crystal axes."""
    thickness: float
    """In pixels, corrected for the slant at which the map cuts it."""
    length: float
    """That of its profile in the map, in pixels."""
    is_cap: bool
    """Whether it lies at the end of its host, and so has one boundary with it."""


def nearest_plane(first: Array, second: Array, symmetries: Array, normals: Array) -> tuple[Array, Array]:
    """For pairs of orientations, the first one's plane that best makes them twins, and whether it is near enough."""
    laws = product(halfway_round(normals)[:, None], symmetries).reshape(-1, 4)
    cosines = np.abs(product(inverse(first), second) @ laws.T)
    return cosines.argmax(-1) // len(symmetries), cosines.max(-1) > np.cos(np.radians(_TOLERANCE) / 2)


def twinned(crystals: Crystals, pairs: Array, planes: Planes) -> Array:
    """For each (pair, 2) of rows, whether they are twins."""
    found = np.zeros(len(pairs), bool)
    for number, normals in planes.items():
        alike = np.flatnonzero((crystals.phase[pairs] == number).all(1))
        first, second = crystals.orientations[pairs[alike].T]
        found[alike] = nearest_plane(first, second, crystals.phases[number].symmetries, normals)[1]
    return found


def find_laws(crystals: Crystals, pairs: Array, faces: Array) -> tuple[Planes, list[str]]:
    """The planes of the laws that neighbours follow far more often than by chance, and those laws' names."""
    planes, names = Planes(), []
    for number, phase in enumerate(crystals.phases):
        length = faces[(crystals.phase[pairs] == number).all(1)].sum()
        for name, normals in twin_planes(phase).items():
            follow = twinned(crystals, pairs, {number: normals})
            if follow.sum() >= _FEWEST and faces[follow].sum() >= _LEAST_SHARE * length:
                planes[number] = np.vstack([planes.get(number, np.empty((0, 3))), normals])
                names.append(f"{name} in {phase.name}")
    return planes, names


@dataclass(frozen=True)
class Families:
    """The grains of one map, grouped by parent."""

    roots: Array
    """For each id, that of the largest grain of its parent. Id 0 stays 0."""
    lamellae: dict[int, list[Lamella]]
    """The twins of each of those that has any, with every host before its twins."""

    @classmethod
    def of(cls, ids: Array, crystals: Crystals, planes: Planes) -> "Families":
        pairs, faces = mosaic.contacts(ids)
        are_twins = twinned(crystals, pairs - 1, planes)
        areas, along, across = spreads(ids.ravel(), *np.indices(ids.shape).reshape(2, -1))
        links: dict[int, list[int]] = {}
        for first, second in pairs[are_twins][np.argsort(-faces[are_twins], kind="stable")].tolist():
            links.setdefault(first, []).append(second)
            links.setdefault(second, []).append(first)
        # A boundary has 4 / pi times as many pixel faces as it is long, on average.
        shared = np.bincount(pairs[are_twins].ravel(), faces[are_twins].repeat(2), len(areas)) * np.pi / 4
        sides = np.sqrt(12 * np.column_stack([across, along]) + 1)
        are_caps = shared < _TWO_SIDED * sides[:, 1]
        roots, lamellae, taken = np.arange(len(crystals) + 1), {}, set[int]()
        for root in sorted(links, key=lambda one: -areas[one]):
            if root not in taken:
                normals = planes[int(crystals.phase[root - 1])]
                members, lamellae[root] = _family(root, links, taken, crystals, normals, sides, are_caps)
                roots[members] = root
        return cls(roots, {root: found for root, found in lamellae.items() if found})


def _family(
    root: int,
    links: dict[int, list[int]],
    taken: set[int],
    crystals: Crystals,
    normals: Array,
    sides: Array,
    are_caps: Array,
) -> tuple[list[int], list[Lamella]]:
    """Walk out from `root` over twin boundaries, to the grains that are not yet `taken`. `sides` are by id."""
    symmetries = crystals.phases[crystals.phase[root - 1]].symmetries
    orientations, generations, origins = [crystals.orientations[root - 1]], [0], [(0, normals[0])]
    members, numbers, lamellae = [root], {root: 0}, []
    taken.add(root)
    for member in members:
        for other in (one for one in links[member] if one not in taken):
            own, host = crystals.orientations[other - 1], numbers[member]
            if (number := _index_of(own, orientations, symmetries)) is None:
                if generations[host] == _GENERATIONS:
                    continue
                normal = normals[nearest_plane(orientations[host], own, symmetries, normals)[0]]
                number = len(orientations)
                orientations.append(product(orientations[host], halfway_round(normal)))
                generations.append(generations[host] + 1)
                origins.append((host, normal))
            if number:
                host, normal = origins[number]
                slant = float(np.hypot(*turn_vectors(orientations[host], normal)[:2]))
                width, length = sides[other]
                lamellae.append(Lamella(host, number, normal, width * slant, length, bool(are_caps[other])))
            numbers[other] = number
            members.append(other)
            taken.add(other)
    return members, lamellae


def _index_of(orientation: Array, known: Sequence[Array], symmetries: Array) -> int | None:
    cosines = np.abs(product(inverse(np.array(known)), orientation) @ symmetries.T).max(1)
    # Both grains may be off their exact law, in opposite ways.
    return int(cosines.argmax()) if cosines.max() > np.cos(np.radians(BOUNDARY_DEGREES + 1) / 2) else None
