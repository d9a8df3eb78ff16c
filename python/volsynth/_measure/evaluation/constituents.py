"""Judging what a polycrystal is made of: its pores, its phases, its twins, and its largest grain."""

from collections.abc import Sequence

import numpy as np

from volsynth._core.types import Array
from volsynth._grains import mosaic
from volsynth._grains.census import Census
from volsynth._grains.inventory import Inventory
from volsynth._grains.makeup import PORES, Makeup, material
from volsynth._grains.twins import twinned
from volsynth._present.table import Table, marked
from .verdict import Finding

# A fraction is off if it differs from the exemplar's by `_RELATIVE` of that, and by `_ABSOLUTE`.
_RELATIVE, _ABSOLUTE = 0.3, 0.002
# A grain swallows a volume if it has over half, or over a third and `_OUTSIZE` times the share of the map's largest.
_OUTSIZE = 3
_TWINS = "twins' share of the boundary"


class Constituents:
    def __init__(self, makeup: Makeup, ids: Array, census: Census, inventory: Inventory | None) -> None:
        """`ids` has its pores as 0. The `inventory` is by id, and the `census` by connected piece."""
        self._makeup, self._largest = makeup, float(census.sizes.max() / ids.size)
        self.figures: dict[str, tuple[float, float]] = {}
        """Each share in the exemplar and in the result. The latter is NaN if the result does not tell it."""
        for one in (one for one in range(len(makeup.fractions)) if one != makeup.main):
            share = np.mean(ids == 0) if one == PORES else _share(makeup.name(one), inventory, ids)
            if makeup.fractions[one] > _ABSOLUTE or (one == PORES and share > 0):
                self.figures[f"fraction of {makeup.name(one)}"] = float(makeup.fractions[one]), float(share)
        if makeup.twins.planes:
            self.figures[_TWINS] = makeup.twins.share, _twin_share(makeup, ids, inventory)

    def _is_off(self, name: str) -> bool:
        wanted, found = self.figures[name]
        # `GrainTable` can give any ids the phases of an EBSD map, but not those of a picture.
        return (
            not self._makeup.measured if np.isnan(found) else abs(found - wanted) > max(_RELATIVE * wanted, _ABSOLUTE)
        )

    def findings(self, views: Sequence[str], is_doubtful: bool) -> list[Finding]:
        found = []
        maps = [np.bincount(material(one).ravel())[1:] for one in self._makeup.matrices]
        own = max(areas.max(initial=0) for areas in maps) / sum(areas.sum() for areas in maps)
        if self._largest > min(0.5, max(1 / 3, _OUTSIZE * own)):
            advice = "checking the traced map in the report, or downscaling so that more grains fit"
            found.append(("largest_grain", f"one grain fills {self._largest:.0%} of the result", advice))
        for name in filter(self._is_off, self.figures):
            wanted, share = self.figures[name]
            text = (
                f"the {name} is {'not known' if np.isnan(share) else f'{share:.3f}'}, and {wanted:.3f} in the exemplar"
            )
            advice = "method optimize and a larger result, with its .csv beside it"
            found.append(("twins" if name == _TWINS else "constituents", text, advice))
        if is_doubtful:
            text = "the exemplar's grains were hard to trace, so the map that the result is held to may be wrong"
            found.append(("tracing", text, "comparing the traced map in the report with the picture, or giving ids"))
        return [Finding(measure, tuple(views), text, advice) for measure, text, advice in found]

    def tables(self) -> list[Table]:
        rows = [
            [name, f"{wanted:.3f}", marked("not known" if np.isnan(found) else f"{found:.3f}", self._is_off(name))]
            for name, (wanted, found) in self.figures.items()
        ]
        return [Table(["", "exemplar", "result"], rows)] if rows else []


def _share(name: str, inventory: Inventory | None, ids: Array) -> float:
    return np.nan if inventory is None else float(inventory.in_phases([name], ids).mean())


def _twin_share(makeup: Makeup, ids: Array, inventory: Inventory | None) -> float:
    """Among the boundaries between grains. Those of particles do not count, as they do not in the exemplar."""
    if inventory is None or not inventory.crystals.measured:
        return np.nan
    crystals = inventory.crystals.among(makeup.phases)
    pairs, faces = mosaic.contacts(ids)
    counted = ~np.isin(crystals.phase[pairs - 1] + 1, makeup.dispersed).any(1)
    are_twins = twinned(crystals, pairs - 1, makeup.twins.planes)
    return float(faces[are_twins & counted].sum() / max(faces[counted].sum(), 1))
