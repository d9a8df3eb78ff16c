"""What the maps of a polycrystal are made of: pores, particles, phases of whole grains, and twins."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volsynth._core.types import Array
from . import mosaic
from .crystals import Crystals, GrainMap, Phase
from .twins import Families, Planes, find_laws, twinned

PORES = 0
# A phase is particles if its regions' typical area is under this share of that of the main phase's grains.
_PARTICLE_AREA = 0.125
# A rarer phase is taken for errors of indexing or tracing, and joins the nearest grain.
_RAREST = 0.001
# Besides the main phase, at most this many constituents are kept.
_MOST_MINOR = 6


class TwinLaws(NamedTuple):
    """The laws of twinning that the maps show."""

    planes: Planes
    names: list[str]
    share: float
    """The twins' share of the boundary."""


def shared_phases(maps: Sequence[GrainMap]) -> list[GrainMap]:
    """The maps with one list of phases. Files number theirs as they like, so names and symmetries tell them apart."""
    phases: dict[tuple[str, int], Phase] = {}
    owns = [one.crystals or Crystals.unmeasured(["phase_1"], np.zeros(int(one.data.max()), int)) for one in maps]
    shared = [[phases.setdefault((one.name, len(one.symmetries)), one) for one in own.phases] for own in owns]
    listed = tuple(phases.values())
    return [
        replace(image, crystals=replace(own, phases=listed, phase=np.array(list(map(listed.index, found)))[own.phase]))
        for image, own, found in zip(maps, owns, shared, strict=True)
    ]


def material(image: GrainMap) -> Array:
    """The ids, with 0 where the map is masked."""
    return np.asarray(image.data if image.mask is None else image.data * image.mask)


def joined_crystals(maps: Sequence[GrainMap]) -> tuple[Crystals, Array, Array]:
    """The grains of all the maps, which share their phases; the (pair, 2) rows that touch; and their shared faces."""
    owns = [one.crystals for one in maps if one.crystals]
    starts, contacts = np.cumsum([0, *map(len, owns)]), [mosaic.contacts(material(one)) for one in maps]
    phase, orientations = (np.concatenate([getattr(one, name) for one in owns]) for name in ("phase", "orientations"))
    pairs = np.concatenate([found - 1 + start for (found, _), start in zip(contacts, starts, strict=False)])
    crystals = replace(owns[0], phase=phase, orientations=orientations)
    return crystals, pairs, np.concatenate([faces for _, faces in contacts])


class Makeup:
    """A constituent is `PORES`, or 1 more than a phase's index."""

    def __init__(self, maps: Sequence[GrainMap]) -> None:
        # Maps without orientations say nothing of the phases in those that have them.
        self.measured = all(one.is_measured for one in maps)
        is_mixed = not self.measured and any(one.is_measured for one in maps)
        self.maps = shared_phases([replace(one, crystals=None) for one in maps] if is_mixed else maps)
        assert self.maps[0].crystals
        self.phases, count = self.maps[0].crystals.phases, len(self.maps[0].crystals.phases) + 1
        kinds = [self.constituents(one)[... if one.mask is None else one.mask].ravel() for one in self.maps]
        self.fractions = np.bincount(np.concatenate(kinds), minlength=count) / sum(map(len, kinds))
        self.main = 1 + int(self.fractions[1:].argmax())
        others = [int(one) for one in np.argsort(-self.fractions, kind="stable") if one != self.main]
        self.minor = [one for one in others if self.fractions[one] > _RAREST * (one != PORES)][:_MOST_MINOR]
        """The constituents that are kept besides the main phase."""
        self.dispersed = [one for one in self.minor if one == PORES or self._is_particles(one)]
        """Those of them that lie within and between the grains."""

    @staticmethod
    def constituents(image: GrainMap) -> Array:
        assert image.crystals
        return np.asarray(np.append(PORES, image.crystals.phase + 1)[image.data])

    def _is_particles(self, constituent: int) -> bool:
        regions = [(self.constituents(one) == constituent) & (material(one) > 0) for one in self.maps]
        grains = [material(one) * (self.constituents(one) == self.main) for one in self.maps]
        return _typical_area(regions) < _PARTICLE_AREA * _typical_area(grains)

    @cached_property
    def matrices(self) -> list[GrainMap]:
        """The maps with all that is dispersed or dropped given to the nearest grain."""
        whole = [self.main, *(one for one in self.minor if one not in self.dispersed)]
        kept = (one.data * np.isin(self.constituents(one), whole) for one in self.maps)
        return [replace(one, data=mosaic.filled(ids)) for one, ids in zip(self.maps, kept, strict=True)]

    @cached_property
    def twins(self) -> TwinLaws:
        if not self.measured:
            return TwinLaws({}, [], 0.0)
        crystals, pairs, faces = joined_crystals(self.matrices)
        planes, names = find_laws(crystals, pairs, faces)
        return TwinLaws(planes, names, float(faces[twinned(crystals, pairs, planes)].sum() / max(faces.sum(), 1)))

    @cached_property
    def families(self) -> list[Families]:
        return [Families.of(material(one), one.crystals, self.twins.planes) for one in self.matrices if one.crystals]

    @cached_property
    def parents(self) -> list[GrainMap]:
        """The `matrices` with each twin merged into its parent."""
        if not self.twins.planes:
            return self.matrices
        return [
            replace(one, data=found.roots[one.data]) for one, found in zip(self.matrices, self.families, strict=True)
        ]

    def name(self, constituent: int) -> str:
        return "pores" if constituent == PORES else self.phases[constituent - 1].name


def _typical_area(images: Sequence[Array]) -> float:
    """The mean area of the piece that a random pixel of any piece lies in."""
    areas = np.concatenate([np.bincount(mosaic.pieces(one).ravel())[1:] for one in images]).astype(float)
    return float(np.square(areas).sum() / max(areas.sum(), 1))
