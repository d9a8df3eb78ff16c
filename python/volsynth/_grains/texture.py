"""Giving the grains of a volume the orientations of a measured map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array
from .crystals import UNLIKE, Crystals, GrainMap, about, product
from .makeup import joined_crystals, material, shared_phases

# For each plane, the turn that takes a map's x and y on to the axes along which the plane's rows and columns run.
_FRAMES = {"xy": about(0, 0), "xz": about(0, 90), "yz": product(about(2, 90), about(0, 90))}
_BIN_DEGREES = 2.5
_BINS = round(UNLIKE / _BIN_DEGREES) + 1
# The misorientation table grows as the square of the number of measured grains. This many represent any texture well.
_MOST_MEASURED = 1000
# Grains swap orientations only if their volumes are within the first ratio, so that each orientation keeps its volume.
# With few grains such partners are rare, so the ratio widens until the histograms' total variation is under `_CLOSE`.
_CLASS_RATIOS, _CLOSE = (1.5, 3.0, 10.0), 0.06
_ROUNDS = 200


def frame_of(plane: str, symmetry: str | None) -> Array:
    """The turn of a map into the result's axes. An isotropic map may lie in any plane, so it stays in xy."""
    return _FRAMES["xy" if plane == "image" or symmetry == "isotropic" else plane]


class Texture:
    """The grains of one or more EBSD maps, with their areas and the histogram of misorientations between neighbours."""

    def __init__(self, maps: Sequence[tuple[GrainMap, Array]]) -> None:
        """Each map comes with the quaternion that turns it into the volume's axes."""
        turned = [replace(one, crystals=one.crystals.turned(rotation)) for one, rotation in maps if one.crystals]
        shared = shared_phases(turned)
        self.crystals, pairs, faces = joined_crystals(shared)
        areas = (np.bincount(material(one).ravel(), minlength=len(one.crystals or ()) + 1)[1:] for one in shared)
        self._areas = np.concatenate(list(areas))
        self._histograms = self._count(self.crystals, pairs, faces)

    def _bins(self, crystals: Crystals, first: Array, second: Array) -> Array:
        """The misorientation bin of each pair of grains. Each pair of phases has its own set of bins."""
        ends = crystals.phase[first], crystals.phase[second]
        kinds = np.minimum(*ends) * len(crystals.phases) + np.maximum(*ends)
        return np.asarray(kinds * _BINS + crystals.misorientations(first, second) // _BIN_DEGREES, np.uint32)

    def _count(self, crystals: Crystals, pairs: Array, faces: Array) -> Array:
        """The misorientation histograms as (bin, 2): by number of neighbouring pairs, and by amount of boundary."""
        bins, size = self._bins(crystals, *pairs.T), len(crystals.phases) ** 2 * _BINS
        return np.stack([np.bincount(bins, weights, size) for weights in _shares(faces).T], 1).astype(np.float32)

    def assign(self, job: Job, volumes: Array, pairs: Array, faces: Array, phase: Array | None = None) -> Array:
        """For each grain, a row of `crystals`, which is of its `phase` if that is given.

        `pairs` lists the grains that touch, and `faces` their contact areas.

        The grains are ranked by volume and the measured ones by area, and paired at equal cumulative fractions. So
        each orientation's volume fraction is its area fraction in the map, and a fine-grained phase stays fine.
        Then grains of similar size swap orientations until the misorientations between neighbours match the map's.
        """
        rng = np.random.default_rng(job.key("texture"))
        rows = np.empty(len(volumes), np.intp)
        for number in [None] if phase is None else np.unique(phase).tolist():
            own = slice(None) if phase is None else phase == number
            areas = self._areas * (number is None or self.crystals.phase == number)
            rows[own] = _paired_by_size(volumes[own], areas, rng)
        used, choices = np.unique(rows, return_inverse=True)
        crystals, choices = self.crystals.take(used), choices.astype(np.uint32)
        table, upper = np.empty((len(used), len(used)), np.uint32), np.triu_indices(len(used))
        table[upper] = table.T[upper] = self._bins(crystals, *upper)
        for attempt, ratio in enumerate(_CLASS_RATIOS):
            classes = (np.log(volumes.max() / volumes) / np.log(ratio)).astype(np.uint32)
            if attempt or phase is not None:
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
        return np.asarray(used[choices])

    def distance(self, crystals: Crystals, pairs: Array, faces: Array) -> float:
        """The total variation distance from the map's histogram, by pairs or by boundary area, whichever is larger."""
        return float(np.abs(self._count(crystals, pairs, faces) - self._histograms).sum(0).max() / 2)


def _paired_by_size(volumes: Array, areas: Array, rng: np.random.Generator) -> Array:
    order = np.lexsort((rng.random(len(volumes)), volumes))
    measured, areas = np.argsort(areas, kind="stable"), np.sort(areas).astype(float)
    if len(measured) > _MOST_MEASURED:
        picks = _at_shares(areas, (np.arange(_MOST_MEASURED) + 0.5) / _MOST_MEASURED)
        measured, areas = measured[picks], np.ones(_MOST_MEASURED)
    middles = (np.cumsum(volumes[order]) - rng.random(len(order)) * volumes[order]) / volumes.sum()
    return np.asarray(measured[_at_shares(areas, middles)][np.argsort(order)])


def _shares(faces: Array) -> Array:
    """What each pair of neighbours adds to the two histograms."""
    return np.stack([np.ones(len(faces)) / max(len(faces), 1), faces / max(faces.sum(), 1)], 1).astype(np.float32)


def _at_shares(amounts: Array, shares: Array) -> Array:
    """The index at which the running sum of `amounts` passes each share of their total."""
    return np.asarray(np.searchsorted(np.cumsum(amounts), shares * amounts.sum(), "right").clip(max=len(amounts) - 1))
