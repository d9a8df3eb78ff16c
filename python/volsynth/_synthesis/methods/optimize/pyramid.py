"""The levels of `optimize`: how many, and how layers fare on them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from volsynth._core.types import Array
from volsynth._exemplar.correlation import correlation_length
from volsynth._exemplar.period import dominant_wave
from ...fields import pyramids
from ...fields.problem import Problem
from ...starts.base import Bodies
from .groups import channels_to_search

_WINDOW = 8
# The diagonal planes need a patch to fit after a squeeze by sqrt(2).
_SMALLEST_EXEMPLAR = 12
# An 8 x 8 patch must still fit after the exemplar is rotated by 45 degrees.
_SMALLEST_TURNED = 18
_BLUR = 0.9
# Bodies are drawn on the finest level where their radius is at most this. A patch cannot round larger ones, and on
# coarser levels the sweeps would bend fibres and dent spheres.
_LARGEST_RADIUS = 12
# Bodies that are flatter than this count as layers.
_MOST_STRETCH = 4


@dataclass(frozen=True)
class Pyramid:
    problems: list[Problem]
    """One for each level, coarsest first."""
    start: tuple[Bodies, Array] | None
    """The bodies that the coarsest level starts from, and how far each channel follows them; None for noise."""
    stretch: float | None
    """How much the side view must be stretched along z to stand in for a missing top view; None if it cannot."""
    searched: list[int]
    """The channels by which every level compares patches."""


def pyramid(problem: Problem, levels: int | None, start: tuple[Bodies, Array] | None) -> Pyramid:
    count = levels or _choose_levels(problem)
    if start and not levels:
        count = min(count, 1 + max(math.ceil(math.log2(start[0].radius / _LARGEST_RADIUS)), 0))
    pyramids.check_levels(problem, count, _WINDOW, _SMALLEST_TURNED if problem.orientation else _SMALLEST_EXEMPLAR)
    problems = [problem]
    while len(problems) < count:
        problems.insert(0, pyramids.coarser(problems[0], _BLUR, _BLUR if start else _row_blur(problems[0])))
    # A level that keeps all its rows has been stretched already, and only thin layers get one.
    is_even = all(level.shape[2] < finer.shape[2] for level, finer in itertools.pairwise(problems))
    return Pyramid(problems, start, _stretch(problem) if is_even and not start else None, channels_to_search(problem))


def _stretch(problem: Problem) -> float | None:
    """Flakes and flat grains are taken for an isotropic material that has been squashed along z.

    Side views alone would let them run together into sheets. True layers are not like that, and stay as they are.
    """
    if problem.symmetry != "layered" or "xy" in problem.planes or problem.labels is None or problem.orientation:
        return None
    tiles = problem.labels[0].tiles(256, 1 << 18)
    down, across = (np.mean(np.diff(tiles, axis=axis) != 0) + 1e-9 for axis in (2, 3))
    return float(down / across) if 1 < down / across < _MOST_STRETCH else None


def _choose_levels(problem: Problem) -> int:
    """Enough levels for a patch of the coarsest to span several features, if exemplar and result allow."""
    wanted = max(3, math.ceil(math.log2(correlation_length(problem.main))))
    if problem.orientation:
        # Layers that vanish on a level cannot follow anything there.
        wanted = max(1, math.floor(math.log2(dominant_wave(problem.main.whole()[:1]) / 1.6)))
    return min(
        wanted,
        pyramids.levels_that_fit(problem.shortest_side, 24 if problem.orientation else 16),
        pyramids.levels_that_fit(min(problem.lengths), _WINDOW),
    )


def _row_blur(level: Problem) -> float | None:
    """Layers about two voxels apart lock on to their level's grid, and the result is then sharper on every fourth
    slice. So the next level keeps all the rows if it would have them so, and blurs them away if closer still."""
    spacing = _layer_spacing(level) / 2
    if spacing < 2:
        return 2 * _BLUR
    return None if spacing < 3 else _BLUR


def _layer_spacing(problem: Problem) -> float:
    """The period of the strongest waves down the rows, if they are short and the picture has few across them."""
    if problem.orientation or problem.symmetry == "isotropic" or problem.planes.get("xy") == 0:
        return math.inf
    tiles = problem.main.channel(0).tiles(128, 1 << 18)[:, 0]
    power = (np.abs(fft.fft2(tiles - tiles.mean())) ** 2).sum(0)
    frequencies = [np.abs(fft.fftfreq(length)) for length in power.shape]
    down, across = (power.sum(1 - axis) * (frequencies[axis] > 1 / 6) for axis in range(2))
    if down.sum() <= max(0.3 * power.sum(), 1.5 * across.sum()):
        return math.inf
    return float(1 / np.average(frequencies[0], weights=down**2))
