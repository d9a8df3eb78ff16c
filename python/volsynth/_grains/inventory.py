"""What is known of a result's grains beyond their ids, and the array that carries it to `GrainTable`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from volsynth._core.types import Array
from .crystals import Crystals


@dataclass(frozen=True, eq=False)
class Inventory:
    """Row i belongs to id i + 1."""

    sizes: Array
    """The voxels of each grain, by which an array that has since been changed is recognised."""
    crystals: Crystals
    """The phases. With twins it also has the orientations, since those decide how the lamellae lie."""
    parents: Array | None = None
    """With twins: the id of the grain that each is a twin of, or 0."""
    families: Array | None = None
    """With twins: a number from 1 that all the parts of one grain share, as it was before it twinned."""

    def in_phases(self, names: Collection[str], ids: Array) -> Array:
        """True where the `ids` are of a phase with one of these names."""
        is_named = np.array([phase.name in names for phase in self.crystals.phases])
        return np.asarray(np.append(False, is_named[self.crystals.phase])[ids])


class GrainIds(np.ndarray[Any, Any]):
    """Grain ids with their `Inventory`. Whatever is computed from them is without it."""

    inventory: Inventory | None = None

    @classmethod
    def of(cls, ids: Array, inventory: Inventory | None) -> Array:
        if inventory is None:
            return ids
        carrier = ids.view(cls)
        carrier.inventory = inventory
        return carrier

    def __array_wrap__(self, array: Array, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return GrainIds.of, (np.asarray(self), self.inventory)

    def copy(self, order: Any = "C") -> Any:
        return GrainIds.of(np.asarray(self).copy(order), self.inventory)


def inventory_of(result: Any) -> Inventory | None:
    """That of an array or an `Image`, if it still describes the ids. `np.asarray` gives a view, which leads to it."""
    ids = source = result if isinstance(result, np.ndarray) else getattr(result, "data", None)
    while isinstance(ids, np.ndarray) and isinstance(source, np.ndarray):
        if source.__array_interface__ != ids.__array_interface__:
            break
        if isinstance(source, GrainIds) and (found := source.inventory):
            return found if np.array_equal(np.bincount(ids.ravel())[1:], found.sizes) else None
        source = source.base
    return None
