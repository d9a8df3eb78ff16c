"""The views of a result beside their exemplar: each figure on both sides, and the error of the gap."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volsynth import analysis
from volsynth._core.types import Array
from .description import Description, Frame, Mapper, describe
from .fringes import Layers, common_window
from .likeness import Likeness, Patches
from .sections import Section
from .tallies import Scatter

# A result's sections may widen the standard error that the exemplar's own parts give by this factor at most.
# Otherwise a result would be forgiven for being erratic.
_MOST_WIDENING = 3.0


@dataclass(frozen=True)
class Reading:
    """One figure of one view."""

    result: float
    exemplar: float
    """The exemplar's figure. It is 0 if the figure is itself a distance between the two."""
    variation: float
    """The same figure's gap between two halves of the exemplar."""
    error: float = math.nan
    """The sampling error of the gap, if both sides were the same material: one standard error."""


@dataclass(frozen=True)
class View:
    """The result's sections in one plane."""

    description: Description
    readings: dict[str, Reading]
    matches: Array
    """For each patch of the exemplar, how many of this view's patches have it as their best match."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """One exemplar, and the views of the result that should look like it."""

    frame: Frame
    exemplar: Description
    likeness: Likeness
    views: dict[str, View]

    def use(self) -> Array:
        """A map of how often each part of the exemplar is matched, relative to an even spread."""
        return self.likeness.search.use(np.sum([view.matches for view in self.views.values()], axis=0))


def compare(
    exemplar: Sequence[Section], views: Mapping[str, Sequence[Section]], frame: Frame, mapper: Mapper
) -> Comparison:
    own = describe(exemplar, frame, mapper)
    likeness, found, searches = Likeness(own, frame), {}, {}
    for name, sections in views.items():
        # An oblique cut through labels is a staircase, whose shapes say nothing of the volume.
        found[name] = describe(sections, frame, mapper, shapes=name != "oblique" or frame.phases is None)
        # A search releases Python's interpreter lock, so with threads it runs beside the next view's measures.
        searches[name] = mapper(likeness.measure, [found[name]])
    patches: dict[str, Patches] = {name: next(iter(search)) for name, search in searches.items()}
    own_tallies = own.tallies | {"patch_gap": likeness.own_gap}
    tallies = {name: found[name].tallies | {"patch_gap": patches[name].gap} for name in found}
    # Oblique cuts lie close together, so they would understate the scatter.
    straight = [name for name in found if name != "oblique"] or list(found)
    readings: dict[str, dict[str, Reading]] = {name: {} for name in found}

    def error(variance: float, view: str) -> float:
        return math.sqrt(variance * (1 / own.area + 1 / _independent_area(found[view], frame)))

    for key, tally in own_tallies.items():
        others = (tallies[name][key].scatter(found[name].by_section) for name in straight if key in tallies[name])
        variance = _variance(tally.scatter(own.by_section), Scatter.pooled(others))
        for name in found:
            value = tallies[name][key].value() if key in tallies[name] else math.nan
            readings[name][key] = Reading(value, tally.value(), tally.gap_between_halves(), error(variance, name))
    for curve, parts in own.curve_parts.items():
        key, squared_gap, power = _curve_figure(curve)
        others = (found[name].curve_parts[curve].scatter(squared_gap) for name in straight)
        variance = _variance(parts.scatter(squared_gap), Scatter.pooled(others))
        # Quarters are numbered in reading order, so these are the top halves and the left halves.
        places = np.arange(len(parts.areas))
        gaps = [squared_gap(parts.mean(half), parts.mean(~half)) for half in (places % 4 < 2, places % 2 == 0)]
        for name, one in found.items():
            gap, halves = squared_gap(own.curves[curve], one.curves[curve]) ** power, np.mean(np.power(gaps, power))
            readings[name][key] = Reading(gap, 0.0, float(halves), error(variance, name) ** (2 * power))
    for name, one in found.items():
        if own.layers and one.layers:
            readings[name] |= _fringe_readings(own.layers, one.layers)
        readings[name]["copying"] = Reading(patches[name].copying, likeness.own_copying, math.nan)
    return Comparison(
        frame, own, likeness, {name: View(found[name], readings[name], patches[name].matches) for name in found}
    )


def _independent_area(view: Description, frame: Frame) -> float:
    """The effective area of a view's sections: those so close together that they cut the same features count once.

    The volume is taken to be as deep as its sections are wide, and a feature to be three correlation lengths across.
    """
    independent = max(min(view.greys[0].shape) / (3 * frame.feature_size), 1)
    return float(view.area * min(independent / len(view.greys), 1))


def _variance(exemplar: Scatter, result: Scatter) -> float:
    """The variance of a figure for unit area, if the exemplar were one more section of the result.

    The exemplar's tiles miss whatever varies over longer distances than a tile. The result's sections show that too,
    so both count, each by its degrees of freedom.
    """
    most = _MOST_WIDENING**2 * exemplar.variance if exemplar.freedom else math.inf
    return Scatter.pooled([exemplar, Scatter(min(result.variance, most), result.freedom)]).variance


def _curve_figure(curve: str) -> tuple[str, Callable[[Array, Array], float], float]:
    """The key of a curve's figure, a function for the squared gap between two curves, and the power to report it in."""
    kind, bracket, phase = curve.partition("[")
    if kind in ("grey", "orientation"):
        return f"{kind}_divergence", analysis.divergence, 1.0
    return f"{kind}_distance{bracket}{phase}", lambda one, other: analysis.correlation_distance(one, other) ** 2, 0.5


def _fringe_readings(own: Layers, result: Layers) -> dict[str, Reading]:
    window = common_window(own, result)
    others, variations = result.figures(window), own.gaps_between_halves(window)
    return {
        key: Reading(others[key][0], value, variations.get(key, math.nan), math.hypot(error, others[key][1]))
        for key, (value, error) in own.figures(window).items()
    }
