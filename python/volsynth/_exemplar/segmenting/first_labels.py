"""The first guess: each pixel takes the nearest of the greys that are found on the two sides of the edges."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from volsynth._core.types import Array, Floats
from ..classes import colour_classes, grey_classes
from ..restoring import mixtures
from .edges import Edges
from .lighting import curtain_gain, narrow_streaks, smooth_gain
from .scan import steepness

# Slopes under this share of a typical edge's count as relief.
_RELIEF = 0.6
# This share of the sides at each end is clipped, so that a few very bright grains do not become a phase.
_OUTLIERS = 0.05
# A pixel of a middle grey is part of a film if it is this share as steep as an edge between the two outer greys,
# less this many standard deviations of the noise.
_FILM_SLOPE, _FILM_NOISE = 0.97, 1.0
_CURTAIN_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Guess:
    labels: Array
    greys: Array
    """Shaped (phase, channel)."""
    gain: Floats


class Way(Enum):
    """How the pictures are evened before their greys are compared."""

    GREYS = auto()  # Only the lighting is taken out.
    STEPS = auto()  # All is taken out but the steps at the edges.
    UNSTREAKED = auto()  # The lighting and all narrow streaks are taken out.


def first_labels(pictures: list[Edges], count: int, way: Way) -> list[Guess] | None:
    """None if the edges do not show `count` greys, or if the `way` has nothing to take out."""
    by_steps = way is Way.STEPS
    gains = [np.ones(one.scan.size, np.float32) if by_steps else _first_gain(one) for one in pictures]
    if way is Way.UNSTREAKED:
        streaks = [narrow_streaks(one.smooth.mean(0)) for one in pictures]
        if all(one is None for one in streaks):
            return None
        gains = [gain if more is None else gain * more for gain, more in zip(gains, streaks, strict=True)]
    pairs = zip(pictures, gains, strict=True)
    evened = [one.steps_alone(_RELIEF) if by_steps else one.smooth / gain for one, gain in pairs]
    sides = np.hstack([one.sides(values) for one, values in zip(pictures, evened, strict=True)])
    if sides.shape[1] < 2 * count:
        return None
    sides = np.clip(
        sides, *np.quantile(sides, [_OUTLIERS / (count - 1), 1 - _OUTLIERS / (count - 1)], 1, keepdims=True)
    )
    classes = grey_classes(sides[0], count) if len(sides) == 1 else colour_classes(sides, count)
    if len(np.unique(classes)) < count:
        return None
    greys = np.array([np.median(sides[:, classes == phase], 1) for phase in range(count)], np.float32)
    parts = zip(pictures, evened, gains, strict=True)
    return [_guess(one, values, greys, gain, by_steps) for one, values, gain in parts]


def _guess(edges: Edges, values: Floats, greys: Array, gain: Floats, by_steps: bool) -> Guess:
    """A strong curtain passes for another phase, so the labels and the curtains are found in turns."""
    for _ in range(0 if by_steps else _CURTAIN_ROUNDS):
        model = np.moveaxis(greys[distances(values, greys).argmin(0)], -1, 0)
        curtains = curtain_gain(((values - model) * model).sum(0), np.square(model).sum(0) + np.float32(1e-3))
        if curtains is None:
            break
        values, gain = values / curtains, gain * curtains
    return Guess(_nearest(values, greys, edges), greys, gain)


def _first_gain(edges: Edges) -> Floats:
    """The middle of an edge has one grey all over an evenly lit picture, however the phases are spread."""
    middles = edges.smooth[:, *edges.points].mean(0).clip(0.02)
    return smooth_gain(edges.points, np.log(middles), np.ones(len(middles)), edges.scan.size, degree=2)


def distances(values: Floats, greys: Array) -> Floats:
    """Each pixel's distance from each phase's grey."""
    return np.array([np.linalg.norm(values - grey.reshape(-1, *[1] * (values.ndim - 1)), axis=0) for grey in greys])


def _nearest(values: Floats, greys: Array, edges: Edges) -> Array:
    gaps = distances(values, greys)
    labels, slopes = gaps.argmin(0).astype(np.uint8), steepness(values) if len(greys) > 2 else 0
    for middle, first, second in mixtures(greys):
        steepest = np.linalg.norm(greys[first] - greys[second]) / (np.sqrt(2 * np.pi) * edges.width)
        film = (labels == middle) & (slopes > _FILM_SLOPE * steepest - _FILM_NOISE * edges.noise)
        labels[film] = np.where(gaps[first][film] < gaps[second][film], first, second)
    return np.asarray(labels)
