"""One view of a result beside the exemplar, and beside the exemplar's own variation."""

import math
from dataclasses import dataclass

import numpy as np

from .. import analysis
from .._base.types import Array
from .._exemplar.arrays import luminance
from .._exemplar.correlation import correlation_length
from .._exemplar.picture import halve
from ..analysis._patches import PatchSearch
from .description import LAG, Description, Frame, describe
from .sections import Sections

_LARGEST_EXEMPLAR = 768


@dataclass(frozen=True)
class Reading:
    result: float
    exemplar: float
    """For a distance, 0."""
    variation: float
    """The same figure's gap between two halves of the exemplar."""


class Reference:
    """An exemplar, measured whole and in halves."""

    def __init__(self, picture: Array, mirror: bool, phases: Array | None, fringes: bool, shortest: int) -> None:
        """`shortest` is the least extent of the sections that it will be compared with."""
        top, left = (max(length - _LARGEST_EXEMPLAR, 0) // 2 for length in picture.shape[1:])
        picture = picture[:, top : top + _LARGEST_EXEMPLAR, left : left + _LARGEST_EXEMPLAR]
        grey = luminance(picture)
        low, high = (float(bound) for bound in np.quantile(grey, [0.001, 0.999]))
        shortest = min(shortest, min(grey.shape) // 2)
        spacing = analysis.layer_spacing(grey) if fringes else None
        span = (low, high) if high > low else (float(grey.min()), float(grey.max()))
        bins = int(np.clip(len(np.unique(grey)) // 2, 4, 32))
        self.frame = Frame(span, bins, min(LAG, shortest - 1), mirror, phases, spacing and max(spacing, 2))
        self.whole = describe(Sections(picture[:, None], False), self.frame)
        self._halves = [
            [describe(Sections(half[:, None], False), self.frame) for half in np.array_split(picture, 2, axis)]
            for axis in (1, 2)
        ]

        # Patches must span a feature or two to tell shapes from noise.
        self._halvings = int(
            max(0, min(math.log2(correlation_length(self.whole.grey[0]) / 3), math.log2(shortest / 24)))
        )
        source = self._reduced(self.whole.grey)[0]
        self.search = search = PatchSearch(source, min(8, shortest // 2))
        middle = source.shape[1] // 2
        self._sides = [search.columns + search.size <= middle, search.columns >= middle]
        parts = [source[None, :, middle:], source[None, :, :middle]]
        self._own_gap = np.mean(
            [self._gap(search.gaps(part, 1500), side) for part, side in zip(parts, self._sides, strict=True)]
        )
        splits = (np.array_split(self.whole.grey[0], 2, axis) for axis in (0, 1))
        self._block = min(32, shortest)
        self._own_copying = max(analysis.copying(first, second, self._block) for first, second in splits)

    def _reduced(self, images: Array) -> Array:
        for _ in range(self._halvings):
            images = halve(images, 0.8)
        return images

    def _on_own_scale(self, result: Description) -> Array:
        """Sections differ in mean and contrast by chance, and their patches do not. Only a result on quite
        another grey scale keeps its own."""
        own, other = self.whole.values, result.values
        gain, shift = other["std"] / own["std"], (other["mean"] - own["mean"]) / own["std"]
        return result.grey * gain + shift if 0.7 < gain < 1.4 and abs(shift) < 0.5 else result.grey

    @staticmethod
    def _gap(gaps: Array, side: Array) -> float:
        return float(np.sqrt(gaps.min(1, where=side, initial=np.inf).mean()))

    def window(self, other: Description) -> tuple[float, float]:
        """The window through which both sides' fringes are seen."""
        return _common_window(self.whole, other)

    def compare(self, result: Description) -> tuple[dict[str, Reading], Array]:
        """Every figure, and the places in the exemplar that the result's patches match."""
        pairs = [_side_by_side(first, second) for first, second in self._halves]
        readings = {}
        for name, (own, found) in _side_by_side(self.whole, result).items():
            gaps = [
                abs(pair[name][0] - pair[name][1]) for pair in pairs if math.isfinite(pair[name][0] + pair[name][1])
            ]
            readings[name] = Reading(found, own, float(np.mean(gaps)) if gaps else math.nan)
        # Half the exemplar is searched, as for the exemplar's own figure: more patches would give nearer matches.
        gaps_by_place = self.search.gaps(self._reduced(self._on_own_scale(result)), 1500)
        gap = np.mean([self._gap(gaps_by_place, side) for side in self._sides])
        readings["patch_gap"] = Reading(float(gap), float(self._own_gap), math.nan)
        copied = analysis.copying(self.whole.grey[0], result.grey, self._block)
        readings["copying"] = Reading(copied, self._own_copying, math.nan)
        return readings, gaps_by_place.argmin(1)


def _common_window(*sides: Description) -> tuple[float, float]:
    rows, columns = np.min([(math.inf, math.inf), *(side.fringes[0].window for side in sides if side.fringes)], axis=0)
    return float(rows), float(columns)


def _side_by_side(first: Description, second: Description) -> dict[str, tuple[float, float]]:
    window = _common_window(first, second)
    others = second.seen_through(window)
    figures = {name: (value, others[name]) for name, value in first.seen_through(window).items()}
    for name, curve in first.curves.items():
        kind, bracket, phase = name.partition("[")
        histogram = kind in ("grey", "orientation")
        measure = analysis.divergence if histogram else analysis.correlation_distance
        figures[f"{kind}_{'divergence' if histogram else 'distance'}{bracket}{phase}"] = (
            0.0,
            measure(curve, second.curves[name]),
        )
    return figures
