"""Segmented exemplars: labels become smooth fields for synthesis, and labels again after it.

A voxel goes to the phase whose channel, plus a bias, is largest there. The biases are fitted so that each phase gets
its fraction. Voxels on the interfaces are then flipped until small patterns are as common as in the exemplar.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.messages import note
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import Exemplar
from volsynth._exemplar.outlines import find_outlines
from volsynth._exemplar.phases import as_fractions, fit_biases, label, signed_distance
from volsynth._exemplar.picture import Picture, all_pixels
from ..fields.grid import as_field, field_shape
from ..options import SynthesisOptions
from .base import Block, BlockwiseEncoding, KnownVoxels, Needs
from .depth import encode_under, to_depth, typical_depth
from .patterns import FIXED, REACH, UNCOUNTED, count_patterns, match_patterns, restore_profile

# These constants were set by hand on the known volumes.
# The share of a field's range that the step across an interface takes, when the rest is given to depth.
_EDGE_SHARE = 0.4
# Two touching bodies are cut apart if their neck is under `_NECK` of the smaller one's peak in the field, and that
# peak is over `_LEAST_PEAK` working values. A lower peak is only a bump on its neighbour, and must not be cut off.
_NECK, _LEAST_PEAK = 0.9, 8.0
# The noise that chooses where interfaces move is blurred by `_PATCH_SIGMA` pixels, and stays under half a pixel deep.
_PATCH_SIGMA, _PATCH_NOISE = 4, 0.45
# `_SURVEYED_VOXELS` give each phase's fraction to 0.0003. Fitting the biases is slower, so it uses `_FITTED_VOXELS`.
_SURVEYED_VOXELS, _FITTED_VOXELS = 2_000_000, 200_000


class Phases(BlockwiseEncoding):
    makes_labels = True
    decoding_share, known_bytes_per_voxel = 0.5, 50
    # The outermost `REACH` voxels of a window are fixed. The other five may change, so that the block's own
    # voxels have neighbours as rough as themselves.
    halo = 8

    def __init__(
        self, exemplar: Exemplar, needs: Needs, workers: _kernels.Workers, values: Array, options: SynthesisOptions
    ) -> None:
        """`values` holds each phase's value in the exemplar, as (phase, channel).

        The exemplar's patterns are those of level layers, so a result with an orientation gets only the fractions.
        """
        fractions, curved, self._graded = options.fractions, options.orientation is not None, options.graded
        self._needs, self.values, self._count = needs, values, len(values)
        labels = [picture.map(lambda pixels: label(pixels, values)[None]) for picture in exemplar.pictures]
        self.fractions = np.bincount(all_pixels(labels)[0]) / sum(picture.area for picture in labels)
        self._asked = None if fractions is None else as_fractions(fractions, values)
        # The bodies are judged as they were given, because moving their interfaces may pierce thin walls.
        self.labels = tuple(labels)
        if needs.depth and not curved:
            found = {phase: find_outlines(labels, phase).separateness for phase in range(self._count)}
            self.separate = {phase: clarity for phase, clarity in found.items() if clarity}
        if self._asked:
            self.fractions = np.divide(self._asked, sum(self._asked))
            # Otherwise the exemplar's patterns would pull the result toward the exemplar's fractions.
            labels = [_move_interfaces(picture, self.fractions) for picture in labels]
        # One channel for each phase, so that none lies between two others. Two phases need only the second's.
        self._tracked = range(self._count) if self._count > 2 else range(1, 2)
        distances = [picture.map(lambda pixels: self._distances(pixels[0])) for picture in labels]
        # All channels share one scale, or their values could not be compared to find a voxel's phase.
        self._depth = max(
            typical_depth(np.maximum(one, 0) if self._count > 2 else one) for one in all_pixels(distances)
        )
        self.pictures = tuple(picture.map(self._to_fields) for picture in distances)
        self._patterns = [] if curved else count_patterns(workers, exemplar, labels, self._count)

    def _distances(self, labels: Array) -> Floats:
        return np.stack([signed_distance(labels == phase) for phase in self._tracked])

    def _to_fields(self, distances: Floats) -> Floats:
        return to_depth(distances, self._depth, _EDGE_SHARE if self._needs.depth else 1)

    def with_network(self, phase: int | None) -> Self:
        settled = copy.copy(self)
        settled.separate = {other: clarity for other, clarity in self.separate.items() if other != phase}
        for other in settled.separate:
            note(f"label {self.values[other].squeeze()} shows as separate bodies in the sections, and is kept so")
        if settled.separate:
            # A block must see the middle of a body in its neighbour, to put the wall where the neighbour does.
            settled.halo += min(math.ceil(2 * self._depth), 24)
        return settled

    def _keep_apart(
        self, job: Job, field: Floats, biases: Array, labels: Array, flags: Array, wraps: Sequence[bool]
    ) -> None:
        """Put walls between the bodies of each separate phase, and fix them so that no pattern breaks through.

        The less clearly the sections show separate bodies, the narrower are the necks that are cut.
        """
        for phase, clarity in self.separate.items():
            others = [other for other in range(self._count) if other != phase]
            if self._count == 2:
                heights = (field[0] + np.float32(biases[1] - biases[0])) * (1 if phase else -1)
            else:
                heights = field[others[0]] + np.float32(biases[others[0]])
                for other in others[1:]:
                    np.maximum(heights, field[other] + np.float32(biases[other]), out=heights)
                heights = (field[phase] + np.float32(biases[phase]) - heights) / 2
            walls = _kernels.find_walls(job.workers, heights, wraps, _LEAST_PEAK, clarity * _NECK) & (
                flags & FIXED == 0
            )
            del heights
            cut = walls & (labels == phase)
            rivals = field[:, cut][others] + biases[others, None] if self._count > 2 else np.zeros((1, cut.sum()))
            labels[cut] = np.take(others, rivals.argmax(0))
            flags[walls] |= FIXED

    def record(self) -> dict[str, Any]:
        return {"segmented": True, "fractions": self._asked}

    def encode_known(self, values: Array, mask: Array) -> Floats:
        labels = label(values, self.values)
        if (labels[mask] == 255).any():
            stray = values[:, mask & (labels == 255)][:, 0].squeeze()
            raise ValueError(f"known holds {stray}, which is not a label of the exemplar")
        return encode_under(mask, labels, lambda filled: self._to_fields(self._distances(filled)))

    def decode(self, job: Job, field: Floats, shape: Shape, known: KnownVoxels | None) -> Array:
        corner = tuple(map(slice, field_shape(shape)))
        flags = np.full(field.shape[1:], UNCOUNTED, np.uint8)
        flags[corner] = 0
        wanted, free = self.fractions * np.prod(shape), None
        if known is not None:
            # The free voxels make up what the known ones leave of each phase.
            mask = as_field(known[1])
            fixed, free = as_field(label(known[0], self.values))[mask], ~mask
            flags[corner][mask] = FIXED
            wanted = np.maximum(wanted - np.bincount(fixed, minlength=self._count), 1e-9)
        biases = fit_biases(_sample_voxels(field[:, *corner], free), wanted / wanted.sum())
        labels = _strongest(job.workers, field, biases)
        if known is not None:
            labels[corner][mask] = fixed
        before = labels[corner].copy() if self._graded else None
        self._keep_apart(job, field, biases, labels, flags, [length > 1 for length in labels.shape])
        match_patterns(job, labels, flags, self._patterns, self.fractions)
        if before is not None:
            restore_profile(labels[corner], before, flags[corner], self.fractions, axis=0 if len(shape) == 2 else 2)
        return self._to_values(labels[corner], shape)

    def identity(self) -> Array:
        return self.values

    def table_bytes(self) -> int:
        """The memory of the pattern matcher, which keeps counts and slopes beside each pattern's wanted share."""
        return 8 * sum(shares.nbytes for _, shares in self._patterns)

    def survey(self, workers: _kernels.Workers, field: Floats, share: float) -> Array:
        """A random sample of the block's voxels."""
        return _sample_voxels(field, None, math.ceil(share * _SURVEYED_VOXELS))

    def fit(self, workers: _kernels.Workers, surveys: Iterable[Array]) -> Array:
        """Two rows: each phase's bias, and the fraction of it that is still missing with that bias."""
        scores = np.hstack(list(surveys))
        biases = fit_biases(_sample_voxels(scores, None), self.fractions)
        found = self._measure_fractions(_strongest(workers, scores[:, None, None], biases))
        return np.stack([biases, self.fractions - found])

    def label_block(self, job: Job, field: Floats, fitted: Array, block: Block) -> Array:
        """A block keeps its own fractions, which vary as a real material's do, plus what the whole volume lacks."""
        biases, missing = fitted
        labels = _strongest(job.workers, field, biases)
        fractions = np.maximum(self._measure_fractions(labels[block.counted]) + missing, 1e-12)
        np.copyto(labels, block.labels, where=block.finished)
        flags = np.full(labels.shape, FIXED | UNCOUNTED, np.uint8)
        flags[tuple(slice(None) if wraps else slice(REACH, -REACH) for wraps in block.wraps)] = UNCOUNTED
        flags[block.finished], flags[block.counted] = FIXED | UNCOUNTED, 0
        self._keep_apart(job, field, biases, labels, flags, block.wraps)
        del field
        match_patterns(job, labels, flags, self._patterns, fractions / fractions.sum(), block.wraps)
        return labels

    def look_up(self, workers: _kernels.Workers, part: Array, shape: Shape, fitted: Array) -> Array:
        return self._to_values(part[0], shape)

    def _measure_fractions(self, labels: Array) -> Array:
        return np.array([np.count_nonzero(labels == phase) for phase in range(self._count)]) / max(labels.size, 1)

    def _to_values(self, labels: Array, shape: Shape) -> Array:
        """From phase numbers in field order to (*shape, channel) in the exemplar's values."""
        result = np.empty((*shape, self.values.shape[1]), self.values.dtype)
        for channel, values in enumerate(self.values.T):
            as_field(result[..., channel])[...] = values[labels]
        return result


def _strongest(workers: _kernels.Workers, field: Floats, biases: Array) -> Array:
    labels = np.empty(field.shape[1:], np.uint8)
    _kernels.strongest(workers, field, biases.tolist(), labels)
    return labels


def _sample_voxels(field: Floats, where: Array | None, most: int = _FITTED_VOXELS) -> Floats:
    """The (channel, voxel) values of the voxels under `where`; of over `most`, a random sample."""
    count = field[0].size if where is None else np.count_nonzero(where)
    picks = np.arange(count) if count <= most else np.sort(np.random.default_rng(0).integers(count, size=most))
    places = np.unravel_index(picks if where is None else np.flatnonzero(where)[picks], field.shape[1:])
    return np.stack([channel[places] for channel in field])


def _move_interfaces(labels: Picture, fractions: Array) -> Picture:
    """Grow or shrink the phases of a picture of labels until they have `fractions`.

    Where only part of a layer of pixels must change, smooth noise chooses it in patches. Choosing by curvature
    would polish the interface, and choosing pixel by pixel would roughen it.
    """
    white = labels.with_pixels(np.random.default_rng(0).standard_normal((len(fractions), labels.area)))
    noise = white.map(lambda pixels: ndimage.gaussian_filter(pixels, _PATCH_SIGMA, axes=(1, 2))).pixels()
    depths = labels.map(lambda pixels: np.stack([signed_distance(pixels[0] == k) for k in range(len(fractions))]))
    scores = depths.pixels() + _PATCH_NOISE * np.tanh(noise / noise.std())
    biases = fit_biases(_sample_voxels(scores, None), fractions)
    return labels.with_pixels((scores + biases[:, None]).argmax(0).astype(np.uint8)[None])
