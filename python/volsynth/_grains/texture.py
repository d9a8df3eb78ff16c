"""Giving the grains of a volume the orientations of a measured map."""

from collections.abc import Sequence

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array
from . import mosaic
from .crystals import UNLIKE, Crystals, GrainMap, Phase

_BIN_DEGREES = 2.5
_BINS = round(UNLIKE / _BIN_DEGREES) + 1
# The table of angles between the measured grains grows as their square. This many hold any texture well.
_MOST_MEASURED = 1000
# Grains swap orientations only if their volumes are within the first ratio, so that each orientation keeps its volume.
# Few grains have few such partners, so the ratio widens until the histograms are within a total variation of `_CLOSE`.
_CLASS_RATIOS, _CLOSE = (1.5, 3.0, 10.0), 0.06
_ROUNDS = 200


class Texture:
    """The grains of one or more maps, with their areas and the histogram of the angles between neighbours."""

    def __init__(self, maps: Sequence[tuple[GrainMap, Array]]) -> None:
        """Each map comes with the quaternion that turns it into the volume's axes."""
        phases: dict[tuple[str, int], Phase] = {}
        parts, areas, pairs, lengths, start = [], [], [], [], 0
        for image, rotation in maps:
            assert image.crystals is not None
            own = image.crystals.turned(rotation)
            # Files number their phases as they like, so phases are told apart by name and symmetry.
            shared = [phases.setdefault((one.name, len(one.symmetries)), one) for one in own.phases]
            parts.append((np.array([list(phases.values()).index(one) for one in shared])[own.phase], own.orientations))
            ids = image.data if image.mask is None else image.data * image.mask
            touching, faces = mosaic.contacts(ids)
            areas.append(np.bincount(ids.ravel(), minlength=len(own) + 1)[1:])
            pairs.append(touching - 1 + start)
            lengths.append(faces)
            start += len(own)
        self._crystals = Crystals(tuple(phases.values()), *map(np.concatenate, zip(*parts, strict=True)))
        self._areas = np.concatenate(areas)
        self._histograms = self._count(self._crystals, np.concatenate(pairs), np.concatenate(lengths))

    def _bins(self, crystals: Crystals, first: Array, second: Array) -> Array:
        """Each pair of phases has bins of its own."""
        ends = crystals.phase[first], crystals.phase[second]
        kinds = np.minimum(*ends) * len(crystals.phases) + np.maximum(*ends)
        return np.asarray(kinds * _BINS + crystals.misorientations(first, second) // _BIN_DEGREES, np.uint32)

    def _count(self, crystals: Crystals, pairs: Array, faces: Array) -> Array:
        """The share of each bin as (bin, 2): among the pairs of neighbours, and of the boundary."""
        bins, size = self._bins(crystals, *pairs.T), len(crystals.phases) ** 2 * _BINS
        return np.stack([np.bincount(bins, weights, size) for weights in _shares(faces).T], 1).astype(np.float32)

    def assign(self, job: Job, volumes: Array, pairs: Array, faces: Array) -> Crystals:
        """A measured crystal for each grain. `pairs` are the rows of grains that touch, over so many `faces`.

        The grains are ranked by volume and the measured ones by area, and they are paired where their running shares
        meet. So each orientation gets the share of the volume that it has of the map, and a fine phase stays fine.
        Then grains of like size swap orientations until the neighbours' angles are as in the map.
        """
        rng = np.random.default_rng(job.key("texture"))
        order = np.lexsort((rng.random(len(volumes)), volumes))
        measured, areas = np.argsort(self._areas, kind="stable"), np.sort(self._areas).astype(float)
        if len(measured) > _MOST_MEASURED:
            picks = _at_shares(areas, (np.arange(_MOST_MEASURED) + 0.5) / _MOST_MEASURED)
            measured, areas = measured[picks], np.ones(_MOST_MEASURED)
        middles = (np.cumsum(volumes[order]) - rng.random(len(order)) * volumes[order]) / volumes.sum()
        used, choices = np.unique(measured[_at_shares(areas, middles)], return_inverse=True)
        crystals, choices = self._crystals.take(used), choices[np.argsort(order)].astype(np.uint32)
        table, upper = np.empty((len(used), len(used)), np.uint32), np.triu_indices(len(used))
        table[upper] = table.T[upper] = self._bins(crystals, *upper)
        for attempt, ratio in enumerate(_CLASS_RATIOS):
            classes = (np.log(volumes.max() / volumes) / np.log(ratio)).astype(np.uint32)
            if attempt:
                # Between grains of unlike size, a swap of phases would change their fractions.
                classes = (classes * len(crystals.phases) + crystals.phase[choices]).astype(np.uint32)
            order = np.argsort(classes, kind="stable")
            neighbours = np.argsort(order).astype(np.uint32)[pairs], _shares(faces), table, self._histograms
            choices[order] = _kernels.swap_orientations(
                job.workers,
                choices[order].astype(np.uint32),
                classes[order],
                *neighbours,
                _ROUNDS,
                job.key("swaps", attempt),
            )
            if self.distance(crystals.take(choices), pairs, faces) < _CLOSE:
                break
        return crystals.take(choices)

    def distance(self, crystals: Crystals, pairs: Array, faces: Array) -> float:
        """The total variation from the map's histogram, by pairs or by boundary, whichever is larger."""
        return float(np.abs(self._count(crystals, pairs, faces) - self._histograms).sum(0).max() / 2)


def _shares(faces: Array) -> Array:
    """What each pair of neighbours adds to the two histograms."""
    return np.stack([np.ones(len(faces)) / max(len(faces), 1), faces / max(faces.sum(), 1)], 1).astype(np.float32)


def _at_shares(amounts: Array, shares: Array) -> Array:
    """The index at which the running sum of `amounts` passes each share of their total."""
    return np.asarray(np.searchsorted(np.cumsum(amounts), shares * amounts.sum(), "right").clip(max=len(amounts) - 1))
