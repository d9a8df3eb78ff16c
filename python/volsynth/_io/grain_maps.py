"""What a user may say of a file of grains: whether its gaps are pores, and how its Euler angles are turned."""

import os
from dataclasses import replace

import numpy as np

from volsynth._core.checks import choice, flag
from volsynth._core.image import Image
from volsynth._core.messages import argument, note
from volsynth._grains import blanks, mosaic
from volsynth._grains.crystals import BOUNDARY_DEGREES, GrainMap, halfway_round
from volsynth._grains.tracing import is_flat
from .stored import Stored

# The axis of the half turn from the frame of the Euler angles to that of the map. EDAX numbers its settings as MTEX's
# loadEBSD_ang does, and the turn of Oxford's files is that of loadEBSD_crc.
EULER_FRAMES = {
    "map": None,
    "edax-1": (1, 1, 0),
    "edax-2": (1, -1, 0),
    "edax-3": (1, 0, 0),
    "edax-4": (0, 1, 0),
    "oxford": (1, 0, 0),
    "x": (1, 0, 0),
    "y": (0, 1, 0),
    "z": (0, 0, 1),
}


def as_grains(
    image: Image, stored: Stored, path: str | os.PathLike[str], pores: bool | None, euler_frame: str | None
) -> Image:
    """The image as a `GrainMap` if it is an EBSD map or `pores` is given; otherwise as it is."""
    pores, crystals = pores if pores is None else flag("pores", pores), stored.crystals
    if euler_frame is not None and not crystals:
        raise ValueError(f"{argument('euler_frame')} is for EBSD maps, and {path} is none")
    if not crystals and pores is None:
        return image
    ids = np.asarray(image.data)
    if crystals:
        note(f"{path}: {len(crystals)} grains at {BOUNDARY_DEGREES:g} degrees")
        if euler_frame is None and stored.is_edax:
            note(
                "EDAX's Euler angles seldom refer to the map's own axes, as they are taken to here; if the texture's "
                f"direction matters, give the system's setting, most often {argument('euler_frame', 'edax-2')}"
            )
        if axis := EULER_FRAMES[choice("euler_frame", "map" if euler_frame is None else euler_frame, EULER_FRAMES)]:
            crystals = crystals.turned(halfway_round(np.array(axis) / np.linalg.norm(axis)))
    elif image.channel_axis or not is_flat(ids[None]) or not np.array_equal(ids, np.rint(ids)):
        raise ValueError(f"{argument('pores')} is for maps of grain ids and EBSD maps, and {path} is neither")
    else:
        ids = np.searchsorted(np.unique(ids[ids > 0]), ids, "right")
    ids, mask = blanks.settled(ids, ids == 0, image.mask, pores)
    return GrainMap(**vars(replace(image, data=mosaic.compact(ids), mask=mask, data_bar=None)), crystals=crystals)
