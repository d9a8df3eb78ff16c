"""Measuring sections: the size and shape of their bodies, whether those touch, and how far layers keep a direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core import machine
from volsynth._core.types import Array
from .correlation import lagged_products
from .picture import Picture

# These constants were set by hand, so that the known volumes with and without each kind of body are classed rightly.
# Two peaks of the distance map are two bodies if the neck between them is under this share of the smaller one.
_NECK = 0.85
# A body with less than this depth or area, in pixels, is too small to show its shape.
_LEAST_DEPTH, _LEAST_AREA = 1.2, 12
# The bodies come to represent their phase over these ranges of their number, and of the share of its area they hold.
_COUNTS, _MEASURED_SHARES = (10, 16), (0.3, 0.45)
# A body is an ellipse if its `fill` exceeds _ELLIPSE - _ELLIPSE_PIXELS / width^2, since pixels roughen a thin one.
_ELLIPSE, _ELLIPSE_PIXELS = 0.96, 0.25
# An ellipse is a disc if its aspect is below _DISC + _DISC_PIXELS / width^2, since one pixel changes a small one.
_DISC, _DISC_PIXELS = 1.35, 2
# Bodies are round if discs have this share of their area. Beads have over 0.9, and sands and cells under 0.4.
_ROUND_SHARE = 0.45
# Bodies seem separate by degrees. Over these ranges it grows clear from the share of their area that touches nothing,
# and from the share with a `fill` over `_CONVEX`.
_ALONE_SHARES, _CONVEX_SHARES, _CONVEX = (0.75, 0.9), (0.75, 0.9), 0.85
# The blur, in pixels, that removes the pixel staircase from depths and gradients.
_SMOOTHING = 0.7
# A body is taken to fit into a section with at least this probability along each axis, which bounds its weight.
_LEAST_ROOM = 0.3


@dataclass(frozen=True)
class Outlines:
    """One entry for each body that lies wholly inside a section. Lengths are in pixels."""

    weight: Array
    """Its share of the bodies' area, corrected for the edge effect: large bodies are cut off more often."""
    radius: Array
    """Its equivalent radius: that of a disc with the same area."""
    width: Array
    """The semi-minor axis of the ellipse that has the same second moments."""
    aspect: Array
    """That ellipse's longer axis over its shorter."""
    fill: Array
    """Its area over that ellipse's: 1 for an ellipse, 0.83 for a triangle, and less for what is not convex."""
    alone: Array
    """Whether it touches no other body."""
    sections: tuple[Array, ...]
    """The parts of the pictures that were measured, True inside the bodies."""

    def __len__(self) -> int:
        return len(self.weight)

    def share(self, chosen: Array) -> float:
        """The share of the bodies' area that the `chosen` ones have."""
        return float(self.weight[chosen].sum())

    @property
    def _representativeness(self) -> float:
        """From 0 for a few specks beside a network, to 1 if the measured bodies stand for their phase."""
        measured = np.pi * (self.radius**2).sum() / max(sum(map(np.count_nonzero, self.sections)), 1)
        return _ramp(len(self), _COUNTS) * _ramp(measured, _MEASURED_SHARES)

    @property
    def _is_ellipse(self) -> Array:
        return np.asarray(self.fill > _ELLIPSE - _ELLIPSE_PIXELS / self.width**2)

    @property
    def round_share(self) -> float:
        """The share of the area in discs."""
        return self.share(self._is_ellipse & (self.aspect < _DISC + _DISC_PIXELS / self.width**2))

    @property
    def are_round(self) -> bool:
        return self._representativeness * self.round_share > _ROUND_SHARE

    @property
    def separateness(self) -> float:
        """How clearly the bodies are convex and stand alone, from 0 to 1. A network would show necks and hollows."""
        alone, convex = self.share(self.alone), self.share(self.fill > _CONVEX)
        return self._representativeness * _ramp(alone, _ALONE_SHARES) * _ramp(convex, _CONVEX_SHARES)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))


def find_outlines(labels: Sequence[Picture], phase: int) -> Outlines:
    """Split one phase of some pictures of labels into bodies at its necks, and measure those."""
    workers, most = machine.start_workers(1), (1 << 18) // len(labels)
    parts = [tile[0] == phase for one in labels for tile in _sample(one, most)]
    tables = [_measure(workers, inside) for inside in parts]
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    columns["weight"] /= max(columns["weight"].sum(), 1e-9)
    return Outlines(**columns, sections=tuple(parts))


def _sample(picture: Picture, most_pixels: int) -> Array:
    """Tiles to measure. They are large because bodies cut by an edge are lost. Of many sections, only some are used."""
    count = max(most_pixels * len(picture.sections) // picture.area, 1)
    return Picture(picture.sections[:: -(-len(picture.sections) // count)]).tiles(512, 2 * most_pixels)


def _measure(workers: _kernels.Workers, inside: Array) -> dict[str, Array]:
    """The columns of `Outlines` for one section."""
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), _SMOOTHING, output=np.float32)
    walls = _kernels.find_walls(workers, np.ascontiguousarray(depth[:, None]), [False] * 3, _LEAST_DEPTH, _NECK)[:, 0]
    labels, count = ndimage.label(inside & ~walls)
    rows, columns = np.nonzero(labels)
    owner = labels[rows, columns] - 1
    area = np.bincount(owner, minlength=count)

    def mean(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values, count) / area)

    centres = np.column_stack([mean(rows), mean(columns)])
    down, across = rows - centres[owner, 0], columns - centres[owner, 1]
    # A pixel is a square, whose own second moment is 1 / 12.
    tall, wide, mixed = mean(down**2) + 1 / 12, mean(across**2) + 1 / 12, mean(down * across)
    spread = np.hypot(wide - tall, 2 * mixed)
    length, width = np.sqrt(2 * (tall + wide + spread)), np.sqrt(2 * (tall + wide - spread))
    radius = np.sqrt(area / np.pi)

    cluster = np.zeros(count, int)
    cluster[owner] = ndimage.label(inside)[0][rows, columns]
    large = area >= _LEAST_AREA
    alone = np.bincount(cluster, large)[cluster] == 1
    on_edge = (rows == 0) | (rows == len(inside) - 1) | (columns == 0) | (columns == inside.shape[1] - 1)
    kept = large & (mean(on_edge) == 0)
    # The probability that a body fits into the section falls with its extent along each axis.
    room = np.maximum(1 - 4 * np.sqrt([tall, wide]) / np.array(inside.shape)[:, None], _LEAST_ROOM).prod(0)
    table = {
        "weight": area / room,
        "radius": radius,
        "width": width,
        "aspect": length / width,
        "fill": area / (np.pi * length * width),
        "alone": alone,
    }
    return {name: column[kept] for name, column in table.items()}


def _directions(pictures: Sequence[Picture], window: float) -> list[tuple[Array, Array]]:
    """The structure tensor of the first channel of each section, averaged over `window` pixels. It is given as a
    complex number with twice the gradient's angle, and as its trace."""
    found = []
    for section in (section for picture in pictures for section in picture.sections):
        down, across = (ndimage.gaussian_filter(section.pixels[0], _SMOOTHING, order) for order in ((1, 0), (0, 1)))
        products = ((across + 1j * down) ** 2, across**2 + down**2)
        found.append((ndimage.gaussian_filter(products[0], window), ndimage.gaussian_filter(products[1], window)))
    return found


def local_alignment(pictures: Sequence[Picture], window: float) -> float:
    """How far the edges within `window` pixels of a point share one direction, from 0 to 1."""
    turning, energy = zip(*_directions(pictures, window), strict=True)
    return float(sum(np.abs(one).sum() for one in turning) / (sum(one.sum() for one in energy) + 1e-12))


def domain_size(pictures: Sequence[Picture], period: float) -> float:
    """The distance in pixels at which the correlation between the layers' directions has fallen to a half."""
    fields = np.array([turning / (energy + 1e-9) for turning, energy in _directions(pictures, period / 2)])
    reach = min(fields.shape[1:]) // 2
    table = lagged_products(fields, (reach, reach)).real
    profile = table[reach, reach:] + table[reach:, reach]
    return float(np.append(np.flatnonzero(profile < profile[0] / 2), reach)[0])
