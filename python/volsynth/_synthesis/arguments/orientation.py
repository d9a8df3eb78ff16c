"""The `orientation` argument: a field of layer normals, from every form in which a user may give one."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from volsynth._core.checks import choice, real
from volsynth._core.image import Image
from volsynth._core.messages import unknown
from volsynth._core.types import Shape
from volsynth._exemplar.arrays import channels_first
from volsynth._exemplar.normals import consistently_signed
from volsynth.analysis._tensors import TensorField, structure_tensor
from ..fields.grid import field_shape
from ..fields.orientation import Normals, Orientation, stretched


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
    """Shells about one axis. An image counts as a cut across z."""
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
    vectors = data[0] if tensors is None else consistently_signed(TensorField(tensors).normal)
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
