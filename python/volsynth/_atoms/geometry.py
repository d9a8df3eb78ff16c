"""The geometric model: ring centres on the sheets, atoms between them, and a repair of their bonds."""

import math

import numpy as np

from .. import _kernels
from .._base.job import Job
from .._base.types import Array, Floats

# The density, in g/cm³, of one carbon atom in each Å³.
GRAMS_PER_CM3 = 19.945
_ATOMS_PER_AREA = 0.382
_GRAPHITE = 2.26
# The default density, as a share of that of flawless sheets at the measured spacing. Edges cost the rest.
_USUAL = 0.97
# The least and the most that can be asked for.
_SPARSEST, _DENSEST = 0.8, 1.05
# A ring has two atoms to its name, but centres at a sheet's edge make fewer.
_CENTRES_PER_ATOM = 0.51
_COOLING_STEPS, _REPAIR_ROUNDS = 1000, 8
# Smaller models than this get more effort for each atom, up to a factor, since it costs only seconds.
_ATOMS_AT_LEAST_EFFORT, _MOST_EFFORT = 100_000, 15


def choose_density(asked: float | None, spacing: float) -> float:
    """In g/cm³, for layers that are `spacing` apart."""
    flawless = _ATOMS_PER_AREA * GRAMS_PER_CM3 / spacing
    if asked is None:
        return min(_USUAL * flawless, _GRAPHITE)
    low, high = round(_SPARSEST * flawless, 2), round(_DENSEST * flawless, 2)
    if not low <= asked <= high:
        raise ValueError(f"density={asked:g} must be from {low} to {high} g/cm³ for layers {spacing:.2f} Å apart")
    return asked


def place_atoms(job: Job, sheets: Floats, image: Floats, sides: Array, count: int, weight: float) -> Array:
    """About `count` positions, as (z, y, x)."""
    workers, box = job.workers, sides.tolist()
    effort = float(np.clip(_ATOMS_AT_LEAST_EFFORT / count, 1, _MOST_EFFORT))
    steps, rounds = round(_COOLING_STEPS * math.sqrt(effort)), round(_REPAIR_ROUNDS * effort)
    job.report(0, "ring centres")
    centres = _kernels.ring_centres(workers, sheets, box, round(_CENTRES_PER_ATOM * count), steps, job.key("centres"))
    positions = _kernels.atoms_between(workers, sheets, box, centres)
    job.report(0.3, "repairing bonds")
    return _kernels.repair_network(workers, image, box, positions, weight, count, rounds, job.key("repair"))
