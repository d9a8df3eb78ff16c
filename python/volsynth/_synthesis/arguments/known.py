"""The `known` argument: voxels that the user has measured."""

from typing import Any

import numpy as np

from volsynth._core.types import Shape
from volsynth._exemplar.arrays import channels_first
from volsynth._exemplar.checked import Exemplar
from ..encodings.base import KnownVoxels


def as_known(known: Any, shape: Shape, exemplar: Exemplar, channel_axis: int | None) -> KnownVoxels | None:
    """The (channel, ...) values in the exemplar's dtype, and the mask of where they hold; None if none do."""
    if not np.ma.isMaskedArray(known):
        raise ValueError("known must be a numpy masked array, masked wherever voxels are to be made")
    channels = (exemplar.channels,) if exemplar.channel_axis else ()
    expected = (*channels, *shape) if channel_axis == 0 else (*shape, *channels)
    if known.shape != expected:
        raise ValueError(f"known has shape {known.shape}, and the result {expected}; they must be the same")
    mask = ~channels_first(np.ma.getmaskarray(known), channel_axis, "mask").any(0)
    if mask.all():
        raise ValueError("known has no masked voxel, so there is nothing to make")
    if not mask.any():
        return None
    given = channels_first(known.filled(0), channel_axis, "known array")
    with np.errstate(invalid="ignore", over="ignore"):
        values = given.astype(exemplar.dtype)
    if (values != given).any():
        raise ValueError(
            f"known holds {given.dtype} values that the exemplar's {exemplar.dtype} cannot hold; convert them"
        )
    return values, np.asarray(mask)
