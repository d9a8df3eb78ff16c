"""The passes that write the result and its coarser levels as Zarr arrays, whole chunks at a time."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from volsynth._core.job import Job
from volsynth._core.resample import to_dtype
from volsynth._core.types import Array, Box, Shape
from volsynth._io import ome_zarr
from volsynth._io.stored import cast, storable_dtype
from ..fields.grid import field_order
from . import scratch
from .decoding import decoded
from .layout import clipped
from .plan import Plan
from .tasks import Stage, Task


def image(plan: Plan) -> ome_zarr.Multiscale:
    dtype = storable_dtype(np.zeros(1, plan.dtype), ome_zarr.DTYPES, "OME-Zarr")
    return ome_zarr.Multiscale(
        plan.shape, dtype, plan.colours, plan.pixel_size, averaged=not plan.encoding.makes_labels
    )


def preparation() -> Task:
    """It must be done in some stage before those of `stages`."""
    return Task("arrays", _create)


def stages(plan: Plan) -> Iterator[Stage]:
    described = image(plan)
    for level, shape in enumerate(described.shapes):
        tiles = enumerate(_tiles(shape, described.chunk))
        tasks = [Task(f"chunk{level}-{number}", _write, (level, box)) for number, box in tiles]
        yield Stage("writing", tasks, (0.4 if level == 0 else 1) * math.prod(shape))


def _tiles(shape: Shape, side: int) -> Iterator[Box]:
    for corner in itertools.product(*(range(0, length, side) for length in shape)):
        yield clipped(tuple(range(start, start + side) for start in corner), shape)


def _create(plan: Plan, job: Job, path: Path) -> None:
    image(plan).create_arrays(path.parent)
    scratch.publish(path, lambda file: None)


def _write(plan: Plan, job: Job, path: Path, level: int, box: Box) -> None:
    folder, described = path.parent, image(plan)
    if level == 0:
        field_box = field_order(box, range(1))
        values = np.moveaxis(cast(decoded(plan, job, folder, field_box), described.dtype), -1, 0)
    else:
        finer = clipped(tuple(range(2 * span.start, 2 * span.stop) for span in box), described.shapes[level - 1])
        channels = (described.read(folder, level - 1, channel, finer) for channel in range(plan.colours or 1))
        values = np.stack([_halved(channel, described.averaged) for channel in channels])
    for channel, part in enumerate(values):
        described.write_chunk(folder, level, channel, box, part)
    scratch.publish(path, lambda file: None)


def _halved(values: Array, averaged: bool) -> Array:
    """The values at half the resolution. Labels are subsampled, as a majority vote would let the largest phase grow."""
    if not averaged:
        return values[(slice(None, None, 2),) * values.ndim].copy()
    values = np.pad(values, [(0, length % 2) for length in values.shape], "edge")
    mean = np.zeros([length // 2 for length in values.shape], np.promote_types(values.dtype, np.float32))
    for corner in np.ndindex((2,) * values.ndim):
        mean += values[tuple(slice(start, None, 2) for start in corner)] / mean.dtype.type(2**values.ndim)
    return to_dtype(mean, values.dtype)
