"""Fields of layer normals, from every form in which a user may give one."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._base.checks import choice, real
from .._base.messages import unknown
from .._base.types import Array, Box, Floats, Shape
from .._exemplar.arrays import channels_first
from .._exemplar.symmetry import alignment
from .._image import Image
from ..analysis._tensors import TensorField, structure_tensor
from .grid import field_shape, result_order
from .pyramids import sample_tiles

# From coordinates in the result's axis order, as arrays that broadcast, to the normal's parts in that order.
Normals = Callable[..., Sequence[Any]]


def _concentric(shape: Shape, z: Any = None, y: Any = None, x: Any = None) -> Normals:
    if len(shape) == 2 and z is not None:
        raise ValueError("an image has no z; give the centre as y and x")
    given = dict(zip("zyx"[-len(shape) :], (z, y, x)[-len(shape) :], strict=True))
    centre = [
        (n - 1) / 2 if given[axis] is None else real(axis, given[axis], -1e9)
        for axis, n in zip(given, shape, strict=True)
    ]
    return lambda *position: [part - middle for part, middle in zip(position, centre, strict=True)]


def _cylindrical(shape: Shape, axis: str = "z", z: Any = None, y: Any = None, x: Any = None) -> Normals:
    """An image is a cut across z."""
    along = "zyx".index(choice("axis", axis, "zyx" if len(shape) == 3 else "z")) - (3 - len(shape))
    shells = _concentric(shape, z, y, x)
    return lambda *position: [part * (index != along) for index, part in enumerate(shells(*position))]


def _waves(shape: Shape, amplitude: Any = None, wavelength: Any = None) -> Normals:
    """Layers at z = amplitude * sin(2 pi x / wavelength)."""
    wavelength = shape[-1] / 2 if wavelength is None else real("wavelength", wavelength, 2)
    slope = 2 * np.pi * (0.1 if amplitude is None else real("amplitude", amplitude, 0) / wavelength)
    return lambda *position: [1, *[0] * (len(shape) - 2), -slope * np.cos(2 * np.pi * position[-1] / wavelength)]


SHAPES: dict[str, Callable[..., Normals]] = {"concentric": _concentric, "cylindrical": _cylindrical, "waves": _waves}


def _named(text: str, shape: Shape) -> Normals:
    name, _, listed = text.partition(":")
    make, parameters = SHAPES[choice("orientation", name.strip(), SHAPES)], {}
    for item in filter(None, listed.replace(" ", "").split(",")):
        key, _, value = item.partition("=")
        if key not in (known := list(inspect.signature(make).parameters)[1:]):
            raise unknown(f"{name} parameter", key, known)
        try:
            parameters[key] = value if key == "axis" else float(value)
        except ValueError:
            raise ValueError(f"{name} parameter {item!r} must have the form {key}=NUMBER") from None
    return make(shape, **parameters)


@dataclass(frozen=True)
class Orientation:
    normals: Normals
    shape: Shape
    """The result's."""
    period: tuple[float, ...]
    """The extent that a field covers, in the result's axes."""
    origin: tuple[float, ...]
    """Where in the result a field's first voxel lies."""
    whole: Shape
    """Positions wrap round this."""
    tensors: Array | None = None
    """A guide's own structure tensors."""
    is_tensor_field: bool = False

    def positions(self, shape: Shape) -> list[Array]:
        """The coordinates along each axis of the result, for a field of `shape`."""
        spans = zip(self.origin, self.period, self.whole, result_order(shape, len(self.shape)), strict=True)
        return [(start + np.arange(count) * period / count) % whole for start, period, whole, count in spans]

    def within(self, box: Box, shape: Shape) -> "Orientation":
        """For a field that is the `box` of one of `shape`."""
        spans = zip(*(result_order(one, len(self.shape)) for one in (box, shape)), self.period, strict=True)
        origin, period = zip(*((span.start * end / n, len(span) * end / n) for span, n, end in spans), strict=True)
        return replace(self, origin=origin, period=period)

    def at(self, shape: Shape) -> Array:
        """(3, *shape) normals of length 127, with parts and voxels in field order."""
        normals, (first, *rest) = np.empty((3, *shape), np.int8), self.positions(shape)
        for start in range(0, len(first), 16):
            grid = np.ix_(first[start : start + 16], *rest)
            found = self.normals(*grid)
            try:
                parts = np.array(np.broadcast_arrays(*found, *grid)[: -len(grid)], np.float32)
            except (TypeError, ValueError):
                parts = np.empty(0, np.float32)
            if len(parts) != len(grid) or not np.isfinite(parts).all():
                raise ValueError(
                    f"orientation must give {len(grid)} finite parts, each a number or an array like the coordinates"
                )
            length = np.sqrt((parts**2).sum(0))
            # Where there is no direction, as at a centre, any will do.
            parts[0][length == 0] = 1
            parts = np.rint(parts * (127 / np.where(length == 0, 1, length)))
            if len(grid) == 2:
                normals[:, start : start + 16, 0] = parts[0], np.zeros_like(parts[0]), parts[1]
            else:
                normals[..., start : start + 16] = parts[[1, 2, 0]].transpose(0, 2, 3, 1)
        return normals


def as_orientation(given: Any, shape: Shape, period: Shape) -> Orientation:
    place = shape, period, (0,) * len(shape), period
    if isinstance(given, str):
        return Orientation(_named(given, shape), *place)
    if callable(given):
        try:
            inspect.signature(given).bind(*shape)
        except TypeError:
            raise ValueError(
                f"an orientation function takes the coordinates ({', '.join('zyx'[-len(shape) :])})"
            ) from None
        Orientation(given, *place).at(field_shape((2,) * len(shape)))
        return Orientation(given, *place)
    tensors = None
    if isinstance(given, TensorField):
        tensors = given.tensors
        channels_first(tensors, None, "tensor field")
    else:
        data = channels_first(given, None, "orientation")
        if isinstance(given, Image) or data.shape[1:] == shape or data.shape[-1] != len(shape):
            if data.ndim != len(shape) + 1 or np.ptp(data.astype(np.float64)) == 0:
                raise ValueError(
                    f"a guide must be {len(shape)}D and not constant; normals need a last axis of {len(shape)}"
                )
            tensors = structure_tensor(data / np.abs(data.astype(np.float64)).max(), 3, channel_axis=0).tensors
    vectors = data[0] if tensors is None else TensorField(tensors).normal
    if vectors.shape[len(shape) :] != (len(shape),):
        raise ValueError(
            f"orientation has shape {vectors.shape}; it needs {len(shape)} axes and one of {len(shape)} parts"
        )
    return Orientation(
        lambda *position: list(np.moveaxis(stretched(vectors, shape, position), -1, 0)),
        *place,
        tensors,
        isinstance(given, TensorField),
    )


def stretched(values: Array, shape: Shape, position: Sequence[Array]) -> Array:
    """The nearest of `values` to each position, when they are stretched over `shape`."""
    spans = zip(position, values.shape, shape, strict=False)
    return np.asarray(
        values[tuple(np.minimum(part * have / want, have - 1).astype(np.intp) for part, have, want in spans)]
    )


def turned_tiles(picture: Floats, turns: int, spacing: tuple[float, float], side: int, order: int = 3) -> Floats:
    """(turn, channel, row, column) pieces of a layered picture, sampled `spacing` apart. In turn k the layers'
    normal lies k / turns of half a circle from the direction down the rows, toward the columns."""
    picture = sample_tiles(picture, 384, 384**2)[0]
    side = min(side, int((min(picture.shape[1:]) - 1) / math.sqrt(2)))
    down, across = np.ix_(*(np.arange(0, side, step) - (side - 1) / 2 for step in spacing))
    splines = [ndimage.spline_filter(channel, order, mode="mirror") for channel in picture]
    tilt = math.radians(alignment(picture)[1])
    tiles = np.empty((turns, len(picture), down.size, across.size), np.float32)
    for turn in range(turns):
        # Every second turn is a mirror image. Otherwise an ordered region's own tilt winds shells into spirals.
        hand = 1 - 2 * (turn % 2)
        angle = np.pi * turn / turns - hand * tilt
        cosine, sine = math.cos(angle), math.sin(angle)
        # Each turn takes another part, as far as the picture has room.
        room = np.subtract(picture.shape[1:], 1) - side * (abs(cosine) + abs(sine))
        centre = np.subtract(picture.shape[1:], 1) / 2 + room * (turn * np.array([0.7549, 0.5698]) % 1 - 0.5)
        points = [centre[0] + down * cosine + across * sine, centre[1] + hand * (across * cosine - down * sine)]
        tiles[turn] = [
            ndimage.map_coordinates(spline, points, order=order, mode="mirror", prefilter=False) for spline in splines
        ]
    return tiles
