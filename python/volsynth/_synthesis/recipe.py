"""A job's arguments, checked and converted: the part that synthesis in memory and in blocks share."""

import dataclasses
import math
import numbers
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from volsynth import _kernels
from volsynth._core import checks
from volsynth._core.image import Image
from volsynth._core.messages import note
from volsynth._core.types import Shape
from volsynth._exemplar.checked import Examined
from volsynth._exemplar.gathering import gather
from volsynth._io.records import new_record
from volsynth.analysis._tensors import TensorField
from .arguments.advice import warn_of_unsuitable_exemplar
from .arguments.exemplar import as_exemplar, choose_encoding
from .arguments.orientation import as_orientation
from .encodings.base import Encoding
from .encodings.tones import Tones
from .fields.grid import field_shape
from .fields.orientation import Normals
from .fields.problem import Problem
from .methods import as_method
from .methods.settings import Ability, Method, SavedStatistics

Images = ArrayLike | Image | Sequence[ArrayLike | Image]
ExemplarLike = Images | SavedStatistics | Mapping[str, Images]
MaskLike = Images | Mapping[str, Images]
OrientationLike = str | ArrayLike | Image | TensorField | Normals

# A period shorter than a patch cannot hold the texture, so such an axis is cut from a longer one.
_SHORTEST_PERIOD, _STAND_IN_PERIOD = 8, 32
_LARGEST_SEED = 2**63 - 1


class Recipe:
    """Everything about a job but its seed. The arguments are those of `synthesize`.

    The user's images become the checked `exemplar`. The `encoding` puts that in working values, and the `problem`
    hands those to the `method`. Nothing here grows with the size of the result.
    """

    def __init__(
        self,
        exemplar: ExemplarLike,
        shape: int | Sequence[int],
        workers: _kernels.Workers,
        *,
        symmetry: str,
        method: str | Method,
        segmented: bool | None,
        fractions: Sequence[float] | None,
        orientation: OrientationLike | None,
        periodic: bool,
        straighten: bool,
        channel_axis: int | None,
        mask: MaskLike | None = None,
        pool: bool | None = None,
        graded: bool = False,
        grains: bool | None = None,
    ) -> None:
        self.shape, self.method = as_shape(shape), as_method(method)
        self._periodic = checks.flag("periodic", periodic)
        self._graded = checks.flag("graded", graded)
        self.method._require(Ability.GRADED, self._graded)
        if self._graded and orientation is not None:
            raise ValueError("graded keeps a trend along z, and an orientation bends z away; use one of them")
        # The two ends of a trend cannot join.
        joins = [self._periodic and not (self._graded and axis == 0) for axis in range(len(self.shape))]
        self.period = tuple(map(_period, self.shape, joins))
        """The shape of the periodic field, in the result's axes. The result is cut from its first corner."""
        dimensions = len(self.shape)
        oriented = None if orientation is None else as_orientation(orientation, self.shape, self.period)
        self._orientation_name = orientation if isinstance(orientation, str) else None
        # A method that takes a tensor field is guided by it as it is. Any other orientation rotates the exemplar.
        rotates = oriented is not None and not (oriented.is_tensor_field and Ability.TENSOR_FIELD in self.method._takes)
        if rotates:
            self.method._require(Ability.ORIENTATION_3D if dimensions == 3 else Ability.ORIENTATION_2D)
            if symmetry == "isotropic":
                raise ValueError(
                    "an orientation bends layers, and symmetry=isotropic has none; leave the symmetry at auto"
                )
            symmetry = "layered" if dimensions == 3 else symmetry
        self.encoding: Encoding
        if isinstance(exemplar, SavedStatistics):
            self.method._require(Ability.STATISTICS)
            self.method = exemplar._fitted(self.method)
            self.method._require(Ability.PHASES, bool(segmented) or fractions is not None)
            self.method._require(Ability.COLOUR, channel_axis is not None)
            if mask is not None or pool is not None or grains:
                raise ValueError("mask, pool and grains need the image itself, and the exemplar is its statistics")
            self.exemplar, scale = exemplar._stand_in(dimensions, symmetry)
            self.encoding, statistics = Tones(self.exemplar, self.method._needs, scale), exemplar._entries
        else:
            images = gather(exemplar, channel_axis, mask, segmented, pool, grains)
            # Turning the image would turn its trend away from z.
            straighten = checks.flag("straighten", straighten) and not self._graded
            self.exemplar = as_exemplar(images, dimensions, self.method, symmetry, straighten)
            if self._graded and self.exemplar.sections[0].plane == "xy":
                raise ValueError("graded keeps a trend along z, which the xy view does not show; give a side view")
            if rotates and len(self.exemplar.pictures) > 1:
                raise ValueError("an orientation takes one layered 2D exemplar, not several views or a volume")
            self.encoding = choose_encoding(
                self.exemplar, self.method, workers, segmented, fractions, bool(oriented), field_shape(self.period)
            )
            self.encoding.graded, statistics = self._graded, None
        self.problem = Problem(
            self.encoding.pictures,
            self.exemplar.planes,
            self.exemplar.geometry,
            self.encoding.field_shape or field_shape(self.period),
            self.exemplar.symmetry,
            orientation=oriented,
            labels=self.encoding.labels,
            luminance=self.encoding.luminance,
            statistics=statistics,
            graded=self.shape[0] / self.period[0] if self._graded else None,
        )
        self.method._warn_of(self.method._idle_settings(self.problem))
        warn_of_unsuitable_exemplar(self.problem, self.shape, self._graded)
        self._choices = {"mask": "none" if mask is False else mask if isinstance(mask, str) else None, "pool": pool}
        if any(isinstance(image, Examined) and image.restored for image in self.exemplar.sources):
            # Whether to restore the labels depends on what was asked, so a replay must ask the same.
            self._choices["segmented"] = segmented

    def record(self, seed: int) -> dict[str, Any]:
        return new_record(
            seed=checks.whole("seed", seed, 0, _LARGEST_SEED),
            size=list(self.shape),
            symmetry=self.problem.symmetry,
            **self.encoding.record() | self._choices,
            graded=self._graded or None,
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
    """A result that must not be periodic is cut from a longer field, of a length that suits the FFT."""
    if not periodic and length < 2**40:
        return 4 * int(fft.next_fast_len(math.ceil(max(length + 16, 1.2 * length, _STAND_IN_PERIOD) / 4), True))
    return length if length >= _SHORTEST_PERIOD else _STAND_IN_PERIOD
