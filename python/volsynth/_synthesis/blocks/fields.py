"""The passes that make each pyramid level: a pilot that fits what is global, then the blocks."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Box, Floats, Shape
from ..fields import pyramids
from ..methods.optimize.foil import FoilLevel
from ..methods.optimize.level import Level
from ..methods.optimize.method import sample
from ..methods.optimize.sweeps import Settling
from ..methods.optimize.tape import Tape
from . import scratch
from .layout import OVERLAP, Index, inside
from .plan import PILOT_VOXELS, Plan
from .tasks import Stage, Task

# The start is drawn this many voxels beyond a window, which is as far as its filter or one of its bodies reaches.
_START_REACH = 32


def stages(plan: Plan) -> Iterator[Stage]:
    count, from_bodies = len(plan.fields), plan.pyramid.start.bodies is not None
    piloted = [level for level in range(count) if _shares_a_fit(plan, level)]
    for level, layer in enumerate(plan.fields):
        pilot = [f"pilot{level}"] if _shares_a_fit(plan, level) else []
        tasks = [
            Task(layer.file(index), _block, (level, index), pilot + layer.needs(layer.layout.window(index), index))
            for index in layer.layout.indices()
        ]
        # A pilot runs beside the level before its own, whose few blocks would leave workers idle.
        beside = [Task(f"pilot{other}", _pilot, (other,)) for other in piloted if max(other - 1, 0) == level]
        sweeps = Settling(plan.problems[-1], count - 1 - level, plan.method.iterations, from_bodies).expected
        cost = sweeps * math.prod(layer.layout.shape) + 10 * PILOT_VOXELS * len(beside)
        yield Stage(f"level {level + 1} of {count}", beside + tasks, cost)


def _shares_a_fit(plan: Plan, level: int) -> bool:
    """Whether a level needs a pilot. Curved layers lie differently in each block, so there each fits its own.

    So does each block of a foil's material.
    """
    problem = plan.problems[level]
    return not plan.fields[level].layout.is_whole and problem.orientation is None and problem.foil is None


def _pilot(plan: Plan, job: Job, path: Path, index: int) -> None:
    """Make a small volume, and record the filters and histogram maps that its sweeps fit, for all blocks to use.

    If each block fitted its own, all would get exactly the same histogram, which parts of a real material do not
    have. The jump where a window wraps round would also be taken for texture.
    """
    full = plan.problems[index].shape
    small = _pilot_shape(full, plan.most_voxels)
    problems = [
        replace(
            problem, shape=tuple(-(-n * few // many) for n, few, many in zip(problem.shape, small, full, strict=True))
        )
        for problem in plan.problems
    ]
    pyramid = replace(plan.pyramid, problems=problems)
    levels = [plan.method._level(pyramid, level, job.workers) for level in range(index + 1)]
    for level, problem in zip(levels, plan.problems, strict=False):
        assert isinstance(level, Level)
        level.stride = Level.stride_for(problem.shape)
    scratch.publish(path, lambda file: sample(levels, replace(job, stream=("pilot", index)), Tape(file)))


def _pilot_shape(shape: Shape, most_voxels: int) -> Shape:
    choices = (tuple(min(length, side) for length in shape) for side in (512, 256, 128, 96, 80, 64))
    return next(choice for choice in choices if math.prod(choice) <= min(PILOT_VOXELS, most_voxels))


def _block(plan: Plan, job: Job, path: Path, number: int, index: Index) -> None:
    layer, level, workers = plan.fields[number], plan.level(number, job.workers), job.workers
    window = layer.layout.window(index)
    field = _enlarged(plan, workers, path.parent, number, window) if number else _start(level, job, window)
    pin = _pin(workers, layer, path.parent, index) if any(position % 2 for position in index) else None
    with ExitStack() as stack:
        tape, pilot = Tape(), path.with_name(f"pilot{number}")
        if _shares_a_fit(plan, number):
            stack.enter_context(scratch.reading(pilot))
            tape = Tape(stack.enter_context(pilot.open("rb")), replays=True)
        deque(level.refine(replace(job, stream=("block", *index)), field, window, tape, pin), maxlen=0)
    scratch.save(path, scratch.pack(workers, field[:, *inside(layer.layout.box(index, OVERLAP), window)]))


def _pin(workers: _kernels.Workers, layer: scratch.Layer, folder: Path, index: Index) -> Callable[[Floats], None]:
    """A function that pulls a block's field to its finished neighbours' values where they overlap."""
    window = layer.layout.window(index)
    covered, earlier = layer.covered(window, index), scratch.unpack(layer.read(folder, window, index))
    shares = np.multiply(layer.layout.earlier_share(index), covered, order="C")

    def pin(field: Floats) -> None:
        for values, targets in zip(field, earlier, strict=True):
            _kernels.pull(workers, values, targets, shares)

    return pin


def _start(level: Level | FoilLevel, job: Job, window: Box) -> Floats:
    """Cut a block's start from one field for the whole level. Layers started separately would meet in a fault plane."""
    wider = tuple(
        range(span.start - _START_REACH, span.stop + _START_REACH) if span != range(length) else span
        for span, length in zip(window, level.shape, strict=True)
    )
    return np.ascontiguousarray(level.start(job, wider)[:, *inside(window, wider)])


def _enlarged(plan: Plan, workers: _kernels.Workers, folder: Path, number: int, window: Box) -> Floats:
    coarse = plan.fields[number - 1]
    positions = pyramids.coarse_positions(window, coarse.layout.shape, plan.problems[number].shape)
    box = tuple(range(math.floor(along[0]) - 1, math.floor(along[-1]) + 3) for along in positions)
    positions = [along - span.start for along, span in zip(positions, box, strict=True)]
    return pyramids.resample(workers, scratch.unpack(coarse.read(folder, box)), positions)
