"""The pyramid of `optimize`: how many levels it has, and how fine layers are kept on the coarser ones."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from volsynth._exemplar.correlation import correlation_length
from volsynth._exemplar.period import dominant_wave
from ...fields import pyramids
from ...fields.problem import Problem
from ...starts.choice import Start
from .foil import FoilFit
from .groups import channels_to_search

# These were set by hand, those for layers on the reference micrographs and those for bodies on the known volumes.
_WINDOW = 8
# The diagonal planes need a patch to fit after a squeeze by sqrt(2).
_SMALLEST_EXEMPLAR = 12
# An 8 x 8 patch must still fit after the exemplar is rotated by 45 degrees.
_SMALLEST_TURNED = 18
# The Gaussian blur before an exemplar is halved, in pixels.
_BLUR = 0.9
# A start from noise gets `_FEWEST_LEVELS` or more, if the exemplar keeps a side of 16 pixels (24 for curved layers).
_FEWEST_LEVELS, _COARSEST_SIDES = 3, (16, 24)
# Curved layers get levels until their period falls below twice this many pixels.
_FINEST_CURVED_PERIOD = 1.6
# Layers whose spacing on a level would be in this range, in voxels, lock on to its grid.
_LOCKING_SPACINGS = (2, 3)
# Waves above `_FINE_FREQUENCY` are fine layers if they hold `_FINE_SHARE` of the power, and are `_FINE_RATIO` times
# stronger down the picture than across it.
_FINE_FREQUENCY, _FINE_SHARE, _FINE_RATIO = 1 / 6, 0.3, 1.5
# Bodies are drawn on the finest level where their radius is at most this. A patch cannot round larger ones, and on
# coarser levels the sweeps would bend fibres and dent spheres.
_LARGEST_RADIUS = 12
# Bodies whose ratio of width to height is above this count as layers.
_MOST_STRETCH = 4


@dataclass(frozen=True)
class Pyramid:
    problems: list[Problem]
    """One for each level, coarsest first."""
    start: Start
    """What the coarsest level starts from."""
    stretch: float | None
    """How much the side view must be stretched along z to stand in for a missing top view; None if it cannot."""
    searched: list[int]
    """The channels by which every level compares patches."""
    foil: FoilFit | None = None
    """What a projection says of the material. There is then one level."""

    @property
    def takes_filter(self) -> bool:
        return self.start.bodies is None or self.start.bodies.takes_filter


def pyramid(problem: Problem, levels: int | None, start: Start) -> Pyramid:
    count, bodies = levels or _choose_levels(problem), start.bodies
    if bodies and not levels:
        count = min(count, 1 + max(math.ceil(math.log2(bodies.radius / _LARGEST_RADIUS)), 0))
    pyramids.check_levels(problem, count, _WINDOW, _SMALLEST_TURNED if problem.orientation else _SMALLEST_EXEMPLAR)
    problems = [problem]
    while len(problems) < count:
        problems.insert(0, pyramids.coarser(problems[0], _BLUR, _BLUR if bodies else _row_blur(problems[0])))
    # A level that keeps all its rows has been stretched already, and only thin layers get one.
    is_even = all(level.shape[2] < finer.shape[2] for level, finer in itertools.pairwise(problems))
    return Pyramid(problems, start, _stretch(problem) if is_even and not bodies else None, channels_to_search(problem))


def _stretch(problem: Problem) -> float | None:
    """How much flakes or flat grains are flattened, if they are taken for an isotropic material squashed along z.

    Side views alone would let them run together into sheets. True layers are not like that, and stay as they are.
    """
    if problem.symmetry != "layered" or "xy" in problem.planes or problem.labels is None or problem.orientation:
        return None
    tiles = problem.labels[0].tiles(256, 1 << 18)
    down, across = (np.mean(np.diff(tiles, axis=axis) != 0) + 1e-9 for axis in (2, 3))
    return float(down / across) if 1 < down / across < _MOST_STRETCH else None


def _choose_levels(problem: Problem) -> int:
    """Enough levels for a patch of the coarsest to span several features, if exemplar and result allow."""
    wanted = max(_FEWEST_LEVELS, math.ceil(math.log2(correlation_length(problem.main))))
    if problem.orientation:
        # Layers that vanish on a level cannot follow anything there.
        wanted = max(1, math.floor(math.log2(dominant_wave(problem.main.whole()[:1]) / _FINEST_CURVED_PERIOD)))
    return min(
        wanted,
        pyramids.levels_that_fit(problem.shortest_side, _COARSEST_SIDES[bool(problem.orientation)]),
        pyramids.levels_that_fit(min(problem.lengths), _WINDOW),
    )


def _row_blur(level: Problem) -> float | None:
    """The blur down the rows for the next level. Layers about two voxels apart lock on to the grid, which sharpens
    every fourth slice. So all rows are kept (None) if halving gives that spacing, and closer layers are blurred out."""
    spacing = _layer_spacing(level) / 2
    if spacing < _LOCKING_SPACINGS[0]:
        return 2 * _BLUR
    return None if spacing < _LOCKING_SPACINGS[1] else _BLUR


def _layer_spacing(problem: Problem) -> float:
    """The period of the strongest waves down the rows, if they are short and the picture has few across them."""
    if problem.orientation or problem.symmetry == "isotropic" or problem.planes.get("xy") == 0:
        return math.inf
    tiles = problem.main.channel(0).tiles(128, 1 << 18)[:, 0]
    power = (np.abs(fft.fft2(tiles - tiles.mean())) ** 2).sum(0)
    frequencies = [np.abs(fft.fftfreq(length)) for length in power.shape]
    down, across = (power.sum(1 - axis) * (frequencies[axis] > _FINE_FREQUENCY) for axis in range(2))
    if down.sum() <= max(_FINE_SHARE * power.sum(), _FINE_RATIO * across.sum()):
        return math.inf
    return float(1 / np.average(frequencies[0], weights=down**2))
