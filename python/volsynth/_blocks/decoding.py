"""The passes from the finest field to the exemplar's values: survey every block, fit one map, and apply it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import _kernels
from .._base.job import Job
from .._base.types import Array, Box
from .._exemplar.phases import FIXED, UNCOUNTED, fit_biases, match_patterns, sample_voxels
from .._fields import histograms
from .._fields.grid import box_shape, result_order
from . import scratch
from .layout import Index, clipped, inside
from .plan import Plan
from .tasks import Stage, Task

# Enough to know each phase's fraction to 0.0003. The biases are fitted to fewer.
_SURVEYED_VOXELS, _FITTED_VOXELS = 2_000_000, 200_000
# Patterns reach three voxels, which are fixed at a window's ends. The rest lets the halo roughen like the core.
_PATTERN_HALO, _PATTERN_REACH = 8, 3


def stages(plan: Plan) -> Iterator[Stage]:
    layout, voxels = plan.layout, math.prod(plan.shape)
    shown = [index for index in layout.indices() if all(clipped(layout.box(index), plan.corner))]
    surveys = [Task(f"survey-{number}", _survey, (index,)) for number, index in enumerate(shown)]
    yield Stage("surveying", surveys, 0.1 * voxels)
    yield Stage("surveying", [Task("map", _fit_map, ([task.name for task in surveys],))], 0)
    if plan.phases:
        tasks = [
            Task(plan.labels.file(index), _label, (index,), plan.labels.needs(layout.box(index, _PATTERN_HALO), index))
            for index in layout.indices()
        ]
        yield Stage("patterns", tasks, 15 * voxels)


def _field(plan: Plan, folder: Path, box: Box) -> Array:
    field = scratch.unpack(plan.fields[-1].read(folder, box))
    return field if plan.phases else plan.tones.unmix(field)


def _survey(plan: Plan, job: Job, path: Path, index: Index) -> None:
    field = _field(plan, path.parent, clipped(plan.layout.box(index), plan.corner))
    if plan.phases:
        share = field[0].size / math.prod(plan.shape)
        scratch.save(path, sample_voxels(field, None, math.ceil(share * _SURVEYED_VOXELS)))
    else:
        scratch.save(path, np.stack([histograms.count(job.workers, values) for values in field]))


def _fit_map(plan: Plan, job: Job, path: Path, names: list[str]) -> None:
    """Each channel's table; or each phase's bias, and the share of it that is then still missing."""
    surveys = (np.array(scratch.load(path.with_name(name))) for name in names)
    if not plan.phases:
        return scratch.save(path, plan.tones.tables(sum(surveys, np.zeros((), np.uint64))))
    scores = np.hstack(list(surveys))
    biases = fit_biases(sample_voxels(scores, None, _FITTED_VOXELS), plan.phases.fractions)
    found = _fractions(_strongest(job, scores[:, None, None], biases), plan.phases.count)
    scratch.save(path, np.stack([biases, plan.phases.fractions - found]))


def _strongest(job: Job, field: Array, biases: Array) -> Array:
    labels = np.empty(field.shape[1:], np.uint8)
    _kernels.strongest(job.workers, field, biases.tolist(), labels)
    return labels


def _fractions(labels: Array, count: int) -> Array:
    return np.array([np.count_nonzero(labels == phase) for phase in range(count)]) / max(labels.size, 1)


def _label(plan: Plan, job: Job, path: Path, index: Index) -> None:
    """A block keeps the fractions that chance gave it, moved by what the whole volume lacks."""
    assert plan.phases
    folder, core, window = path.parent, plan.layout.box(index), plan.layout.box(index, _PATTERN_HALO)
    biases, missing = scratch.load(folder / "map")
    labels = _strongest(job, _field(plan, folder, window), biases)
    counted, finished = inside(clipped(core, plan.corner), window), plan.labels.covered(window, index)
    fractions = np.maximum(_fractions(labels[counted], plan.phases.count) + missing, 1e-12)
    np.copyto(labels, plan.labels.read(folder, window, index)[0], where=finished)
    wraps = [count == 1 for count in plan.layout.counts]
    flags = np.full(labels.shape, FIXED | UNCOUNTED, np.uint8)
    flags[tuple(slice(None) if whole else slice(_PATTERN_REACH, -_PATTERN_REACH) for whole in wraps)] = UNCOUNTED
    flags[finished], flags[counted] = FIXED | UNCOUNTED, 0
    job = replace(job, stream=("block", *index))
    match_patterns(job, labels, flags, plan.patterns, fractions / fractions.sum(), wraps)
    scratch.save(path, labels[None, *inside(core, window)])


def decoded(plan: Plan, job: Job, folder: Path, box: Box) -> Array:
    """A box of the field as (*shape, channel) in the result's axes and the exemplar's values."""
    shape = result_order(box_shape(box), len(plan.shape))
    if plan.phases:
        return plan.phases.look_up(plan.labels.read(folder, box)[0], shape)
    return plan.tones.look_up(job.workers, _field(plan, folder, box), shape, scratch.load(folder / "map"))
