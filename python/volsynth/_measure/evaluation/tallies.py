"""Figures that are kept tile by tile, so that their sampling error can be estimated."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from volsynth._core.types import Array

# A section is divided into this many tiles along each side.
TILES = 4


def mean_of_known(values: Iterable[float]) -> float:
    """The mean of the values that are not NaN, or NaN if there are none."""
    known = [value for value in values if math.isfinite(value)]
    return float(sum(known) / len(known)) if known else math.nan


@dataclass(frozen=True)
class Scatter:
    """How much a figure varies from one part of a material to another."""

    variance: float
    """The variance between parts, times their area in pixels. Divided by an area, it is the variance for that area."""
    freedom: int
    """The degrees of freedom of the estimate. With none, nothing is known."""

    @classmethod
    def between(cls, squares: Array, areas: Array) -> "Scatter":
        """The scatter of parts with these `areas`, whose squared gaps from the overall mean are `squares`."""
        freedom = len(areas) - 1
        return cls(float(squares @ areas) / freedom, freedom) if freedom > 0 else cls(0.0, 0)

    @classmethod
    def pooled(cls, parts: Iterable["Scatter"]) -> "Scatter":
        known = [part for part in parts if part.freedom and math.isfinite(part.variance)]
        freedom = sum(part.freedom for part in known)
        return cls(sum(part.variance * part.freedom for part in known) / (freedom or 1), freedom)


@dataclass(frozen=True)
class Tally:
    """A figure that is the ratio of two sums over pixels. Each array is (section, tile row, tile column)."""

    amounts: Array
    bases: Array
    areas: Array
    root: bool = False
    """Whether the figure is the square root of the ratio, as a standard deviation is."""

    @classmethod
    def of_parts(cls, whole: float, parts: Array, areas: Array) -> "Tally":
        """Tally a figure that is not a sum over pixels, from its value in a whole section and in a grid of its parts.

        The parts give the scatter alone: they are all shifted so that their mean is the whole's value.
        """
        known = np.isfinite(parts)
        if not known.any():
            parts, known = np.zeros(parts.shape), ~known
        bases = areas * known * math.isfinite(whole)
        moved = parts - np.average(parts[known], weights=areas[known]) + whole
        return cls((np.nan_to_num(moved) * bases)[None], bases[None], areas[None])

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        columns = zip(*((part.amounts, part.bases, part.areas) for part in parts), strict=True)
        amounts, bases, areas = map(np.concatenate, columns)
        return cls(amounts, bases, areas, parts[0].root)

    def value(self, rows: slice = slice(None), columns: slice = slice(None)) -> float:
        """The figure over all tiles, or over some rows and columns of them. NaN if there was nothing to measure."""
        base = float(self.bases[:, rows, columns].sum())
        ratio = float(self.amounts[:, rows, columns].sum()) / base if base > 0 else math.nan
        return math.sqrt(ratio) if self.root else ratio

    def gap_between_halves(self) -> float:
        """The mean of the gaps between the top and bottom halves and between the left and right."""
        middle = self.areas.shape[1] // 2
        first, second = slice(middle), slice(middle, None)
        gaps = [
            self.value(rows=first) - self.value(rows=second),
            self.value(columns=first) - self.value(columns=second),
        ]
        return mean_of_known(map(abs, gaps))

    def scatter(self, by_section: bool) -> Scatter:
        """The scatter between whole sections or between tiles, by the delta method for a ratio."""
        amounts, bases, areas = (
            one.sum((1, 2)) if by_section else one.ravel() for one in (self.amounts, self.bases, self.areas)
        )
        if bases.sum() <= 0:
            return Scatter(0.0, 0)
        ratio, filled = amounts.sum() / bases.sum(), areas > 0
        gaps = (amounts - ratio * bases)[filled] / (areas[filled] * bases.sum() / areas.sum())
        return Scatter.between((gaps / (2 * math.sqrt(ratio) or 1) if self.root else gaps) ** 2, areas[filled])


class Tiling:
    """Sums maps over the tiles of one section. Every tallied figure counts its pixels here."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        # Row t of each matrix marks the pixels of tile t along that axis, so two products sum a map.
        self._down, self._across = (
            (np.arange(length) * TILES // length == np.arange(TILES)[:, None]).astype(np.float32) for length in shape
        )
        self.areas = np.outer(self._down.sum(1), self._across.sum(1))[None].astype(np.float64)
        self._counts = {shape: self.areas}

    def sums(self, values: Array) -> Array:
        """Sum a map over each tile. One that is smaller than the section, as differences are, is taken as centred."""
        rows, columns = (
            slice((full - part) // 2, (full + part) // 2) for full, part in zip(self._shape, values.shape, strict=True)
        )
        return np.asarray(self._down[:, rows] @ values @ self._across[:, columns].T, np.float64)[None]

    def mean(self, values: Array, where: Array | None = None, *, times: float = 1.0, root: bool = False) -> Tally:
        """The mean of a map, over all its pixels or over those in `where`, multiplied by `times`."""
        if where is not None:
            return Tally(times * self.sums(values * where), self.sums(where), self.areas, root)
        if values.shape not in self._counts:
            self._counts[values.shape] = self.sums(np.ones(values.shape, np.float32))
        return Tally(times * self.sums(values), self._counts[values.shape], self.areas, root)
