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

from volsynth._core import checks
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.image import Image
from volsynth._core.messages import note
from volsynth._core.types import Shape
from volsynth._exemplar.checked import Examined, Exemplar
from volsynth._exemplar.gathering import gather
from volsynth._exemplar.thickness import as_foil
from volsynth._grains.crystals import GrainMap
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
from .methods.settings import Ability, SavedStatistics
from .options import SynthesisOptions

Images = ArrayLike | Image | Sequence[ArrayLike | Image]
ExemplarLike = Images | SavedStatistics | Mapping[str, Images]
MaskLike = Images | Mapping[str, Images]
OrientationLike = str | ArrayLike | Image | TensorField | Normals

# An axis under `_SHORTEST_PERIOD`, a patch's side, cannot hold the texture, so it is cut from `_STAND_IN_PERIOD`.
_SHORTEST_PERIOD, _STAND_IN_PERIOD = 8, 32
_LARGEST_SEED = 2**63 - 1


class Recipe:
    """Everything about a job but its seed.

    The user's images become the checked `exemplar`. The `encoding` puts that in working values, and the `problem`
    hands those to the `method`. Nothing here grows with the size of the result.
    """

    def __init__(
        self, exemplar: ExemplarLike, shape: int | Sequence[int], options: SynthesisOptions, in_blocks: bool = False
    ) -> None:
        self.shape, self.method = as_shape(shape), as_method(options.method)
        self._asked = options.record() | {"periodic": options.periodic}
        uses = _asked_uses(options) | {Use.BLOCKS: in_blocks, Use.STATISTICS: isinstance(exemplar, SavedStatistics)}
        self.method._require(Ability.BLOCKS, in_blocks)
        self.method._require(Ability.GRADED, options.graded)
        self.method._require(Ability.KNOWN, options.known is not None)
        self.method._require(Ability.THICKNESS, options.thickness is not None)
        refuse_clashes(uses | {Use.IMAGE: len(self.shape) == 2})
        # The two ends of a trend cannot join.
        joins = [options.periodic and not (options.graded and axis == 0) for axis in range(len(self.shape))]
        self.period = tuple(map(_period, self.shape, joins))
        """The shape of the periodic field, in the result's axes. The result is cut from its first corner."""
        dimensions, symmetry, statistics = len(self.shape), options.symmetry, None
        oriented = None if options.orientation is None else as_orientation(options.orientation, self.shape, self.period)
        # A method that takes a tensor field is guided by it as it is. Any other orientation rotates the exemplar.
        if oriented and not (oriented.is_tensor_field and Ability.TENSOR_FIELD in self.method._takes):
            self.method._require(Ability.ORIENTATION_3D if dimensions == 3 else Ability.ORIENTATION_2D)
            uses[Use.ROTATED_EXEMPLAR], symmetry = True, "layered" if dimensions == 3 else symmetry
            refuse_clashes(uses)
        self.encoding: Encoding
        foil = None
        if isinstance(exemplar, SavedStatistics):
            self.method._require(Ability.STATISTICS)
            self.method = exemplar._fitted(self.method)
            self.method._require(Ability.PHASES, bool(options.segmented) or options.fractions is not None)
            self.method._require(Ability.COLOUR, options.channel_axis is not None)
            self.exemplar, scale = exemplar._stand_in(dimensions, symmetry)
            self.encoding, statistics = Tones(self.exemplar, self.method._needs, scale), exemplar._entries
        else:
            images = gather(
                exemplar, options.channel_axis, options.mask, options.segmented, options.pool, options.grains
            )
            # Turning the image would turn its trend away from z.
            straighten = options.straighten and not options.graded
            self.exemplar = as_exemplar(images, dimensions, self.method, symmetry, straighten)
            refuse_clashes(uses | _found_uses(self.exemplar, options))
            self.encoding = choose_encoding(self.exemplar, self.method, options, field_shape(self.period))
            if options.thickness:
                foil = as_foil(options.thickness, self.exemplar.pixel_size, self.encoding.pictures[0])
        self.problem = Problem(
            self.encoding.pictures,
            self.exemplar.planes,
            self.exemplar.geometry,
            self.encoding.field_shape or field_shape(self.period),
            self.exemplar.symmetry,
            orientation=oriented,
            labels=self.encoding.labels,
            explained=self.encoding.explained,
            seems_separate=bool(self.encoding.separate),
            luminance=self.encoding.luminance,
            statistics=statistics,
            graded=self.shape[0] / self.period[0] if options.graded else None,
            foil=foil,
        )
        self.method._warn_of(self.method._idle_settings(self.problem))
        warn_of_unsuitable_exemplar(self.problem, self.shape)
        self._found = self.encoding.record() | {"symmetry": self.problem.symmetry, "method": self.method.name}
        if any(isinstance(image, Examined) and image.restored for image in self.exemplar.sources):
            # Whether to restore the labels depends on what was asked, so a replay must ask the same.
            self._found["segmented"] = options.segmented

    def record(self, seed: int, chosen: Mapping[str, Any]) -> dict[str, Any]:
        """`chosen` is what the method decided for itself. An overruled setting is recorded with the value used."""
        settings = dataclasses.asdict(self.method)
        settings |= {name: value for name, value in chosen.items() if settings.get(name) not in (None, "auto")}
        return new_record(
            seed=checks.whole("seed", seed, 0, _LARGEST_SEED),
            size=list(self.shape),
            **dict(sorted((self._asked | self._found).items())),
            settings=settings,
            chosen=dict(chosen) or None,
        )


def _asked_uses(options: SynthesisOptions) -> dict[Use, object]:
    return {
        Use.FRACTIONS: options.fractions is not None,
        Use.GRADED: options.graded,
        Use.GRAINS: options.grains,
        Use.GREY_LEVELS: options.segmented is False,
        Use.ISOTROPIC: options.symmetry == "isotropic",
        Use.KNOWN: options.known is not None,
        Use.MASK_OR_POOL: options.mask is not None or options.pool is not None,
        Use.ORIENTATION: options.orientation is not None,
        Use.PHASES: options.segmented and options.thickness,
        Use.THICKNESS: options.thickness,
    }


def _found_uses(exemplar: Exemplar, options: SynthesisOptions) -> dict[Use, object]:
    return {
        Use.COLOUR: exemplar.channels > 1,
        Use.GRAINS: isinstance(exemplar.main, GrainMap),
        Use.KNOWN: isinstance(options.known, np.ma.MaskedArray) and options.known.count(),
        Use.TOP_VIEW_ALONE: exemplar.sections[0].plane == "xy",
        Use.VIEWS: len(exemplar.pictures) > 1,
    }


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
