"""How a level of `optimize` is swept: how hard, and for how long."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

from ...fields.problem import Problem

# These were set by hand on the reference micrographs, and those for bodies on the known volumes.
# Each coarser level has an eighth of the voxels, so it can afford `_GROWTH` times the sweeps. That stops `_DEEPEST`
# levels above the finest, because the time of still coarser sweeps is mostly overhead.
_GROWTH, _DEEPEST = 1.7, 2
# The finest level has settled when its patch error has stayed within the share `_TOLERANCE` for `_PATIENCE` sweeps.
_TOLERANCE, _PATIENCE = 0.07, 3
# Drawn bodies give phases their shape, and the patterns their roughness, so the sweeps between the two may end sooner.
_DRAWN_PATIENCE = 1
# A level that never settles stops after this many times the usual patience.
_MOST_PATIENCES = 3
# Curved layers get `_CURVED_SWEEPS` sweeps. On coarse levels that number is multiplied by
# _DISORDERED + _ORDERLY * alignment ** _ORDER_POWER.
_CURVED_SWEEPS, _DISORDERED, _ORDERLY, _ORDER_POWER = 7, 0.3, 2.2, 5
# An exemplar with this alignment or more is treated wholly as layers.
_WHOLLY_LAYERED = 0.5


@dataclass(frozen=True)
class Strength:
    """How hard each step of a sweep acts."""

    vote_width: float
    """The width, in pixels, of the Gaussian window with which a patch votes."""
    diversity: float
    """How fast the price of an overused patch rises."""
    most_gain: float
    """The largest gain of the filter between two sweeps."""


# Particles need a narrow vote, which keeps them round, and slowly rising prices, which leave them smooth.
_PARTICLES = Strength(vote_width=1.8, diversity=0.5, most_gain=1.9)
# Layers add this to `_PARTICLES`: a wider vote, which joins them; faster-rising prices, which keep their ordered and
# disordered parts in proportion; and a gentler filter, since its ringing would break them.
_MORE_FOR_LAYERS = Strength(vote_width=1.7, diversity=0.65, most_gain=-0.25)
# Few planes constrain curved layers at any one place, and fast-rising prices would turn them from their normals.
_CURVED = Strength(vote_width=4.0, diversity=0.25, most_gain=1.5)
# Fitted bodies have the right mix of shapes, so prices would only dent them. A strong filter restores their films.
_BODIES_DIVERSITY, _BODIES_GAIN = 0.1, 2.5
# A coarse level has few patches, so its prices would oscillate with a diversity above `_COARSE_DIVERSITY`, plus
# `_COARSE_MORE_FOR_LAYERS` for layers. `_COARSE_GAIN` is its filter's largest gain.
_COARSE_DIVERSITY, _COARSE_MORE_FOR_LAYERS, _COARSE_GAIN = 0.25, 0.2, 1.7


def strength(finest: Problem, depth: int, diversity: float | None, from_bodies: bool) -> Strength:
    """The strength of the sweeps `depth` levels above the finest. `diversity` is the user's setting."""
    layered = 0.0 if finest.symmetry == "isotropic" else min(finest.alignment / _WHOLLY_LAYERED, 1.0)
    pairs = zip(astuple(_PARTICLES), astuple(_MORE_FOR_LAYERS), strict=True)
    width, rate, gain = astuple(_CURVED) if finest.orientation else (own + more * layered for own, more in pairs)
    if from_bodies:
        rate, gain = _BODIES_DIVERSITY, _BODIES_GAIN
    rate = rate if diversity is None else diversity
    if depth:
        rate = min(rate, _COARSE_DIVERSITY + _COARSE_MORE_FOR_LAYERS * layered)
        gain = gain if finest.orientation else _COARSE_GAIN
    return Strength(width, rate, gain)


class Settling:
    """Decides which sweep is a level's last: the one that `iterations` names, or the one at which it has settled."""

    def __init__(self, finest: Problem, depth: int, iterations: int | None, from_bodies: bool) -> None:
        growth = _GROWTH ** min(depth, _DEEPEST)
        self._patience, self._tolerance = round(_PATIENCE * growth), _TOLERANCE / growth**2
        self._most = _MOST_PATIENCES * self._patience
        self.expected = 3 * self._patience
        """About how many sweeps there will be, to report progress by."""
        if from_bodies and finest.labels is not None and finest.explained == 1:
            self._patience, self.expected = round(_DRAWN_PATIENCE * growth), self.expected // 2
        self._fixed = iterations and round(iterations * growth)
        if finest.orientation:
            # The patch error does not show whether curved layers have joined up across the field. Well-ordered ones
            # need many sweeps for that, but in as many sweeps disordered ones would grow into flat facets.
            patience = _DISORDERED + _ORDERLY * finest.alignment**_ORDER_POWER if depth else 1
            self._fixed = math.ceil((iterations or _CURVED_SWEEPS) * growth * patience)
        self.expected = self._fixed or self.expected

    def is_last(self, errors: Sequence[float]) -> bool:
        """`errors` holds the patch error of every sweep so far, this one included."""
        if self._fixed:
            return len(errors) >= self._fixed
        # The first two sweeps do not count: the prices have not yet begun to act, and the error may yet rise.
        recent = errors[2:][-self._patience - 1 :]
        settled = len(recent) > self._patience and max(recent) - min(recent) <= self._tolerance * recent[-1]
        return settled or len(errors) >= self._most
