"""From misfits to the weights of the starts. Noise has no sections to compare, so its misfit is inferred."""

import math
from collections.abc import Sequence

import numpy as np

from volsynth._core.types import Array
from ..fields.problem import Problem
from .fitting import Candidate

# These were set on drawn families and scans, by the error in diffusivity of the volumes from each start.
# A start is e times less likely for each `_TEMPERATURE` of misfit. Exact statistics of an exact model would give 2.
_TEMPERATURE = 14.0
# Noise is blobs that the sweeps are free to reshape. That does harm where blobs match the sections, and good where
# they do not. So its misfit runs from `_FREEDOM` above that of blobs to as far below it, as their mean misfit rises
# through `_POOR_MATCH`, over a range of about `_POOR_RANGE`.
_FREEDOM, _POOR_MATCH, _POOR_RANGE = 20.0, 1.0, 0.5
# Bodies carry only the split of a grey picture, and noise all its texture. So noise gains up to `_TEXTURE`, as the
# share of the variance that the split explains falls from `_WELL_EXPLAINED`, that of sand or froth, to 0.
_TEXTURE, _WELL_EXPLAINED = 70.0, 0.75
# Drawn bodies pay no heed to known voxels and join them less well, so noise then gains this much.
_KNOWN = 60.0
# Between dense grains, flow hangs on throats that the sections' statistics hardly feel, and the sweeps learn those of
# real sandstones better than drawn grains give them. Noise gains `_DENSE` over this range of the bodies' fraction.
_DENSE, _DENSE_FRACTIONS = 50.0, (0.62, 0.78)


def as_weights(misfits: Sequence[float]) -> Array:
    odds = np.exp((min(misfits) - np.array(misfits)) / _TEMPERATURE)
    return np.asarray(odds / odds.sum())


def shows_bodies(problem: Problem) -> bool:
    """Fine layers have no bodies, and a section through bodies is no better a start for an image than noise is."""
    return problem.labels is not None and not problem.is_image


def excess_of_noise(problem: Problem, fitted: Sequence[Candidate], blobs: Candidate) -> float:
    """The misfit that noise is taken to have, less that of `blobs`."""
    freedom = math.tanh((blobs.mean_misfit - _POOR_MATCH) / _POOR_RANGE) if shows_bodies(problem) else 1
    texture = max(1 - problem.explained / _WELL_EXPLAINED, 0)
    fractions = [0 if one is blobs else one.bodies().fraction for one in fitted]
    density = float(as_weights([one.excess for one in fitted]) @ np.interp(fractions, _DENSE_FRACTIONS, (0, 1)))
    return -(_FREEDOM * freedom + _TEXTURE * texture + _KNOWN * (problem.known is not None) + _DENSE * density)
