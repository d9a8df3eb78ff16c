"""How an image or a volume lies in memory while it is made, and the sections through it.

A *field* is a periodic float32 array of shape (channel, plane, line, column). A volume is held as
(y, x, z), so that every section that contains z is made of contiguous lines; an image as (y, 1, x).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from volsynth._core.types import Array, Box, Shape

Step = tuple[int, int, int]
T = TypeVar("T")


@dataclass(frozen=True)
class Plane:
    """A family of parallel sections, by the field steps along their rows and columns."""

    down: Step
    across: Step
    transposed: bool
    """Whether a picture of this plane, as the user gives it, has rows and columns the other way."""

    def orient(self, picture: Array) -> Array:
        """A (..., row, column) picture with its axes in this plane's order."""
        return picture.swapaxes(-1, -2) if self.transposed else picture

    def step(self, row: int, column: int) -> Step:
        """The field step for an offset in a picture of this plane."""
        down, across = (column, row) if self.transposed else (row, column)
        a, b, c = (down * d + across * e for d, e in zip(self.down, self.across, strict=True))
        return a, b, c

    @property
    def axes(self) -> tuple[int, int]:
        """The two field axes that the plane contains. A diagonal plane has none."""
        return self.down.index(1), self.across.index(1)


PLANES = {
    "image": Plane((1, 0, 0), (0, 0, 1), transposed=False),
    "xy": Plane((1, 0, 0), (0, 1, 0), transposed=False),
    "xz": Plane((0, 1, 0), (0, 0, 1), transposed=True),
    "yz": Plane((1, 0, 0), (0, 0, 1), transposed=True),
}
# Planes at 45 degrees to the axes. A diagonal step, down the rows or across the columns, is sqrt(2) voxels long.
# The first two planes contain z.
DIAGONAL_ROWS = (
    Plane((1, 1, 0), (0, 0, 1), transposed=True),
    Plane((1, -1, 0), (0, 0, 1), transposed=True),
    Plane((1, 0, 1), (0, 1, 0), transposed=True),
    Plane((1, 0, -1), (0, 1, 0), transposed=True),
)
DIAGONAL_COLUMNS = (Plane((1, 0, 0), (0, 1, 1), transposed=False), Plane((1, 0, 0), (0, 1, -1), transposed=False))


def field_shape(shape: Shape) -> Shape:
    return field_order(shape, 1)


def field_order(axes: Sequence[T], unit: T) -> tuple[T, ...]:
    """Reorder items from the result's axes to the field's. `unit` fills the axis that an image lacks."""
    return (axes[0], unit, axes[1]) if len(axes) == 2 else (axes[1], axes[2], axes[0])


def result_order(axes: Sequence[T], dimensions: int) -> tuple[T, ...]:
    """Reorder items from the field's axes to those of a result with 2 or 3 `dimensions`."""
    return (axes[0], axes[2]) if dimensions == 2 else (axes[2], axes[0], axes[1])


def whole_box(shape: Shape) -> Box:
    return tuple(map(range, shape))


def box_shape(box: Box) -> Shape:
    return tuple(map(len, box))


def as_field(array: Array) -> Array:
    """A view of a (y, x) or (z, y, x) array in field order."""
    return array[:, None, :] if array.ndim == 2 else array.transpose(1, 2, 0)
