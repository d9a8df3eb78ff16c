"""How a level of `optimize` is swept: how hard, and for how long."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...fields.problem import Problem

# Each coarser level has an eighth of the voxels, so it can afford this many times the sweeps. Levels beyond the
# third are swept as the third is, because their sweeps cost little but overhead.
_GROWTH, _DEEPEST = 1.7, 2
# The finest level has settled when its patch error has stayed within this share for this many sweeps.
_TOLERANCE, _PATIENCE = 0.07, 3
# A level that never settles stops after this many times its patience.
_MOST_PATIENCES = 3


@dataclass(frozen=True)
class Strength:
    """How hard each step of a sweep acts."""

    vote_width: float
    """The width, in pixels, of the Gaussian window with which a patch votes."""
    diversity: float
    """How fast the price of an overused patch rises."""
    most_gain: float
    """The largest gain of the filter between two sweeps."""


def strength(finest: Problem, depth: int, diversity: float | None, from_bodies: bool) -> Strength:
    """For the level `depth` above the finest. `diversity` is the user's setting.

    Particles want a narrow vote, which keeps them round, and gentle prices, which leave them smooth. Layers want a
    wide vote, which joins them; firm prices, which keep their ordered and disordered parts in proportion; and a gentle
    filter, whose ringing would break them. The exemplar's alignment says how far it is the one or the other.
    """
    layered = 0.0 if finest.symmetry == "isotropic" else min(2 * finest.alignment, 1.0)
    width, rate, gain = 1.8 + 1.7 * layered, 0.5 + 0.65 * layered, 1.9 - 0.25 * layered
    if finest.orientation:
        # Curved layers are seen by few planes at a time, and firm prices would turn them off their course.
        width, rate, gain = 4.0, 0.25, 1.5
    elif from_bodies:
        # Fitted bodies have the right mix of shapes already, so prices would only dent them. The vote thins the
        # films between them, and a strong filter restores those.
        rate, gain = 0.1, 2.5
    rate = rate if diversity is None else diversity
    if depth:
        # A coarse level has few patches, and faster prices would swing to and fro there. Its ringing is smoothed away.
        return Strength(width, min(rate, 0.25 + 0.2 * layered), 1.5 if finest.orientation else 1.7)
    return Strength(width, rate, gain)


class Settling:
    """Decides which sweep is a level's last: the one that `iterations` names, or the one at which it has settled."""

    def __init__(self, finest: Problem, depth: int, iterations: int | None) -> None:
        growth = _GROWTH ** min(depth, _DEEPEST)
        self._patience, self._tolerance = round(_PATIENCE * growth), _TOLERANCE / growth**2
        self._fixed = iterations and round(iterations * growth)
        if finest.orientation:
            # The patch error does not show whether shells have found one another all round the field. Orderly ones
            # need long for that, but in as many sweeps disordered ones would grow into flat facets.
            patience = 0.3 + 2.2 * finest.alignment**5 if depth else 1
            self._fixed = math.ceil((iterations or 7) * growth * patience)
        self.expected = self._fixed or 3 * self._patience
        """About how many sweeps there will be, to report progress by."""

    def is_last(self, errors: Sequence[float]) -> bool:
        """`errors` holds the patch error of every sweep so far, this one included."""
        if self._fixed:
            return len(errors) >= self._fixed
        # The first two sweeps do not count: the prices have not yet begun to act, and the error may yet rise.
        recent = errors[2:][-self._patience - 1 :]
        settled = len(recent) > self._patience and max(recent) - min(recent) <= self._tolerance * recent[-1]
        return settled or len(errors) >= _MOST_PATIENCES * self._patience
