"""The figures of a layered texture: spacing, fringes and stacks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsynth._core.types import Array
from volsynth.analysis._fringes import Fringes
from volsynth.analysis._stacks import measure_stacks
from .tallies import mean_of_known

# With fewer fringes than this, their mean length is not given.
_FEWEST_FRINGES = 12
_STACK_FIGURES = {
    "L1": "straight_length",
    "beta": "bend_angle",
    "La": "stack_width",
    "Lc": "stack_height",
    "N": "stack_layers",
}

Window = tuple[float, float]


@dataclass(frozen=True)
class Layers:
    """The fringes of a list of sections."""

    tracked: list[Fringes]
    stacks: dict[str, float]

    @classmethod
    def of(cls, traces: Sequence[tuple[Fringes, list[Array]]], spacing: float) -> "Layers":
        """Collect the fringes that `trace` found in each section, and measure their stacks."""
        stacks = measure_stacks([[*fringes.curves, *cut_off] for fringes, cut_off in traces], spacing)
        return cls([fringes for fringes, _ in traces], {name: stacks[key] for key, name in _STACK_FIGURES.items()})

    def sample(self, window: Window) -> tuple[Array, Array, Array]:
        """Lengths, tortuosities, and the weights that make them count as if seen through `window`."""
        parts = [(one.lengths, one.tortuosities, one.weights(window)) for one in self.tracked]
        lengths, tortuosities, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        return lengths, tortuosities, weights

    def gaps_between_halves(self, window: Window) -> dict[str, float]:
        """The mean gaps in length and tortuosity between the upper and lower fringes, and the left and right."""
        middles = np.reshape([curve[len(curve) // 2] for one in self.tracked for curve in one.curves], (-1, 2))
        if len(middles) == 0:
            return {}
        halves = [
            (self.figures(window, first), self.figures(window, ~first)) for first in (middles < middles.mean(0)).T
        ]
        return {
            name: mean_of_known(abs(first[name][0] - second[name][0]) for first, second in halves)
            for name in ("fringe_length", "tortuosity")
        }

    def figures(self, window: Window, chosen: Array | slice = slice(None)) -> dict[str, tuple[float, float]]:
        """Each figure with its standard error, which is NaN where it is not estimated."""
        found = {name: (value, math.nan) for name, value in self.stacks.items()}
        lengths, tortuosities, weights = (column[chosen] for column in self.sample(window))
        if np.count_nonzero(weights) < _FEWEST_FRINGES:
            return found | dict.fromkeys(("fringe_length", "tortuosity"), (math.nan, math.nan))
        length = float(np.average(lengths, weights=weights))
        spread = math.sqrt(np.average((lengths - length) ** 2, weights=weights))
        # The median is used because a few hooks, whose ends nearly meet, would dominate a mean. Its standard error
        # is half the gap between the quantiles that lie one binomial standard error to either side.
        step = 0.5 / math.sqrt(max(_independent(weights * lengths), 1))
        low, median, high = np.quantile(
            tortuosities, [0.5 - step, 0.5, 0.5 + step], weights=weights * lengths, method="inverted_cdf"
        )
        return found | {
            "fringe_length": (length, spread / math.sqrt(_independent(weights))),
            "tortuosity": (float(median), float(high - low) / 2),
        }


def common_window(*sides: Layers | None) -> Window:
    """The largest window that fits in every section of all the sides."""
    windows = [one.window for side in sides if side for one in side.tracked]
    rows, columns = np.min([(math.inf, math.inf), *windows], axis=0)
    return float(rows), float(columns)


def _independent(weights: Array) -> float:
    """Kish's effective size of a weighted sample, halved because a fringe is tracked along both its flanks."""
    return float(weights.sum() ** 2 / (weights**2).sum() / 2)
