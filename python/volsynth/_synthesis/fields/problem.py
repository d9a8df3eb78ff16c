"""What a method is asked to make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import Geometry
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.symmetry import alignment
from volsynth._exemplar.thickness import Foil
from .known import Known
from .orientation import Orientation


@dataclass(frozen=True)
class Problem:
    """A field to be made, and the pictures that its sections must resemble. Each pyramid level has its own."""

    pictures: tuple[Picture, ...]
    """The exemplar in working values."""
    planes: Mapping[str, int]
    """For each plane that must resemble a picture, the index of that picture."""
    geometry: Geometry
    shape: Shape
    """The shape of the field, without its channels."""
    symmetry: str | None
    """Either "layered" or "isotropic"; None when nothing is assumed beyond the pictures."""
    known: Known | None = None
    orientation: Orientation | None = None
    labels: tuple[Picture, ...] | None = None
    """The pictures as one channel of class numbers, if the encoding has them. Only the finest level holds them."""
    luminance: Array | None = None
    """What each channel adds to the luminance, for a colour exemplar."""
    statistics: Mapping[str, Array] | None = None
    """Saved statistics that stand in for the exemplar. The picture is then only a row of its grey levels."""
    graded: float | None = None
    """If the trend down the pictures' rows is to be kept: the share of the field's depth over which it runs."""
    explained: float = 1.0
    """The share of the first channel's variance that `labels` explain, if they were cut from grey or colour."""
    seems_separate: bool = False
    """Whether the sections show some phase as bodies that stand apart."""
    foil: Foil | None = None
    """If it is given, the pictures are to resemble the field's sums through it, and not its sections."""

    @property
    def channels(self) -> int:
        return self.main.channels

    @property
    def main(self) -> Picture:
        """The picture that `symmetry` applies to: a side view, unless one picture serves every plane."""
        return self.pictures[0]

    @property
    def is_image(self) -> bool:
        return self.geometry is Geometry.IMAGE

    @property
    def lengths(self) -> Shape:
        """The field's extents, without the axis of length 1 that an image has."""
        return self.shape[::2] if self.is_image else self.shape

    @property
    def shortest_side(self) -> int:
        """The shortest side of any section, in pixels."""
        return min(min(picture.size) for picture in self.pictures)

    @cached_property
    def alignment(self) -> float:
        """How far the edges of the main picture share one direction, from 0 to 1.

        The slices of a 3D exemplar are judged at their own scale alone.
        """
        return (alignment(self.main, 1) if self.geometry is Geometry.FROM_SLICES else alignment(self.main))[0]

    def planes_of(self, index: int) -> list[str]:
        """The planes that share the picture with this index."""
        return [plane for plane, shown in self.planes.items() if shown == index]

    def with_values(self, change: Callable[[Floats], Floats]) -> "Problem":
        return replace(self, pictures=tuple(picture.map(change) for picture in self.pictures))
