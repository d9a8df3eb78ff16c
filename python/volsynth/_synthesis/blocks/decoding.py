"""The passes from the finest field to the exemplar's values: survey every block, fit one map, and apply it.

The encoding does the arithmetic. This module only brings it the blocks and stores what it returns.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array, Box
from ..encodings.base import Block
from ..fields.grid import box_shape, result_order
from . import scratch
from .layout import Index, clipped, inside
from .plan import Plan
from .tasks import Stage, Task


def stages(plan: Plan) -> Iterator[Stage]:
    layout, voxels = plan.layout, math.prod(plan.shape)
    shown = [index for index in layout.indices() if all(clipped(layout.box(index), plan.corner))]
    surveys = [Task(f"survey-{number}", _survey, (index,)) for number, index in enumerate(shown)]
    yield Stage("surveying", surveys, 0.1 * voxels)
    yield Stage("surveying", [Task("map", _fit_map, ([task.name for task in surveys],))], 0)
    if halo := plan.encoding.halo:
        tasks = [
            Task(plan.labels.file(index), _label, (index,), plan.labels.needs(layout.box(index, halo), index))
            for index in layout.indices()
        ]
        yield Stage("patterns", tasks, 15 * voxels)


def _field(plan: Plan, folder: Path, box: Box) -> Array:
    return scratch.unpack(plan.fields[-1].read(folder, box))


def _survey(plan: Plan, job: Job, path: Path, index: Index) -> None:
    field = _field(plan, path.parent, clipped(plan.layout.box(index), plan.corner))
    scratch.save(path, plan.encoding.survey(job.workers, field, field[0].size / math.prod(plan.shape)))


def _fit_map(plan: Plan, job: Job, path: Path, names: list[str]) -> None:
    surveys = (np.array(scratch.load(path.with_name(name))) for name in names)
    scratch.save(path, plan.encoding.fit(job.workers, surveys))


def _label(plan: Plan, job: Job, path: Path, index: Index) -> None:
    folder, core, window = path.parent, plan.layout.box(index), plan.layout.box(index, plan.encoding.halo)
    block = Block(
        counted=inside(clipped(core, plan.corner), window),
        finished=plan.labels.covered(window, index),
        labels=plan.labels.read(folder, window, index)[0],
        wraps=[count == 1 for count in plan.layout.counts],
    )
    job = replace(job, stream=("block", *index))
    labels = plan.encoding.label_block(job, _field(plan, folder, window), scratch.load(folder / "map"), block)
    scratch.save(path, labels[None, *inside(core, window)])


def decoded(plan: Plan, job: Job, folder: Path, box: Box) -> Array:
    """A box of the field as (*shape, channel), in the result's axes and the exemplar's values."""
    part = plan.labels.read(folder, box) if plan.encoding.halo else _field(plan, folder, box)
    shape = result_order(box_shape(box), len(plan.shape))
    return plan.encoding.look_up(job.workers, part, shape, scratch.load(folder / "map"))
