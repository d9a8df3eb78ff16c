"""Splitting a synthesized field of distances from the grain boundaries into grains, by a watershed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from . import mosaic, profiles

# The field's noise would fray the boundaries, so it is blurred by this share of the mean intercept, within limits.
_BLUR, _BLUR_LIMITS = 0.055, (0.7, 3.0)
# This working value is added to each peak's height when merges are ranked, so that all lower peaks count about alike.
_LOW_PEAK = 5.0
# Each plane is measured in about this many pixels.
_MEASURED_PIXELS = 1 << 17
# The fit aims at this multiple of the exemplar's profile density, to make up for two losses. Flattening pulls the
# corners of grains out of the sections, and a rough map has small grains whose profiles are too small to count.
_SURPLUS = 1.03
# Flattening moves a grain's face by at most this share of the mean intercept, or by two voxels if that is more.
_MOST_FLATTENING = 0.25
# Boundaries that are less wavy than this, in pixels, are straight but for the pixels' own steps.
_STRAIGHT = 0.27
# A face is not flattened if it folds back over more than a quarter of its area, since it then has no mean plane.
_LEAST_FLATNESS = 0.5
# These weigh a voxel itself, and its face, edge and corner neighbours, in the majority filter that smooths grains.
_VOTES = (7.0, 1.0, 0.8, 0.6)
# Boundaries are flattened only if their waviness exceeds the targets' by more than this fraction.
_TOLERANCE = 0.06
# Boundaries may be roughened until they are this many times as wavy as the targets'.
_MOST_WAVINESS = 1.25


@dataclass(frozen=True)
class Target:
    """What the sections in some planes should show."""

    normals: tuple[int, ...]
    """The field axes that are normal to those planes."""
    density: float
    """Profiles per pixel."""
    boundary: float
    """The number of boundaries that a test line meets per pixel, which is 1 / the mean intercept."""
    waviness: float

    @classmethod
    def of(cls, normals: Sequence[int], sections: Sequence[Array]) -> "Target":
        stack = profiles.stacked(sections)
        figures = profiles.profile_density(stack), sum(profiles.crossings(stack)) / 2, profiles.waviness(stack)
        return cls(tuple(normals), *figures)

    def cut(self, labels: Array) -> list[Array]:
        """Evenly spaced sections of a volume in field order."""
        sections = []
        for normal in self.normals:
            length = labels.shape[normal]
            count = min(max(_MEASURED_PIXELS * length // labels.size, 4), length)
            sections += [labels.take(at, normal) for at in ((np.arange(count) + 0.5) * length / count).astype(int)]
        return sections


def split(job: Job, depths: Floats, shape: Shape, targets: Sequence[Target]) -> Array:
    """Labels from 1 for a periodic field, whose sections are like the `targets`. A label may still have specks.

    The labels cover the same box as the field, on a grid of `shape`.
    """
    intercept = 1 / max(*(target.boundary for target in targets), 0.01)
    depths = ndimage.gaussian_filter(depths, np.clip(_BLUR * intercept, *_BLUR_LIMITS), mode="wrap", truncate=2.5)
    hills, pairs, levels = _kernels.find_hills(job.workers, depths, [True] * 3)
    job.report(0.3, "grains")
    hills = mosaic.resized(hills, shape) + 1
    # A hill is the watershed region of one peak, and a pass is the saddle between two. Hills that rise least above
    # their pass merge first. High hills merge a little later, or the largest grains would come out too large.
    peaks, passes = levels.T
    pairs = pairs[np.argsort((peaks - passes) * np.sqrt(np.maximum(peaks, 0) + _LOW_PEAK), kind="stable")] + 1
    labels = _fit_merges(pairs, [target.cut(hills) for target in targets], targets)[hills]
    del hills, depths
    job.report(0.5, "grains")
    if _measured(labels, targets)[1] > 1 + _TOLERANCE:
        labels = _flattened(job, labels, targets, max(round(_MOST_FLATTENING * intercept), 2))
    return labels if all(target.waviness < _STRAIGHT for target in targets) else _roughened(job, labels, targets)


def _fit_merges(pairs: Array, cuts: Sequence[list[Array]], targets: Sequence[Target]) -> Array:
    """The table from hills to grains that gives sections the targets' profiles per pixel.

    `pairs` holds the hills to join, in order. The more of them are joined, the fewer profiles there are.
    """
    count = len(pairs) + 2

    def table(grains: int) -> Array:
        return mosaic.joined(count, pairs[: count - 1 - grains])

    stacks = [profiles.stacked(cut, split=False) for cut in cuts]
    wanted = [_SURPLUS * target.density for target in targets]
    low, high = 1, count - 1
    while high - low > max(1, low // 100):
        middle = max(round(math.sqrt(low * high)), low + 1)
        grains = table(middle)
        found = [profiles.profile_density(mosaic.pieces(grains[stack])) for stack in stacks]
        low, high = (low, middle) if _mean_ratio(found, wanted, targets) > 1 else (middle, high)
    return table(high)


def _mean_ratio(found: Sequence[float], wanted: Sequence[float], targets: Sequence[Target]) -> float:
    ratios = np.divide(found, np.maximum(wanted, 1e-9))
    return float(np.average(ratios, weights=[len(target.normals) for target in targets]))


def _measured(labels: Array, targets: Sequence[Target]) -> tuple[float, float]:
    """The length and the waviness of the boundaries in sections, as multiples of the targets'."""
    stacks = [profiles.stacked(target.cut(labels)) for target in targets]
    lengths, waves = [sum(profiles.crossings(one)) / 2 for one in stacks], list(map(profiles.waviness, stacks))
    return (
        _mean_ratio(lengths, [target.boundary for target in targets], targets),
        _mean_ratio(waves, [target.waviness for target in targets], targets),
    )


def _flattened(job: Job, labels: Array, targets: Sequence[Target], most_steps: int) -> Array:
    """Move each face toward its mean plane, a voxel at a time, until the boundaries are as straight as the targets'."""
    for step in range(most_steps):
        labels = _kernels.flatten_faces(job.workers, labels, _LEAST_FLATNESS, 0.0)
        job.report(0.5 + 0.4 * (step + 1) / most_steps, "grains")
        if _measured(labels, targets)[1] <= 1:
            break
    # Three flattened faces do not meet exactly, and leave stray voxels along their triple line, which this removes.
    return _kernels.smooth_grains(job.workers, labels, _VOTES)


def _roughened(job: Job, labels: Array, targets: Sequence[Target]) -> Array:
    """Move random bits of boundary by one voxel, until sections have the targets' boundary length.

    A watershed is smoother than a measured map. But a shortage of boundary may also be due to lost twins, so the
    boundaries are never made much wavier than the targets'.
    """
    before, goals = _measured(labels, targets), (1, _MOST_WAVINESS)
    if not np.less(before, goals).all():
        return labels
    rng = np.random.default_rng(job.key("roughness"))
    # Each voxel draws whether to take a neighbour's label, and which of the six that is.
    draws, directions = (rng.integers(top, size=labels.shape, dtype=np.uint8) for top in (255, 6))

    def moved(share: float) -> Array:
        ways = np.where(draws < 255 * share, directions, 6)
        result = labels.copy()
        for way in range(6):
            np.copyto(result, np.roll(labels, 1 - 2 * (way % 2), way // 2), where=ways == way)
        return result

    trial = 0.25
    after = _measured(moved(trial), targets)
    shares = [
        trial * (goal - old) / (new - old) for goal, old, new in zip(goals, before, after, strict=True) if new > old
    ]
    return moved(min(*shares, 1.0)) if shares else labels
