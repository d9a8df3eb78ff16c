"""Counting the 4 x 4 patterns of a segmented exemplar, and making them as common in a result."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import Exemplar, symmetry_count
from volsynth._exemplar.picture import Picture
from ..fields.grading import BANDS
from ..fields.grid import PLANES

# The flags of a voxel in `PatternMatcher`: a `FIXED` one must not change, and the fractions ignore an `UNCOUNTED` one.
FIXED, UNCOUNTED = 1, 2
# A pattern that holds a voxel reaches this far from it.
REACH = 3
# The number of passes over the interfaces, set by hand on the known volumes.
_SWEEPS = 8

# For each plane, its two field axes and the share of each pattern in its picture.
Patterns = list[tuple[Shape, Floats]]


def count_patterns(workers: _kernels.Workers, exemplar: Exemplar, labels: Sequence[Picture], phases: int) -> Patterns:
    """Count the patterns in each plane's picture. `labels` holds the exemplar's pictures as phase numbers."""

    @functools.cache
    def shares(index: int, transposed: bool) -> Floats:
        picture = labels[index].transposed() if transposed else labels[index]
        tiles = picture.tiles(256, 1 << 19)[:, 0]
        flips = [tiles, tiles[:, ::-1], tiles[:, :, ::-1], tiles[:, ::-1, ::-1]]
        alike = (flips + [one.swapaxes(1, 2) for one in flips])[: symmetry_count(exemplar.symmetry)]
        counts = np.sum([_kernels.count_patterns(workers, np.ascontiguousarray(one), phases) for one in alike], axis=0)
        # The last bins hold the 2 x 2 patterns of labels. Every place is in exactly one, so they sum to the total.
        return np.asarray(counts / counts[-(phases**4) :].sum(), np.float32)

    return [(PLANES[name].axes, shares(index, PLANES[name].transposed)) for name, index in exemplar.planes.items()]


def match_patterns(
    job: Job, labels: Array, flags: Array, patterns: Patterns, fractions: Array, wraps: Sequence[bool] = (True,) * 3
) -> None:
    """Roughen `labels` in place. Thresholded from smooth fields alone, they would lack a fifth of the interface."""
    matcher = _kernels.PatternMatcher(job.workers, labels, flags, patterns, fractions.tolist(), wraps)
    for sweep in range(_SWEEPS):
        matcher.sweep(job.workers, labels, flags, job.key("patterns", sweep))
        job.report((sweep + 1) / _SWEEPS, "patterns", patterns=matcher.distance())


def restore_profile(labels: Array, before: Array, flags: Array, fractions: Array, axis: int) -> None:
    """Undo flips in `labels`, in place, until each band along `axis` has the fractions that it had `before` them.

    The patterns are those of the whole exemplar, so matching them flattens a trend a little.
    """
    count, (new, old, flags) = len(fractions), (np.moveaxis(one, axis, 0) for one in (labels, before, flags))
    lacking = fractions - np.bincount(old.ravel(), minlength=count) / old.size
    for start, end in itertools.pairwise(np.unique(np.rint(np.linspace(0, len(new), BANDS + 1)).astype(int))):
        band, earlier = new[start:end], old[start:end]
        has, had = (np.bincount(one.ravel(), minlength=count) for one in (band, earlier))
        excess = has - had - np.rint(lacking * band.size).astype(int)
        for giver, taker in itertools.permutations(range(count), 2):
            if (wanted := min(excess[giver], -excess[taker])) > 0:
                places = np.nonzero((band == giver) & (earlier == taker) & (flags[start:end] & FIXED == 0))
                # Voxels with the most neighbours of their old phase go back first, so that no specks appear.
                near = ndimage.gaussian_filter((band == taker).astype(np.float32), 1.0)[places]
                chosen = np.argsort(-near, kind="stable")[:wanted]
                band[tuple(along[chosen] for along in places)] = taker
                excess[giver], excess[taker] = excess[giver] - len(chosen), excess[taker] + len(chosen)
