"""What a method is asked to make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from .._base.types import Array, Floats, Shape
from .known import Known

if TYPE_CHECKING:
    from .orientation import Orientation


@dataclass(frozen=True)
class Problem:
    pictures: Mapping[str, Floats]
    """For each plane of `grid.PLANES` that has one, its (channel, row, column) exemplar in working values.
    Planes that share an exemplar hold the same object. A 3D exemplar gives (channel, section, row,
    column) stacks, or stands whole, in field order, under "solid"."""
    shape: Shape
    """Of the field, without its channels."""
    symmetry: str | None
    """"layered" or "isotropic"; None when nothing is assumed beyond the pictures."""
    known: Known | None = None
    orientation: "Orientation | None" = None
    luminance: Array | None = None
    """What each channel adds to the luminance, for a colour exemplar."""
    statistics: Mapping[str, Array] | None = None
    """Stand in for the pictures, which then hold only the exemplar's values."""

    @property
    def symmetries(self) -> int:
        """How many mirror images and rotations of a picture count as the picture."""
        return {"layered": 2, "isotropic": 8, None: 1}[self.symmetry]

    @property
    def channels(self) -> int:
        return len(self.main)

    @property
    def main(self) -> Floats:
        """The picture that `symmetry` speaks of."""
        return self.pictures["xz"] if "xz" in self.pictures else next(iter(self.pictures.values()))

    @property
    def distinct(self) -> list[Floats]:
        return list({id(picture): picture for picture in self.pictures.values()}.values())

    @property
    def lengths(self) -> Shape:
        """The field's extents, without the unit axis of an image."""
        return self.shape[::2] if "image" in self.pictures else self.shape

    def with_pictures(self, change: Callable[[Floats], Floats]) -> "Problem":
        changed = {id(picture): change(picture) for picture in self.distinct}
        return replace(self, pictures={plane: changed[id(picture)] for plane, picture in self.pictures.items()})
