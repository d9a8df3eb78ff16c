"""A 3D exemplar, cut into the sections that a method learns from."""

import numpy as np

from .._image import Image
from .arrays import channels_of, require_contrast
from .checked import Exemplar, Geometry
from .picture import Picture, Section

_LARGEST_SIDE = 128
_PIXELS_PER_PLANE, _FEWEST_SLICES = 1 << 18, 4


def whole_volume(volume: Image) -> Exemplar:
    """The middle of the volume as one section, with its axes in the order of a field."""
    voxels = channels_of(volume)
    starts = (max(length - _LARGEST_SIDE, 0) // 2 for length in voxels.shape[1:])
    middle = voxels[:, *(slice(start, start + _LARGEST_SIDE) for start in starts)]
    return _exemplar(volume, [Section("solid", middle.transpose(0, 2, 3, 1))], Geometry.FROM_VOLUME)


def sliced_volume(volume: Image) -> Exemplar:
    """Evenly spaced slices in each of the three planes."""
    voxels, sections = channels_of(volume), []
    for plane, stack in {"xz": voxels.swapaxes(1, 2), "yz": voxels.transpose(0, 3, 1, 2), "xy": voxels}.items():
        depth = stack.shape[1]
        count = min(max(_PIXELS_PER_PLANE // stack[0, 0].size, _FEWEST_SLICES), depth)
        sections += [Section(plane, stack[:, at]) for at in ((np.arange(count) + 0.5) * depth / count).astype(int)]
    return _exemplar(volume, sections, Geometry.FROM_SLICES)


def _exemplar(volume: Image, sections: list[Section], geometry: Geometry) -> Exemplar:
    planes = {plane: index for index, plane in enumerate(dict.fromkeys(section.plane for section in sections))}
    exemplar = Exemplar(tuple(sections), planes, geometry, None, volume.pixel_size, volume.channel_axis, (volume,))
    # The volume has contrast somewhere, but perhaps not in the parts that were taken.
    for pixels in map(Picture.pixels, exemplar.pictures):
        require_contrast(pixels, "exemplar")
    return exemplar
