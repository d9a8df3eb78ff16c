"""The thickness of the foil that a micrograph is a projection through."""

from typing import NamedTuple

import numpy as np

from volsynth._core.messages import argument, note
from volsynth._core.types import Array
from volsynth._core.units import as_pixel_size, format_length
from .arrays import luminance
from .picture import Picture
from .spacing import USUAL_SPACING, fringe_period

# No foil of more pixels than this shows fringes, so a greater number has the wrong unit.
_THICKEST = 10_000


class Foil(NamedTuple):
    """What a picture is a projection through. Lengths are in pixels."""

    thickness: float
    period: float
    """The spacing of the layers."""


def as_foil(thickness: float | str, pixel_size: float | None, picture: Picture) -> Foil:
    """The foil of a picture of fringes. Without a pixel size, they are taken for carbon's."""
    metres = as_pixel_size(thickness, "thickness")
    assert metres is not None
    try:
        period = fringe_period(luminance(picture.whole()), "micrograph")
    except ValueError as error:
        raise ValueError(f"{error}. Leave out {argument('thickness')}, which is for TEM images of layers") from None
    if pixel_size is None:
        pixel_size = USUAL_SPACING * 1e-10 / period
        note(f"no pixel size: with layers {USUAL_SPACING} Å apart, the foil is {metres / pixel_size:.0f} pixels thick")
    if not 1 <= metres / pixel_size <= _THICKEST:
        raise ValueError(
            f"a thickness of {format_length(metres)} is {metres / pixel_size:.3g} pixels of "
            f"{format_length(pixel_size)}, and must be from 1 to {_THICKEST:,}; give its unit, as in '4 nm'"
        )
    return Foil(metres / pixel_size, period)


def slab_weights(thickness: float, length: int) -> Array:
    """What each of `length` periodic planes adds to the mean over a slab that starts at the first, and may fill all."""
    weights = np.clip(thickness - np.arange(length), 0, 1)
    return np.asarray(weights / weights.sum())
