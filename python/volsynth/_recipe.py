"""A job's arguments, checked and put in working values: what in-memory and blockwise synthesis share."""

import dataclasses
import math
import numbers
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from . import _kernels, _material
from ._base import checks
from ._base.messages import note
from ._base.types import Shape
from ._fields.grid import field_shape
from ._fields.orientation import Normals, as_orientation
from ._image import Image
from ._io.records import new_record
from ._methods import as_method
from ._methods.parametric.statistics import Statistics
from ._methods.settings import Method
from .analysis._tensors import TensorField

Exemplar = ArrayLike | Image | Statistics | Mapping[str, ArrayLike | Image]
Oriented = str | ArrayLike | Image | TensorField | Normals

# A period shorter than a patch cannot hold the texture, so such an axis is cut from a longer one.
_SHORTEST_PERIOD, _STAND_IN_PERIOD = 8, 32
_LARGEST_SEED = 2**63 - 1


class Recipe:
    """The arguments are those of `synthesize`. Nothing here grows with the result."""

    def __init__(
        self,
        exemplar: Exemplar,
        shape: int | Sequence[int],
        workers: _kernels.Workers,
        *,
        symmetry: str,
        method: str | Method,
        segmented: bool | None,
        fractions: Sequence[float] | None,
        orientation: Oriented | None,
        periodic: bool,
        straighten: bool,
        channel_axis: int | None,
    ) -> None:
        self.shape, self.method = as_shape(shape), as_method(method)
        self._periodic = checks.flag("periodic", periodic)
        self.period = tuple(_period(length, self._periodic) for length in self.shape)
        grid, count = field_shape(self.period), len(self.shape)
        oriented = None if orientation is None else as_orientation(orientation, self.shape, self.period)
        self._orientation_name = orientation if isinstance(orientation, str) else None
        turns = oriented is not None and not (oriented.is_tensor_field and "a tensor field" in self.method._takes)
        if turns:
            _material.require(self.method, f"an orientation in {count}D", True)
            if symmetry == "isotropic":
                raise ValueError(
                    "an orientation bends layers, and symmetry=isotropic has none; leave the symmetry at auto"
                )
            symmetry = "layered" if count == 3 else symmetry
        if isinstance(exemplar, Statistics):
            self.method = _material.method_for(exemplar, self.method)
            _material.require(self.method, "phases", bool(segmented) or fractions is not None)
            _material.require(self.method, "colour", channel_axis is not None)
            material = _material.from_statistics(exemplar, grid, count, symmetry)
        else:
            material = _material.from_images(
                exemplar,
                grid,
                count,
                self.method,
                symmetry=symmetry,
                segmented=segmented,
                fractions=fractions,
                straighten=straighten,
                channel_axis=channel_axis,
            )
        if turns and len(material.problem.distinct) > 1:
            raise ValueError("an orientation takes one layered 2D exemplar, not several views or a volume")
        self.problem = dataclasses.replace(material.problem, orientation=oriented)
        self.exemplar, self.sample = material.exemplar, material.sample
        self.tones, self.phases = material.tones, material.phases
        # The exemplar's patterns are those of level layers, so curved ones get only their fractions.
        pictures = {} if oriented else material.pictures
        self.patterns = self.phases.patterns(workers, pictures, self.problem.symmetries) if self.phases else []

    def record(self, seed: int) -> dict[str, Any]:
        return new_record(
            seed=checks.whole("seed", seed, 0, _LARGEST_SEED),
            size=list(self.shape),
            symmetry=self.problem.symmetry,
            segmented=self.phases is not None,
            fractions=self.phases and self.phases.asked,
            orientation=self._orientation_name,
            periodic=self._periodic,
            method=self.method.name,
            settings=dataclasses.asdict(self.method),
        )


def as_seed(seed: int | None) -> int:
    if seed is None:
        seed = secrets.randbits(31)
        note(f"seed: {seed} (drawn; give it to repeat this result)")
    return checks.whole("seed", seed, 0, _LARGEST_SEED)


def as_shape(shape: Any) -> Shape:
    lengths = (shape,) * 3 if isinstance(shape, numbers.Integral) else tuple(shape) if np.iterable(shape) else ()
    if len(lengths) not in (2, 3) or any(isinstance(n, bool) or not isinstance(n, numbers.Integral) for n in lengths):
        raise ValueError(f"shape={shape!r} must be a whole number for a cube, or two or three of them")
    if min(lengths) < 1:
        raise ValueError(f"shape={shape!r} must be positive along every axis")
    return tuple(int(length) for length in lengths)


def _period(length: int, periodic: bool) -> int:
    if not periodic and length < 2**40:
        return 4 * int(fft.next_fast_len(math.ceil(max(length + 16, 1.2 * length, _STAND_IN_PERIOD) / 4), True))
    return length if length >= _SHORTEST_PERIOD else _STAND_IN_PERIOD
