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
# The misorientation table grows as the square of the number of measured grains. This many represent any texture well.
_MOST_MEASURED = 1000
# Grains swap orientations only if their volumes are within the first ratio, so that each orientation keeps its volume.
# With few grains such partners are rare, so the ratio widens until the histograms' total variation is under `_CLOSE`.
_CLASS_RATIOS, _CLOSE = (1.5, 3.0, 10.0), 0.06
_ROUNDS = 200


class Texture:
    """The grains of one or more EBSD maps, with their areas and the histogram of misorientations between neighbours."""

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
        """The misorientation bin of each pair of grains. Each pair of phases has its own set of bins."""
        ends = crystals.phase[first], crystals.phase[second]
        kinds = np.minimum(*ends) * len(crystals.phases) + np.maximum(*ends)
        return np.asarray(kinds * _BINS + crystals.misorientations(first, second) // _BIN_DEGREES, np.uint32)

    def _count(self, crystals: Crystals, pairs: Array, faces: Array) -> Array:
        """The misorientation histograms as (bin, 2): by number of neighbouring pairs, and by amount of boundary."""
        bins, size = self._bins(crystals, *pairs.T), len(crystals.phases) ** 2 * _BINS
        return np.stack([np.bincount(bins, weights, size) for weights in _shares(faces).T], 1).astype(np.float32)

    def assign(self, job: Job, volumes: Array, pairs: Array, faces: Array) -> Crystals:
        """Give each grain a measured crystal. `pairs` lists the grains that touch, and `faces` their contact areas.

        The grains are ranked by volume and the measured ones by area, and paired at equal cumulative fractions. So
        each orientation's volume fraction is its area fraction in the map, and a fine-grained phase stays fine.
        Then grains of similar size swap orientations until the misorientations between neighbours match the map's.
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
            key = job.key("swaps", attempt)
            choices[order] = _kernels.swap_orientations(
                job.workers, choices[order].astype(np.uint32), classes[order], *neighbours, _ROUNDS, key
            )
            if self.distance(crystals.take(choices), pairs, faces) < _CLOSE:
                break
        return crystals.take(choices)

    def distance(self, crystals: Crystals, pairs: Array, faces: Array) -> float:
        """The total variation distance from the map's histogram, by pairs or by boundary area, whichever is larger."""
        return float(np.abs(self._count(crystals, pairs, faces) - self._histograms).sum(0).max() / 2)


def _shares(faces: Array) -> Array:
    """What each pair of neighbours adds to the two histograms."""
    return np.stack([np.ones(len(faces)) / max(len(faces), 1), faces / max(faces.sum(), 1)], 1).astype(np.float32)


def _at_shares(amounts: Array, shares: Array) -> Array:
    """The index at which the running sum of `amounts` passes each share of their total."""
    return np.asarray(np.searchsorted(np.cumsum(amounts), shares * amounts.sum(), "right").clip(max=len(amounts) - 1))
