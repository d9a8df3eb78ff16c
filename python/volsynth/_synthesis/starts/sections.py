"""The statistics of the exemplar's sections, and of the same sections through drawn bodies."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array
from volsynth._exemplar.picture import Picture
from ..fields import pyramids
from ..fields.grid import PLANES
from ..fields.problem import Problem
from .base import Bodies
from .region import Drawing, Region

# Pictures are shrunk until their `length` is at most this many pixels, which the statistics' stencils suit.
_LONGEST = 6.0
# The exemplar is measured on about `_MOST_PIXELS` shrunk pixels, in tiles of up to `_TILE`.
_MOST_PIXELS, _TILE = 1 << 18, 256
# Chords along one axis count as at most this many times those along another.
_MOST_STRETCH = 16
# A trial's cube is `_LEAST_SIDE` wide or more, and down to `_TINY_SIDE` if its bodies are tiny. Its sections are
# continued by `_MARGIN`, so that every stencil fits into them.
_LEAST_SIDE, _TINY_SIDE, _MARGIN = 44, 24, 16
# A trial needs the depth only this many pixels outside its bodies, since it is cut close to their surface.
_TRIAL_REACH = 3.0
# To save time, views share one drawing if the logits of their fractions differ by less than this.
_ALIKE = 0.1
# One arrangement serves a view for each `_LONG` by which the bodies are stretched across it.
_LONG = 2.5


@dataclass(frozen=True)
class View:
    """One phase of one picture."""

    axes: tuple[int, int]
    """The field's axes down its rows and along them."""
    is_isotropic: bool
    fraction: float
    area: int
    statistics: Array
    measured: Array
    """Which statistics fit into the picture."""


class Sections:
    """One phase of the exemplar against the rest, in every view. A pixel here is `scale` of the exemplar's."""

    def __init__(self, problem: Problem, labels: Sequence[Picture], phase: int, workers: _kernels.Workers) -> None:
        self.phase = phase
        planes = [PLANES[problem.planes_of(index)[0]] for index in range(len(labels))]
        axes = [(plane.step(1, 0).index(1), plane.step(0, 1).index(1)) for plane in planes]
        pole = 0 if problem.is_image else 2
        self.stretches = _free_stretches(problem.symmetry, pole)
        """Each row holds the logarithms of a stretch along the axes that the symmetry allows."""
        tiles = [picture.tiles(_TILE, _MOST_PIXELS // len(labels))[:, 0] == phase for picture in labels]
        lengths = _lengths(tiles, axes)
        self.stretch = self.stretches @ np.log(lengths)
        """How much of each of those the chords show."""
        lengths = np.exp(np.log(lengths).mean() + self.stretch @ self.stretches)
        length = 1 / float(np.mean(1 / lengths))
        self.scale = max(length / _LONGEST, 1.0)
        self.length = length / self.scale
        """A phase's mean chord, times the other's fraction."""
        if self.scale > 1:
            most = round(_MOST_PIXELS * min(self.scale, 3) ** 2) // len(labels)
            tiles = [_shrunk(one.tiles(round(_TILE * self.scale), most)[:, 0] == phase, self.scale) for one in labels]
        self.main, self.views = tiles[0], []
        for inside, pair in zip(tiles, axes, strict=True):
            is_isotropic = problem.symmetry == "isotropic" or (problem.symmetry == "layered" and pole not in pair)
            found = _describe(workers, inside, 0, is_isotropic).mean(0)
            measured = np.isfinite(found)
            self.views.append(View(pair, is_isotropic, float(inside.mean()), inside.size, found[measured], measured))
        self.area = sum(view.area for view in self.views)
        self.fraction = sum(view.fraction * view.area for view in self.views) / self.area
        parts = (*tiles, self.stretch, self.stretches, np.array([self.scale, self.length, phase]), np.array(axes))
        self.digest = hashlib.sha256(b"".join(str(part.shape).encode() + part.tobytes() for part in parts)).digest()
        """It is the same for two of these just if they give the same fit."""

    def trial(self, job: Job, bodies: Bodies, is_phase: bool, area: int) -> tuple[list[Array], int]:
        """For each view, the statistics of some sections through the `bodies`; and the area of one section.

        The bodies are the phase, or else the rest. The sections are cut at each view's own fraction.
        """
        side = round(min(max(bodies.cell, min(1.3 * bodies.cell, _LEAST_SIDE), _TINY_SIDE), math.sqrt(area / 2)))
        cube, drawings = Region.of((side,) * 3, (range(side),) * 3, 1), dict[tuple[float, int], Drawing]()
        count, found = max(min(round(area / len(self.views) / side**2), side // 2), 2), []
        for view in self.views:
            # A view that shows more of the bodies than the others has cut more of them, and not thicker ones.
            share = min(max(view.fraction if is_phase else 1 - view.fraction, 0.001), 0.999)
            share = next((one for one, _ in drawings if abs(one - share) < _ALIKE * share * (1 - share)), share)
            # Sections across long bodies repeat one another, so they are cut from several arrangements.
            normal = 3 - sum(view.axes)
            copies = min(math.ceil(bodies.stretch[normal] / _LONG), count)
            shape, parts = tuple(count // copies if axis == normal else side for axis in range(3)), []
            for copy in range(copies):
                if (share, copy) not in drawings:
                    own = replace(job, stream=(*job.stream, copy))
                    drawings[share, copy] = replace(bodies, fraction=share).arrange(own, cube, _TRIAL_REACH)
                parts.append(drawings[share, copy](shape).transpose(normal, *view.axes))
            values = parts[0] if copies == 1 else np.concatenate(parts)
            sample = values[:, ::2, ::2].ravel()
            rank = round((1 - view.fraction if is_phase else view.fraction) * (len(sample) - 1))
            level = np.partition(sample, rank)[rank]
            inside = values > level if is_phase else values <= level
            found.append(_describe(job.workers, inside, _MARGIN, view.is_isotropic)[:, view.measured])
        return found, side**2


def _free_stretches(symmetry: str | None, pole: int) -> Array:
    """Orthonormal rows, each of which sums to 0."""
    along, across = np.roll([2, -1, -1], pole) / math.sqrt(6), np.roll([0, 1, -1], pole) / math.sqrt(2)
    return np.array([along, across])[: {"isotropic": 0, "layered": 1, None: 2}[symmetry]]


def _lengths(tiles: list[Array], axes: list[tuple[int, int]]) -> Array:
    """For each axis of the field, a phase's mean chord times the other's fraction.

    An axis that no view shows gets the length along the main view's rows.
    """
    found: dict[int, list[float]] = {}
    for inside, pair in zip(tiles, axes, strict=True):
        fraction = float(inside.mean())
        for along, axis in enumerate(pair, 1):
            crossings = float(np.mean(np.diff(inside, axis=along))) + 1 / inside.size
            found.setdefault(axis, []).append(max(2 * fraction * (1 - fraction) / crossings, 0.5))
    lengths = np.array([np.exp(np.mean(np.log(found.get(axis, found[axes[0][1]])))) for axis in range(3)])
    return lengths.clip(max=_MOST_STRETCH * float(lengths.min()))


def _shrunk(inside: Array, scale: float) -> Array:
    values = ndimage.gaussian_filter(inside.astype(np.float32), 0.4 * math.sqrt(scale**2 - 1), axes=(1, 2))
    for axis in (1, 2):
        last = values.shape[axis] - 1
        values = pyramids.interpolate(values, np.arange(0, last, min(scale, last / 2)), axis=axis)
    return np.asarray(values > 0.5)


def _describe(workers: _kernels.Workers, inside: Array, margin: int, is_isotropic: bool) -> Array:
    table, directed = _kernels.describe_sections(workers, np.ascontiguousarray(inside), margin)
    if is_isotropic:
        table[:, directed : 2 * directed] = (table[:, :directed] + table[:, directed : 2 * directed]) / 2
    return table[:, directed * is_isotropic :].astype(np.float64)
