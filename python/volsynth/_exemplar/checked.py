"""The exemplar once it has been checked. The code that receives one trusts it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from volsynth._core.image import Image
from .picture import Picture, Section


@dataclass(frozen=True, eq=False)
class Examined(Image):
    """An image whose background is masked and whose labels are restored. Further preparation repeats neither."""

    restored: bool = False
    """Whether it was nearly segmented, and so had its labels restored."""
    unprepared: Image | None = None
    """The material before any resampling or turning."""
    as_given: Image | None = None
    """The whole picture with the mask of its material, if anything was left out."""


@dataclass(frozen=True, eq=False)
class Segmented(Examined):
    """The labels that `segment` has found."""

    raw: Image | None = None
    """The picture that they were found in, and `whole` the labels at that size."""
    whole: Image | None = None
    errors: Mapping[int, float] = field(default_factory=dict)
    """For each label, the standard error that the segmentation leaves in its fraction."""

    def untrimmed(self) -> "Segmented":
        """The labels as users get them: at the raw picture's size, and 0 where there is no material."""
        assert self.whole is not None
        labels, inside = self.whole.data, self.whole.mask
        return replace(self, data=labels if inside is None else labels * inside, mask=inside)


class Geometry(Enum):
    """The kind of result, and the kind of exemplar that it is made from."""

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
    """The images that the sections were taken from, to show to the user: one for each, or one volume."""

    @property
    def pictures(self) -> tuple[Picture, ...]:
        """The sections, grouped by the plane in which they were cut. The symmetry applies to the first picture."""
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
    def groups(self) -> list[list[Image]]:
        """The sources of each picture, if they are 2D."""
        groups: dict[str, list[Image]] = {}
        for section, source in zip(self.sections, self.sources, strict=False):
            groups.setdefault(section.plane, []).append(source)
        return list(groups.values())

    @property
    def shown(self) -> Image | list[Image] | dict[str, Image | list[Image]] | None:
        """The exemplar in the form in which a user would pass it; None if only its statistics are known."""
        groups = [group[0] if len(group) == 1 else group for group in self.groups]
        if len(groups) > 1:
            return {plane: groups[index] for plane, index in self.planes.items()}
        return next(iter(groups), None)

    @property
    def is_pooled(self) -> bool:
        return any(len(group) > 1 for group in self.groups)


def symmetry_count(symmetry: str | None) -> int:
    """How many mirror images and quarter turns of a picture are equivalent to it, itself included."""
    return {"layered": 2, "isotropic": 8, None: 1}[symmetry]
