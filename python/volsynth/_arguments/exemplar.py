"""The `exemplar` argument: what kind it is, whether the method takes it, and which encoding it gets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .. import _kernels
from .._base.checks import choice, flag
from .._base.messages import note
from .._encodings.base import Encoding
from .._encodings.phases import Phases
from .._encodings.tones import Tones
from .._exemplar import views, volumes
from .._exemplar.arrays import as_image, channels_of, require_texture
from .._exemplar.checked import Exemplar
from .._exemplar.phases import find_phases
from .._exemplar.symmetry import SYMMETRIES
from .._methods.settings import Ability, Method


def as_exemplar(
    given: Any, dimensions: int, method: Method, symmetry: str, straighten: bool, channel_axis: int | None
) -> Exemplar:
    """Check an image, a mapping of views or a volume, for a result with `dimensions` axes."""
    if isinstance(given, Mapping):
        exemplar = views.arrange(given, dimensions, symmetry, channel_axis, flag("straighten", straighten))
    else:
        image = as_image(given, channel_axis, "exemplar")
        if image.data_bar is None and channels_of(image).ndim == 4:
            require_texture(channels_of(image), "exemplar", solid=True)
            method._require(Ability.VOLUME)
            method._require(Ability.COLOUR, image.channel_axis is not None)
            if dimensions != 3 or choice("symmetry", symmetry, SYMMETRIES) != "auto":
                raise ValueError(
                    "a 3D exemplar gives a 3D result and needs no symmetry; otherwise pass one section of it"
                )
            return volumes.whole_volume(image) if method._takes_volumes_whole else volumes.sliced_volume(image)
        checked = {"xz": views.usable_part(image, "exemplar")}
        exemplar = views.assign_planes(checked, dimensions, symmetry, flag("straighten", straighten))
    method._require(Ability.VIEWS, len(exemplar.pictures) > 1)
    method._require(Ability.COLOUR, exemplar.channel_axis is not None)
    return exemplar


def choose_encoding(
    exemplar: Exemplar, method: Method, workers: _kernels.Workers, segmented: bool | None, fractions: Any, curved: bool
) -> Encoding:
    """The only place that tells encodings apart. `curved` says that an orientation bends the layers."""
    segmented = segmented if segmented is None else flag("segmented", segmented)
    method._require(Ability.PHASES, segmented is True or fractions is not None)
    if fractions is not None and segmented is False:
        raise ValueError("fractions apply to phases, and segmented is false")
    values = find_phases([one.pixels() for one in exemplar.pictures], True if fractions is not None else segmented)
    if values is None:
        # Bent layers are no bodies, and a channel of depth would only slow them.
        return Tones(exemplar, replace(method._needs, depth=False) if curved else method._needs)
    if Ability.PHASES not in method._takes:
        note(f"method {method.name} takes the {len(values)} labels for grey levels; optimize keeps phases apart")
        return Tones(exemplar, method._needs)
    if segmented is None and fractions is None:
        note(f"segmented: {len(values)} phases")
    return Phases(exemplar, method._needs, workers, values, fractions, curved)
