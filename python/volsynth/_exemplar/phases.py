"""Segmented exemplars: labels become smooth fields for synthesis, and labels again after it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .. import _kernels
from .._base.checks import real
from .._base.job import Job
from .._base.resample import MOST_DETECTED_PHASES, distinct_values
from .._base.types import Array, Floats, Shape
from .._fields.grid import PLANES, as_field, field_shape
from .._fields.pyramids import sample_tiles
from .tones import TOP

MOST_PHASES = 16
# Wider fields join pores that a section shows apart; narrower ones cut throats.
_WIDTH = 1.5
_SWEEPS = 8
# The flags of `PatternMatcher`.
FIXED, UNCOUNTED = 1, 2

# For each plane, its field axes and the share of each pattern in its picture.
Patterns = list[tuple[Shape, Floats]]


def find_phases(pictures: Sequence[Array], segmented: bool | None) -> Array | None:
    """The (phase, channel) values of (channel, ...) pictures in ascending order; None for grey levels."""
    if segmented is False:
        return None
    most = MOST_PHASES if segmented else MOST_DETECTED_PHASES
    pixels = np.concatenate([picture.reshape(len(picture), -1).T for picture in pictures])
    colour = pixels.shape[1] > 1
    values = distinct_values(pixels if colour else pixels[:, 0], colour, most)
    if values is None and segmented:
        raise ValueError(f"the exemplar has over {most} values, so it is not segmented; threshold it first")
    return values if values is None else values.reshape(len(values), -1)


def label(picture: Array, values: Array) -> Array:
    """Each pixel's place among `values`, or 255 if it is none of them."""
    labels = np.full(picture.shape[1:], 255, np.uint8)
    for index, value in enumerate(values):
        labels[(np.moveaxis(picture, 0, -1) == value).all(-1)] = index
    return labels


def signed_distance(inside: Array, stack: bool = False) -> Floats:
    """From the interface, positive inside. A `stack` is one of separate sections."""
    if stack and inside.ndim == 3:
        return np.stack([signed_distance(section) for section in inside])
    if inside.all() or not inside.any():
        return np.full(inside.shape, 50 if inside.any() else -50, np.float32)
    depth = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    return np.asarray(depth - np.sign(depth) / 2, np.float32)


def smooth_fields(labels: Array, count: int, stack: bool = False) -> Floats:
    """One channel for each phase, so that none lies between two others; with two phases, the second's."""
    phases = range(count) if count > 2 else [1]
    return np.stack([TOP / 2 * (1 + np.tanh(signed_distance(labels == phase, stack) / _WIDTH)) for phase in phases])


class Phases:
    def __init__(self, values: Array, pictures: Sequence[Array], fractions: Any) -> None:
        self.values, self.count = values, len(values)
        labels = [label(picture, values) for picture in pictures]
        self.fractions = np.bincount(np.concatenate([one.ravel() for one in labels])) / sum(one.size for one in labels)
        self.asked = None if fractions is None else _as_fractions(fractions, values)
        if self.asked:
            self.fractions = np.divide(self.asked, sum(self.asked))
            # Otherwise the exemplar's patterns would pull toward its own fractions.
            labels = [_move_interfaces(one, self.fractions) for one in labels]
        self._labels = {id(picture): one for picture, one in zip(pictures, labels, strict=True)}

    def encode(self, picture: Array) -> Floats:
        return smooth_fields(self._labels[id(picture)], self.count, stack=True)

    def encode_known(self, values: Array, mask: Array) -> Floats:
        labels = label(values, self.values)
        if (labels[mask] == 255).any():
            stray = values[:, mask & (labels == 255)][:, 0].squeeze()
            raise ValueError(f"known holds {stray}, which is not a label of the exemplar")
        # Unknown voxels copy the nearest known one, so that the edge of the mask is no interface.
        box = ndimage.find_objects(mask.astype(np.uint8))[0]
        nearest = ndimage.distance_transform_edt(~mask[box], return_distances=False, return_indices=True)
        fields = smooth_fields(labels[box][tuple(nearest)], self.count)
        encoded = np.zeros((len(fields), *mask.shape), np.float32)
        encoded[:, *box] = fields
        return encoded

    def patterns(self, workers: _kernels.Workers, pictures: Mapping[str, Array], symmetries: int) -> Patterns:
        views: Patterns = []
        for name, picture in pictures.items():
            image = PLANES[name].orient(self._labels[id(picture)])
            tiles = sample_tiles(image[None], 256, 1 << 19)[:, 0]
            flips = [tiles, tiles[:, ::-1], tiles[:, :, ::-1], tiles[:, ::-1, ::-1]]
            images = [
                tile for turned in (flips + [one.swapaxes(1, 2) for one in flips])[:symmetries] for tile in turned
            ]
            counts = np.sum([_kernels.count_patterns(workers, one, self.count) for one in images], axis=0)
            views.append((PLANES[name].axes, (counts / counts[-(self.count**4) :].sum()).astype(np.float32)))
        return views

    def decode(
        self,
        job: Job,
        field: Floats,
        shape: Shape,
        patterns: Patterns,
        known: tuple[Array, Array] | None,
    ) -> Array:
        """The corner `shape` of the field as (*shape, channel) labels. `known` is (values, mask) of that shape."""
        corner = tuple(map(slice, field_shape(shape)))
        labels = np.empty(field.shape[1:], np.uint8)
        flags = np.full(labels.shape, UNCOUNTED, np.uint8)
        flags[corner] = 0
        wanted, free = self.fractions * np.prod(shape), None
        if known is not None:
            mask = as_field(known[1])
            fixed, free = as_field(label(known[0], self.values))[mask], ~mask
            flags[corner][mask] = FIXED
            wanted = np.maximum(wanted - np.bincount(fixed, minlength=self.count), 1e-9)
        scores = sample_voxels(field[:, *corner], free)
        _kernels.strongest(job.workers, field, fit_biases(scores, wanted / wanted.sum()).tolist(), labels)
        if known is not None:
            labels[corner][mask] = fixed
        match_patterns(job, labels, flags, patterns, self.fractions)
        return self.look_up(labels[corner], shape)

    def look_up(self, labels: Array, shape: Shape) -> Array:
        """Labels in field order as (*shape, channel) in the exemplar's values."""
        result = np.empty((*shape, self.values.shape[1]), self.values.dtype)
        for channel, values in enumerate(self.values.T):
            as_field(result[..., channel])[...] = values[labels]
        return result


def match_patterns(
    job: Job, labels: Array, flags: Array, patterns: Patterns, fractions: Array, wraps: Sequence[bool] = (True,) * 3
) -> None:
    """Roughen `labels` in place: the smooth fields alone lose a fifth of the interface."""
    matcher = _kernels.PatternMatcher(job.workers, labels, flags, patterns, fractions.tolist(), wraps)
    for sweep in range(_SWEEPS):
        matcher.sweep(job.workers, labels, flags, job.key("patterns", sweep))
        job.report((sweep + 1) / _SWEEPS, "patterns", patterns=matcher.distance())


def _as_fractions(fractions: Any, values: Array) -> list[float]:
    labels = ", ".join(str(value.squeeze()) for value in values)
    if not np.iterable(fractions) or isinstance(fractions, str | Mapping) or len(list(fractions)) != len(values):
        raise ValueError(f"fractions={fractions!r} must be {len(values)} numbers, one for each of the labels {labels}")
    shares = np.array([real("fractions", share, 0, 1) for share in fractions])
    if abs(shares.sum() - 1) > 0.0011 or shares.min() == 0:
        raise ValueError(f"fractions={fractions!r} must be positive and sum to 1; they sum to {shares.sum():.4g}")
    return list(shares.tolist())


def sample_voxels(field: Floats, where: Array | None, most: int = 200_000) -> Floats:
    """(channel, voxel) values of all the voxels, or of a random sample."""
    count = field[0].size if where is None else np.count_nonzero(where)
    picks = np.arange(count) if count <= most else np.sort(np.random.default_rng(0).integers(count, size=most))
    places = np.unravel_index(picks if where is None else np.flatnonzero(where)[picks], field.shape[1:])
    return np.stack([channel[places] for channel in field])


def fit_biases(scores: Array, fractions: Array) -> Array:
    """What to add to each phase's score so that it is the largest in its share of the voxels."""
    if len(scores) == 1:
        scores = np.vstack([np.zeros_like(scores), scores])
    biases = np.zeros(len(scores), np.float32)
    for _ in range(40):
        found = np.bincount((scores + biases[:, None]).argmax(0), minlength=len(scores)) / scores.shape[1]
        if np.abs(found - fractions).max() < 2e-4:
            break
        for phase, fraction in enumerate(fractions):
            rivals = np.delete(scores + biases[:, None], phase, axis=0).max(0)
            biases[phase] = np.quantile(rivals - scores[phase], fraction)
    return biases


def _move_interfaces(labels: Array, fractions: Array) -> Array:
    """The picture with its phases grown or shrunk to `fractions`.

    Less than a whole layer of pixels moves in patches, chosen by smooth noise. Choosing by curvature
    would polish the interface, and pixel by pixel would roughen it.
    """
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((len(fractions), *labels.shape)), 4, axes=(-2, -1)
    )
    scores = np.stack([signed_distance(labels == phase, True) for phase in range(len(fractions))])
    scores = scores + 0.45 * np.tanh(noise / noise.std())
    biases = fit_biases(sample_voxels(scores, None), fractions)
    return np.asarray((scores.T + biases).T.argmax(0), np.uint8)
