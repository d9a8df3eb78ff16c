"""The files that one pass leaves for the next. Each is written atomically, so that it marks its task as done."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from volsynth import _kernels
from volsynth._core.types import Array, Box, Floats
from volsynth._io.files import write_files
from ..fields import histograms
from ..fields.grid import box_shape
from .layout import Index, Layout


def publish(path: Path, write: Callable[[BinaryIO], object]) -> None:
    def fill(part: Path) -> None:
        with part.open("wb") as file:
            write(file)

    try:
        write_files({path: fill}, overwrite=False)
    except ValueError:
        # Dask may run a task twice. The first result stands, since others may have built on it.
        if not path.is_file():
            raise


def save(path: Path, array: Array) -> None:
    publish(path, lambda file: np.save(file, array))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error}); delete that file, and it is made again") from error


def load(path: Path) -> Array:
    with reading(path):
        return np.asarray(np.load(path, mmap_mode="r"))


@dataclass(frozen=True)
class Layer:
    """A (channel, ...) field, as one file for each block and its margin. Later colours cover earlier ones."""

    name: str
    layout: Layout
    margin: int
    channels: int
    dtype: type[np.generic]

    def file(self, index: Index) -> str:
        return f"{self.name}-{'-'.join(map(str, index))}"

    def needs(self, box: Box, before: Index) -> list[str]:
        return [self.file(index) for index, _, _ in self.layout.overlaps(box, self.margin, before)]

    def read(self, folder: Path, box: Box, before: Index | None = None) -> Array:
        values = np.zeros((self.channels, *box_shape(box)), self.dtype)
        for index, source, target in self.layout.overlaps(box, self.margin, before):
            values[:, *target] = load(folder / self.file(index))[:, *source]
        return values

    def covered(self, box: Box, before: Index) -> Array:
        """A mask of the voxels of `box` that blocks made before the block `before` have filled."""
        mask = np.zeros(box_shape(box), bool)
        for _, _, target in self.layout.overlaps(box, self.margin, before):
            mask[target] = True
        return mask


def pack(workers: _kernels.Workers, field: Floats) -> Array:
    """Working values in 16 bits. The codes are the bins by which decoding looks values up, so no more are needed."""
    codes = np.empty(field.shape, np.uint16)
    for values, output in zip(field, codes, strict=True):
        histograms.look_up(workers, values, np.arange(histograms.TABLE_BINS, dtype=np.uint16), output)
    return codes


def unpack(codes: Array) -> Floats:
    low, high = histograms.SPAN
    step = (high - low) / histograms.TABLE_BINS
    field: Floats = np.multiply(codes, step, dtype=np.float32)
    field += low + step / 2
    return field
