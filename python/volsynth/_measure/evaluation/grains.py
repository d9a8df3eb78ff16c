"""Judging a polycrystal: its sections' grains beside the exemplar's, and the sizes of its grains in 3D."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from volsynth._core.image import Image
from volsynth._core.lazy import as_array
from volsynth._core.messages import dimensions
from volsynth._core.resample import value_numbers
from volsynth._core.types import Array
from volsynth._exemplar.arrays import as_image, channels_of
from volsynth._exemplar.gathering import Gathered, is_volume
from volsynth._exemplar.grain_maps import material_ids, section_maps
from volsynth._exemplar.views import assign_planes
from volsynth._exemplar.volumes import sliced_volume
from volsynth._grains import mosaic, profiles
from volsynth._grains.census import Census, wrapping_axes
from volsynth._grains.crystals import GrainMap
from volsynth._grains.inventory import inventory_of
from volsynth._grains.makeup import PORES, Makeup, material
from volsynth._grains.profiles import Profiles
from volsynth._present.as_json import plain
from volsynth._present.table import Table, marked
from .assessment import Assessment
from .constituents import Constituents
from .inputs import calibrated
from .sections import cut
from .table import length_unit, number
from .verdict import ERRORS, Finding

_SMALLEST, _LARGEST_MEASURED = 16, 384
_SIZE_ADVICE = (
    "a larger result or a downscaled exemplar, so that more grains fit; and check that both have one pixel size"
)
_SHAPE_ADVICE = "the symmetry layered for flat or columnar grains, or a second view; twins need an EBSD map"


@dataclass(frozen=True)
class _Figure:
    label: str
    words: tuple[str, str]
    """The wording for a figure that is too low, and for one that is too high. An empty string means no fault."""
    tolerance: float
    """A gap of this share of the exemplar's figure does not matter."""
    scatter: float
    """The standard error, as a share of the figure, times the square root of the number of profiles."""
    advice: str
    length_power: int = 0


_FIGURES = {
    "grain_area": _Figure("mean section area", ("grains are smaller", "grains are larger"), 0.15, 1, _SIZE_ADVICE, 2),
    "area_spread": _Figure(
        "spread of log area", ("grains are more alike in size", "grains differ more in size"), 0.2, 1, _SIZE_ADVICE
    ),
    "intercept_down": _Figure(
        "mean intercept, down", ("grains are lower", "grains are taller"), 0.12, 0.6, _SHAPE_ADVICE, 1
    ),
    "intercept_across": _Figure(
        "mean intercept, across", ("grains are narrower", "grains are wider"), 0.12, 0.6, _SHAPE_ADVICE, 1
    ),
    "neighbours": _Figure(
        "neighbours in a section",
        ("grains have fewer neighbours", "grains have more neighbours"),
        0.1,
        0.4,
        _SIZE_ADVICE,
    ),
    "elongation": _Figure("elongation", ("grains are rounder", "grains are more elongated"), 0.15, 0.5, _SHAPE_ADVICE),
    "waviness": _Figure(
        "waviness of boundaries",
        ("", "boundaries are wavier"),
        0.3,
        1,
        "downscaling, if grains are over 40 pixels wide",
        1,
    ),
    "outside_specks": _Figure(
        "share outside specks", ("specks are commoner", ""), 0.03, 0.05, "synthesizing it as grains"
    ),
}


class Side:
    """The grains in the exemplar's sections, or in those of one view of the result."""

    profiles: Profiles

    def __init__(self, sections: Sequence[Array], exemplar: "Side | None" = None) -> None:
        """Profiles smaller than the `exemplar`'s are left out: every volume has some, but many maps were cleaned."""
        own = exemplar.profiles.areas if exemplar else ()
        least = min(np.min(own), np.median(own) / 3) if len(own) else 0
        stack, self.profiles = profiles.stacked(sections), Profiles.of(sections).at_least(least)
        areas, whole = np.bincount(stack.ravel())[1:], self.profiles
        self.count = max(int(np.count_nonzero(areas >= profiles.LEAST_AREA)), 1)

        def mean(values: Array) -> float:
            return float(np.average(values, weights=whole.weights)) if len(values) else math.nan

        def inverse(value: float) -> float:
            return float(1 / value) if value else math.nan

        logs, (down, across) = np.log(whole.areas), profiles.crossings(stack)
        self.figures = {
            "grain_area": inverse(profiles.profile_density(stack)),
            "area_spread": math.sqrt(mean((logs - mean(logs)) ** 2)),
            "intercept_down": inverse(down),
            "intercept_across": inverse(across),
            "neighbours": mean(whole.neighbours),
            "elongation": math.exp(mean(np.log(whole.elongations))),
            "waviness": profiles.waviness(stack),
            "outside_specks": float(areas[areas >= profiles.LEAST_AREA].sum() / max(areas.sum(), 1)),
        }


class GrainAssessment(Assessment):
    """Grains have figures of their own, so this shares with `Assessment` only how they are shown."""

    def __init__(
        self, given: Gathered, result: Any, symmetry: str, pixel_size: float | str | None, channel_axis: int | None
    ) -> None:
        """`given` holds grain maps. The other arguments are those of `evaluate`."""
        image = as_image(result, channel_axis if as_array(result).ndim == 4 else None, "result", lazy=True)
        size, first = channels_of(image).shape[1:], next(iter(given.values()))[0]
        if len(size) not in (2, 3):
            raise ValueError(f"the result must be an image or a volume, but has shape {size}")
        exemplar = sliced_volume(first) if is_volume(first) else assign_planes(given, len(size), symmetry, False)
        if is_volume(first) and len(size) == 2:
            raise ValueError("the exemplar is a volume and the result an image; pass one section of the exemplar")
        corner = np.asarray(channels_of(image)[:, *[slice(_LARGEST_MEASURED if len(size) == 3 else None)] * len(size)])
        makeup, inventory = Makeup(section_maps(exemplar)), inventory_of(result)
        self._ids = ids = corner[0] if inventory else _as_ids(corner, PORES in makeup.minor)
        self._result = calibrated(image, first, pixel_size)
        self._pixel_size, self._symmetry = self._result.pixel_size, exemplar.symmetry
        self._masked = tuple(one for group in given.values() for one in group if one.mask is not None)
        self._comparisons, self._segmented = [], True
        # Pores and particles have figures of their own. Without an inventory, particles must count on both sides.
        filled = makeup.matrices if inventory else [replace(one, data=mosaic.filled(one.data)) for one in makeup.maps]
        own: dict[str, list[Array]] = {}
        for section, one in zip(exemplar.sections, filled, strict=True):
            own.setdefault(section.plane, []).append(material(one))
        self._exemplar_sides, self._planes = [Side(sections) for sections in own.values()], dict(exemplar.planes)
        shown = [self._in_colour(material_ids(picture.sections[0])) for picture in exemplar.pictures]
        self._exemplars = {view: shown[index] for view, index in self._planes.items()}
        grains = ids * ~inventory.in_phases(list(map(makeup.name, makeup.dispersed)), ids) if inventory else ids
        self._sides = {}
        for view in self._planes:
            sections = [mosaic.filled(one.pixels[0]) for one in cut(grains[None], view, [False] * len(size), True)]
            if min(sections[0].shape) >= _SMALLEST:
                self._sides[view] = Side(sections, self._exemplar_sides[self._planes[view]])
        if not self._sides:
            raise ValueError(
                f"the result is too small at {dimensions(size)}; its sections need {_SMALLEST} pixels a side"
            )
        parts = mosaic.pieces(grains if grains.any() else ids + 1, wrapping_axes(ids))
        self._census = Census.of(parts)
        self._volume = self._describe_volume(parts) if len(size) == 3 else None
        self._constituents = Constituents(makeup, ids, self._census, inventory)
        is_doubtful = any(isinstance(one, GrainMap) and one.is_doubtful for one in exemplar.sources)
        findings = self._constituents.findings(list(self._sides), is_doubtful)
        self._conclude(findings + [finding for name in _FIGURES for finding in self._faults(name)])

    def to_dict(self) -> dict[str, Any]:
        pairs = self._constituents.figures.items()
        shares = {name: {"exemplar": wanted, "result": found} for name, (wanted, found) in pairs}
        return super().to_dict() | {"constituents": plain(shares)}

    def _in_colour(self, ids: Array) -> Image:
        palette = np.random.default_rng(0).integers(40, 256, (int(ids.max()) + 1, 3), np.uint8)
        palette[0] = 0
        return Image(palette[ids], self._pixel_size, -1)

    @cached_property
    def _shown(self) -> Image:
        return self._in_colour(self._ids[(slice(256),) * 3 if self._volume else ()])

    def _describe_volume(self, parts: Array) -> dict[str, Any]:
        census = self._census
        diameters, shares = np.sort(census.diameters), np.cumsum(np.sort(census.sizes)) / census.sizes.sum()
        faces = sum(np.mean(before != after) for before, after in mosaic.side_by_side(parts) if before.size)
        return {
            "grains": len(diameters),
            "grains_per_million_voxels": 1e6 * len(diameters) / parts.size,
            "mean_diameter": float(diameters.mean()),
            "diameter_by_volume": {
                f"d{share}": float(diameters[np.searchsorted(shares, share / 100)]) for share in (10, 50, 90)
            },
            "neighbours": float(census.neighbours.mean()),
            # Over all directions, a surface has 3/2 times as many voxel faces as it has area.
            "boundary_per_volume": float(faces) * 2 / 3,
            "periodic": dict(zip("zyx", census.wraps, strict=True)),
        }

    def _entry(self, name: str, view: str) -> dict[str, float]:
        ours, theirs, figure = self._sides[view], self._exemplar_sides[self._planes[view]], _FIGURES[name]
        # Sections that cut the same grain are no more evidence than one.
        counts = theirs.count, min(ours.count, len(self._census.sizes))
        error = figure.scatter * theirs.figures[name] * math.sqrt(sum(1 / count for count in counts))
        allowed = max(figure.tolerance * theirs.figures[name], ERRORS * error)
        return {"result": ours.figures[name], "exemplar": theirs.figures[name], "error": error, "allowance": allowed}

    def _gap(self, name: str, view: str) -> float:
        """The gap from the exemplar as a share of its figure, if that is a fault; else 0."""
        entry = self._entry(name, view)
        gap = entry["result"] - entry["exemplar"]
        if name == "grain_area" and math.isnan(entry["result"]):
            return -1.0
        return gap / entry["exemplar"] if abs(gap) > entry["allowance"] > 0 and _FIGURES[name].words[gap > 0] else 0.0

    def _faults(self, name: str) -> list[Finding]:
        found, figure = [], _FIGURES[name]
        for is_high in (False, True):
            gaps = {view: abs(gap) for view in self._sides if (gap := self._gap(name, view)) and (gap > 0) == is_high}
            if gaps:
                text = f"{figure.words[is_high]} than in the exemplar ({figure.label} by {max(gaps.values()):.0%})"
                found.append(Finding(name, tuple(gaps), text, figure.advice))
        return found

    def _view_figures(self) -> dict[str, Any]:
        def entry(name: str, view: str) -> dict[str, Any]:
            figures, power = self._entry(name, view), _FIGURES[name].length_power
            if not (self._pixel_size and power):
                return figures
            return {**figures, "nm": {key: value * (self._pixel_size * 1e9) ** power for key, value in figures.items()}}

        return {view: {name: entry(name, view) for name in _FIGURES} for view in self._sides}

    def _exemplar_used(self) -> float:
        return math.nan

    def _tables(self, key: bool) -> list[Table]:
        if not key:
            return []
        (unit, scale), tables = length_unit(self._pixel_size), []
        for index in dict.fromkeys(self._planes[view] for view in self._sides):
            views, rows = [view for view in self._sides if self._planes[view] == index], []
            for name, figure in _FIGURES.items():
                factor, first = scale**figure.length_power, self._entry(name, views[0])
                cells = [number(first[key] * factor) for key in ("exemplar", "allowance")]
                for view in views:
                    cells.append(marked(number(self._sides[view].figures[name] * factor), self._gap(name, view)))
                rows.append([figure.label + ("", f" ({unit})", f" ({unit}^2)")[figure.length_power], *cells])
            tables.append(Table(["", "exemplar", "allowed gap", *views], rows))
        tables += self._constituents.tables()
        if volume := self._volume:
            by_volume = volume["diameter_by_volume"].items()
            figures = {
                f"mean diameter ({unit})": volume["mean_diameter"] * scale,
                **{f"diameter {key} by volume ({unit})": value * scale for key, value in by_volume},
                "neighbours of a grain": volume["neighbours"],
                f"boundary per volume (1/{unit})": volume["boundary_per_volume"] / scale,
            }
            rows = [["grains", str(volume["grains"])], *([name, number(value)] for name, value in figures.items())]
            tables.append(Table(["in 3D", ""], rows))
        return tables

    def _remarks(self) -> list[str]:
        remarks = [f"The exemplar shows {sum(side.count for side in self._exemplar_sides)} grains."]
        if min(len(self._census.sizes), *(side.count for side in self._exemplar_sides)) < 50:
            remarks.append("One side has under 50, so the allowances are wide and prove little.")
        if self._ids.shape != self._result.shape[: self._ids.ndim]:
            remarks.append(f"The figures are those of a corner of {dimensions(self._ids.shape)} voxels.")
        return remarks


def _as_ids(values: Array, may_have_pores: bool) -> Array:
    """A result's (channel, ...) values as labels from 1. Other programs count from 0, leave gaps or use colours."""
    zeros = (values == 0).all(0)
    if may_have_pores and zeros.any() and not zeros.all():
        return mosaic.numbered(_as_ids(values, False) * ~zeros)
    if len(values) == 1 and values.dtype.kind == "u" and values.itemsize <= 4 and values.max() <= values.size:
        return mosaic.numbered(values[0].astype(np.uint32) + 1)
    return value_numbers(values)
