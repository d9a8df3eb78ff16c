"""A grey volume of fringes with its scale."""

from dataclasses import dataclass

import numpy as np

from volsynth._core.messages import dimensions, note
from volsynth._core.types import Array
from volsynth._exemplar.spacing import fringe_period, voxel_size

# A box must be this many ångström long, or a ring could meet its own periodic image.
_SHORTEST_SIDE = 12.0
_FEWEST_VOXELS = 8
# Without a thickness, the image is simulated through this many ångström, which is nearly a section.
SLAB_THICKNESS = 10.0
# An axis is not periodic if its end planes differ this many times as much as any other two neighbouring planes.
_SEAM = 1.5


@dataclass(frozen=True, eq=False)
class Volume:
    """A grey volume of fringes, (z, y, x)."""

    grey: Array
    period: float
    """The layers' spacing in voxels."""
    voxel: float
    """A voxel's side in ångström."""
    micrograph: Array | None
    """The grey picture that it was made from, if that is known."""
    thickness: float | None = None
    """The thickness of the micrograph's foil in ångström, if that is known."""

    @property
    def slab(self) -> float:
        """The thickness that the model's image is simulated through, in ångström. The box limits it."""
        return min(self.thickness or SLAB_THICKNESS, float(self.sides[1:].max()))

    @property
    def spacing(self) -> float:
        return self.period * self.voxel

    @property
    def sides(self) -> Array:
        return np.multiply(self.grey.shape, self.voxel)

    def share_on_fringes(self, positions: Array, carbon: str) -> float:
        """The share of (z, y, x) positions whose voxel is darker than the mean, or brighter if that is carbon."""
        values = self.grey[tuple(((positions / self.voxel).astype(int) % self.grey.shape).T)]
        mean = self.grey.mean(dtype=np.float64)
        return float(np.mean(values < mean if carbon == "dark" else values > mean))


def measure_volume(
    grey: Array, pixel_size: float | None, micrograph: Array | None = None, from_foil: bool = False
) -> Volume:
    """Find the volume's scale, and refuse one that cannot be carbon or is too small. `pixel_size` is in metres."""
    if min(grey.shape) < _FEWEST_VOXELS:
        raise ValueError(f"a volume of {dimensions(grey.shape)} is too small; a model needs several layers each way")
    period = fringe_period(grey, "volume", from_foil)
    voxel = voxel_size(period, pixel_size)
    check_sides(grey.shape, voxel)
    _note_seams(grey)
    return Volume(grey, period, voxel, micrograph)


def check_sides(shape: tuple[int, ...], voxel: float) -> None:
    if min(shape) * voxel < _SHORTEST_SIDE:
        raise ValueError(
            f"a volume of {dimensions(shape)} is {min(shape) * voxel:.1f} Å across, and a model needs "
            f"{_SHORTEST_SIDE:g} Å, or {np.ceil(_SHORTEST_SIDE / voxel):.0f} voxels, along each axis"
        )


def _note_seams(grey: Array) -> None:
    open_axes = []
    for axis, name in enumerate("zyx"):
        lines = np.moveaxis(grey, axis, 0)
        lines = lines[:, :: lines.shape[1] // 32 + 1, :: lines.shape[2] // 32 + 1].astype(np.float64)
        steps = np.abs(lines - np.roll(lines, 1, 0)).mean((1, 2))
        if steps[0] > _SEAM * steps[1:].max():
            open_axes.append(name)
    if open_axes:
        note(f"the volume does not wrap along {', '.join(open_axes)}, so the periodic model has a boundary there")
