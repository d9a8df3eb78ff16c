"""The exemplar once it has been checked. The code that receives one trusts it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from .._image import Image
from .picture import Picture, Section


class Geometry(Enum):
    """What is made from what."""

    IMAGE = auto()
    """An image from an image."""
    FROM_SECTIONS = auto()
    """A volume from one to three views."""
    FROM_SLICES = auto()
    """A volume from a few slices of a 3D exemplar in each of the three planes."""
    FROM_VOLUME = auto()
    """A volume from a 3D exemplar that is used whole."""


@dataclass(frozen=True, eq=False)
class Exemplar:
    sections: tuple[Section, ...]
    """All have one dtype, one set of channels and one pixel size, hold finite values and are not constant."""
    planes: Mapping[str, int]
    """For each plane of the result that must look like the exemplar, the index of its picture in `pictures`.
    A symmetry gives several planes the same index."""
    geometry: Geometry
    symmetry: str | None
    """Either "layered" or "isotropic"; None when nothing is assumed beyond the sections."""
    pixel_size: float | None
    channel_axis: int | None
    """-1 for colour, else None, as in `Image`."""
    sources: tuple[Image, ...] = ()
    """The images that the sections were taken from, to show to the user: one for each picture, or one volume."""

    @property
    def pictures(self) -> tuple[Picture, ...]:
        """The sections, grouped by the plane in which they were cut. The symmetry speaks of the first picture."""
        planes = dict.fromkeys(section.plane for section in self.sections)
        return tuple(Picture(tuple(one for one in self.sections if one.plane == plane)) for plane in planes)

    @property
    def channels(self) -> int:
        return len(self.sections[0].pixels)

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(self.sections[0].pixels.dtype)

    @property
    def main(self) -> Image:
        return self.sources[0]

    @property
    def images(self) -> dict[str, Image]:
        """The source of each plane, if the sources are 2D."""
        return {plane: self.sources[index] for plane, index in self.planes.items()}

    @property
    def shown(self) -> Image | dict[str, Image] | None:
        """The exemplar in the form in which a user would pass it; None if only its statistics are known."""
        return self.images if len(self.sources) > 1 else next(iter(self.sources), None)


def symmetry_count(symmetry: str | None) -> int:
    """How many mirror images and quarter turns of a picture count as the picture, itself included."""
    return {"layered": 2, "isotropic": 8, None: 1}[symmetry]
