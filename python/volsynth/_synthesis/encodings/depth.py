"""Depth: working values that say how far inside a body a pixel lies.

A patch is 8 pixels wide, so the inside of a larger grain looks uniform to it. Grains then merge, and the pores
between them pinch off. A value that keeps rising toward the middle of a grain tells the patch where it is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core import machine
from volsynth._core.types import Array, Floats
from volsynth._exemplar.outlines import find_outlines, local_alignment
from volsynth._exemplar.phases import signed_distance
from volsynth._exemplar.picture import Picture, all_pixels
from volsynth._exemplar.working import TOP

# These constants were set by hand on the known volumes, and those for grey on the micrographs of gravel and cement.
# The width in pixels over which a field rises across an interface. Wider fields join pores that a section shows
# apart; narrower ones cut throats.
EDGE = 1.5
# The fields level off at this quantile of the depths.
_DEPTH_QUANTILE = 0.9
# Features up to `_SEEN_DEPTH` deep fit in a patch, and count as fine layers above a local alignment of `_LAYERED_FROM`.
_SEEN_DEPTH, _LAYERED_FROM = 4.0, 0.4
# A faint crack counts as a boundary if the grey in it is below this share of that of the dimmer body beside it.
_CRACK = 0.9
# A crack's bottom is the grey at quantile 0.5 ± `_CRACK_QUANTILE`. A body is `_BODY_STEP` standard deviations from it.
_CRACK_QUANTILE, _BODY_STEP = 0.48, 0.6
# `_BLURS` are tried in turn until lone pixels are under `_FEW_SPECKS`. More would cut most bodies' depth short.
_BLURS, _FEW_SPECKS = (0.0, 0.5, 1.0, 2.0), 0.002


def typical_depth(distances: Array) -> float:
    """The depth that most pixels stay under, on the deeper side of the interface."""
    sides = (side for side in (distances[distances > 0], -distances[distances < 0]) if side.size)
    return max(EDGE, *(float(np.quantile(side, _DEPTH_QUANTILE)) for side in sides))


def to_depth(distances: Array, scale: float, edge_share: float) -> Floats:
    """Signed distances as working values, with the interface at `TOP / 2`.

    The values level off at the depth `scale`. `edge_share` of their range is spent on the step across the interface.
    """
    rise = edge_share * np.tanh(distances / EDGE) + (1 - edge_share) * np.tanh(distances / scale)
    return np.asarray(TOP / 2 * (1 + rise), np.float32)


def encode_under(mask: Array, values: Array, encode: Callable[[Array], Floats]) -> Floats:
    """The channels that `encode` makes of the known `values`, which count only under `mask`.

    Unknown voxels copy the nearest known one, so that the edge of the mask is not taken for an interface.
    """
    box = ndimage.find_objects(mask.astype(np.uint8))[0]
    nearest = ndimage.distance_transform_edt(~mask[box], return_distances=False, return_indices=True)
    channels = encode(values[box][tuple(nearest)])
    encoded = np.zeros((len(channels), *mask.shape), np.float32)
    encoded[:, *box] = channels
    return encoded


@dataclass(frozen=True)
class GreySplit:
    """Divides working values into a darker and a brighter side, to measure depth from."""

    threshold: float
    blur: float
    """The width in pixels of the Gaussian that takes the noise off first."""
    cracks: tuple[float, float] | None = None
    """None, unless faint cracks between bodies count as boundaries. It then holds the grey at the bottom of a crack,
    and the signed difference from that grey which makes a body of its own."""

    @classmethod
    def at_otsu(cls, pictures: Sequence[Picture]) -> "GreySplit":
        """Otsu's threshold, after the least blur that leaves few specks. More would wipe out thin films."""
        for blur in _BLURS:
            greys = [picture.map(partial(_blurred, blur=blur)) for picture in pictures]
            threshold = _otsu(all_pixels(greys)[0])
            if _share_of_specks(greys[0].tiles(256, 1 << 16)[:, 0] > threshold) < _FEW_SPECKS:
                break
        return cls(threshold, blur)

    def labels(self, working: Floats) -> Array:
        """1 on the brighter side and 0 on the darker, for (channel, ...) working values. The result has one channel."""
        grey = _blurred(working, self.blur)
        bright = grey > self.threshold
        if self.cracks:
            bottom, step = self.cracks
            heights = np.ascontiguousarray(np.atleast_3d((ndimage.gaussian_filter(grey[0], 1.0) - bottom) / step))
            walls = _kernels.find_walls(machine.start_workers(1), heights, [False] * 3, 1.0, _CRACK)
            bright[walls.reshape(bright.shape)] = step < 0
        return bright.astype(np.uint8)


def _blurred(working: Floats, blur: float) -> Floats:
    """The first channel alone, which for colours is the one that varies most."""
    return np.asarray(ndimage.gaussian_filter(working[0], blur)[None])


def _otsu(values: Floats) -> float:
    """The threshold that leaves the least variance on its two sides. scikit-image's takes longer to import."""
    counts, edges = np.histogram(values, 256)
    below, sums = np.cumsum(counts) / counts.sum(), np.cumsum(counts * edges[1:]) / counts.sum()
    between = (sums[-1] * below - sums) ** 2 / (below * (1 - below) + 1e-12)
    return float(edges[1 + between[:-1].argmax()])


def _share_of_specks(sections: Array) -> float:
    """The share of the pixels that differ from all eight neighbours."""
    around = ndimage.uniform_filter(sections.astype(np.float32), 3, axes=(1, 2))
    return float(np.mean(np.abs(around - sections) > 0.85))


def find_grey_bodies(pictures: Sequence[Picture]) -> GreySplit | None:
    """The split that shows the bodies of a grey or colour exemplar; None for fine layers and for mere noise."""
    split = GreySplit.at_otsu(pictures)
    sample = [Picture.of(tile) for picture in pictures for tile in picture.tiles(256, (1 << 17) // len(pictures))]
    labels = [picture.map(split.labels) for picture in sample]
    depth = typical_depth(all_pixels([one.map(lambda side: signed_distance(side[0] == 1)[None]) for one in labels]))
    if depth <= EDGE or (depth <= _SEEN_DEPTH and local_alignment(sample, 2 * depth) > _LAYERED_FROM):
        return None
    # The threshold outlines round bodies already, and faint films between bubbles must not be counted as liquid.
    if any(find_outlines(labels, side).are_round for side in (0, 1)):
        return split
    # Otherwise the bodies are the side that fills most of the picture, and the cracks belong to the other.
    grey, sign = all_pixels(sample)[0], 1 if all_pixels(labels).mean() > 0.5 else -1
    bottom = float(np.quantile(grey, 0.5 - _CRACK_QUANTILE * sign))
    return replace(split, cracks=(bottom, _BODY_STEP * sign * float(grey.std())))
