"""The geometric model: ring centres on the sheets, atoms between them, and a repair of their bonds."""

import math

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from .volume import Volume

# The density, in g/cm³, of one carbon atom in each Å³.
GRAMS_PER_CM3 = 19.945
_ATOMS_PER_AREA = 0.382
_GRAPHITE = 2.26
# The default density is this fraction of that of flawless sheets at the measured spacing, to allow for sheet edges.
_USUAL = 0.97
# A requested density must lie between these fractions of that of flawless sheets.
_SPARSEST, _DENSEST = 0.8, 1.05
# Graphene has two atoms per ring, but ring centres at a sheet's edge yield fewer, so a few more centres are placed.
_CENTRES_PER_ATOM = 0.51
# When pores are placed, the image around each atom is averaged with a Gaussian of this width, in ångström.
_PORE_SIGMA = 3.0
_COOLING_STEPS, _REPAIR_ROUNDS = 1000, 8
# The step and round counts suit this many atoms. The effort per atom scales inversely with size, within these limits.
_ATOMS_AT_UNIT_EFFORT, _LEAST_EFFORT, _MOST_EFFORT = 100_000, 0.5, 15


def choose_density(asked: float | None, spacing: float) -> float:
    """The density in g/cm³ for layers that are `spacing` apart: the default, or `asked` if that is feasible."""
    flawless = _ATOMS_PER_AREA * GRAMS_PER_CM3 / spacing
    if asked is None:
        return min(_USUAL * flawless, _GRAPHITE)
    low, high = round(_SPARSEST * flawless, 2), round(_DENSEST * flawless, 2)
    if not low <= asked <= high:
        raise ValueError(f"density={asked:g} must be from {low} to {high} g/cm³ for layers {spacing:.2f} Å apart")
    return asked


def atom_count(volume: Volume, density: float) -> int:
    return round(density * float(volume.sides.prod()) / GRAMS_PER_CM3)


def place_atoms(job: Job, sheets: Floats, image: Floats, volume: Volume, density: float, weight: float) -> Array:
    """Positions as (z, y, x), about as many as `density` asks for."""
    workers, sides, box = job.workers, volume.sides, volume.sides.tolist()
    count = atom_count(volume, density)
    # Fewer ring centres would stretch the sheets, so a less dense model is built at the default and then given pores.
    full = max(count, atom_count(volume, choose_density(None, volume.spacing)))
    effort = float(np.clip(_ATOMS_AT_UNIT_EFFORT / count, _LEAST_EFFORT, _MOST_EFFORT))
    steps, rounds = round(_COOLING_STEPS * math.sqrt(effort)), round(_REPAIR_ROUNDS * effort)
    job.report(0, "ring centres")
    centres = _kernels.ring_centres(workers, sheets, box, round(_CENTRES_PER_ATOM * full), steps, job.key("centres"))
    positions = _kernels.atoms_between(workers, sheets, box, centres)
    if count < full:
        positions = _darkest(positions, image, sides, count, job.key("pores"))
    job.report(0.3, "repairing bonds")
    return _kernels.repair_network(workers, image, box, positions, weight, count, rounds, job.key("repair"))


def _darkest(positions: Array, image: Floats, sides: Array, count: int, key: int) -> Array:
    """The `count` atoms whose surroundings follow the image best, so that pores open where the fringes are poor."""
    greys = image[tuple(((positions / sides * image.shape).astype(int) % image.shape).T)]
    # A little noise breaks ties, and so decides where the pores go in a flawless image.
    greys = greys + np.random.default_rng(key).normal(0, 0.1, len(greys))
    shape = np.rint(sides).astype(int)
    cells = np.ravel_multi_index(tuple((positions / sides * shape).astype(int).T), shape, "wrap")
    sums, counts = (
        ndimage.gaussian_filter(np.bincount(cells, weights, shape.prod()).reshape(shape), _PORE_SIGMA, mode="wrap")
        for weights in (greys, np.ones(len(greys)))
    )
    return positions[np.sort(np.argsort(sums.flat[cells] / counts.flat[cells], kind="stable")[:count])]
