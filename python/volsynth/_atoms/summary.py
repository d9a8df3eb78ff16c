"""What a model is like: its bonds, rings and diffraction."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from volsynth import _kernels
from volsynth._core.types import Array
from volsynth._exemplar.spacing import SCHERRER, frequencies
from .geometry import GRAMS_PER_CM3

LONGEST_BOND = 1.85
LARGEST_RING = 10
# Warren's profile of a sheet's 10 band rises from half height to its top over a range in q of this number / La. The
# usual full width at half maximum cannot be used, since the 004 peak overlaps the band's high-q side.
_WARREN_RISE = 3.66
# The 002 peak and the 10 band are sought in these ranges of q, in radians per Å.
_STACK_PEAK, _SHEET_PEAK = (1.3, 2.2), (2.75, 3.3)
_HIGHEST_WAVE, _WAVE_STEP, _GRID_STEP = 4.2, 0.005, 0.6
_MOST_PAIR_CENTRES, _MOST_NORMALS = 4000, 20_000


@dataclass(frozen=True, eq=False)
class Summary:
    """The measures of a periodic model. Positions and sides are (x, y, z)."""

    positions: Array
    sides: Array
    bonds: Array
    """The coordination number of each atom."""
    rings: Array
    """The atoms of each ring, padded with -1."""
    waves: Array
    """The scattering vectors of the powder pattern, in radians per Å."""
    intensities: Array

    @classmethod
    def of(cls, positions: Array, sides: Array, workers: _kernels.Workers) -> "Summary":
        bonds, rings = _kernels.bonds_and_rings(workers, sides.tolist(), positions, LONGEST_BOND, LARGEST_RING)
        return cls(positions, sides, bonds, rings, *_powder_pattern(positions, sides))

    @property
    def ring_counts(self) -> Array:
        """The number of rings of each size, from 0."""
        return np.bincount((self.rings >= 0).sum(1), minlength=LARGEST_RING + 1)

    def figures(self) -> dict[str, float]:
        """The figures under their names in `Atoms.info`. A length is left out if its peak cannot be measured."""
        counts = self.ring_counts
        figures = {"density": len(self.positions) * GRAMS_PER_CM3 / self.sides.prod()}
        figures |= {name: np.mean(self.bonds == n) for n, name in enumerate(("twofold", "threefold", "fourfold"), 2)}
        names = ("pentagons", "hexagons", "heptagons")
        figures |= {name: counts[size] / max(counts.sum(), 1) for size, name in enumerate(names, 5)}
        # The pattern is a mean over spherical shells. Multiplying by q^2 (Lorentz) makes the 002 peak symmetric.
        shells = self.intensities * self.waves**2
        # Carbon without layers has only a shoulder in the 002 range, which does not fall again before the 10 band.
        if (stack := self._peak(shells, *_STACK_PEAK)) and self.waves[stack[2] - 1] < _SHEET_PEAK[0]:
            rise, _, fall = stack
            middle = np.average(self.waves[rise:fall], weights=shells[rise:fall])
            figures |= {"d002": 2 * np.pi / middle, "Lc": SCHERRER * 2 * np.pi / ((fall - rise) * _WAVE_STEP)}
        if sheet := self._peak(self.intensities, *_SHEET_PEAK):
            figures["La"] = _WARREN_RISE / ((sheet[1] - sheet[0] + 0.5) * _WAVE_STEP)
        if len(self.rings):
            figures["normal_spread"] = np.degrees(np.arccos(np.median(np.abs(self._ring_normals()[:, 2]))))
        return {name: float(value) for name, value in figures.items()}

    def _ring_normals(self) -> Array:
        """The direction in which each ring is thinnest, for a sample of the rings."""
        rings = self.rings[:: len(self.rings) // _MOST_NORMALS + 1]
        offsets, present = self.positions[rings] - self.positions[rings[:, :1]], (rings >= 0)[..., None]
        offsets = (offsets - np.rint(offsets / self.sides) * self.sides) * present
        offsets -= offsets.sum(1, keepdims=True) / present.sum(1, keepdims=True) * present
        return np.asarray(np.linalg.eigh(np.einsum("rai,raj->rij", offsets, offsets))[1][..., 0].clip(-1, 1))

    def _peak(self, values: Array, low: float, high: float) -> tuple[int, int, int] | None:
        """The indices at which the highest peak in a range passes half its height, has its top, and drops again.

        Its height is counted from the dip before it.
        """
        waves = self.waves
        top = int(np.where((waves > low) & (waves < high), values, -1).argmax())
        half = (values[top] + values[(waves > low - 0.5) & (waves <= waves[top])].min()) / 2
        before, after = np.flatnonzero(values[:top] < half), np.flatnonzero(values[top:] < half)
        if not before.size or values[top] < max(values[top - 1], values[top + 1]):
            return None
        return int(before[-1]) + 1, top, top + int(after[0]) if after.size else len(values)

    def pair_distribution(self) -> tuple[Array, Array]:
        """Distances r up to 10 Å, and g(r). In a large model only a sample of the atoms serve as centres."""
        edges = np.arange(0.5, min(10, self.sides.min() / 2), 0.04)
        centres = self.positions[:: -(-len(self.positions) // _MOST_PAIR_CENTRES)]
        around, everywhere = (KDTree(points % self.sides, boxsize=self.sides) for points in (centres, self.positions))
        distances = around.sparse_distance_matrix(everywhere, edges[-1], output_type="ndarray")["v"]
        expected = len(centres) * len(self.positions) / self.sides.prod() * 4 / 3 * np.pi * np.diff(edges**3)
        return (edges[1:] + edges[:-1]) / 2, np.histogram(distances, edges)[0] / expected


def deposit(positions: Array, sides: Array, shape: tuple[int, ...]) -> Array:
    """Spread each atom linearly over the nearest cells of a periodic grid (cloud-in-cell assignment)."""
    grid, places = np.zeros(shape, np.float32), positions / sides * shape - 0.5
    first = np.floor(places).astype(int)
    for corner in itertools.product((0, 1), repeat=len(shape)):
        shares = (1 - np.abs(places - first - corner)).prod(1).astype(np.float32)
        np.add.at(grid.ravel(), np.ravel_multi_index(tuple((first + corner).T), shape, "wrap"), shares)
    return grid


def _powder_pattern(positions: Array, sides: Array) -> tuple[Array, Array]:
    """The spherically averaged structure factor, with each reflection broadened as for a crystal of the box's size."""
    shape = tuple(fft.next_fast_len(round(side / _GRID_STEP), real=True) for side in sides)
    spectrum, (x, y, z) = fft.rfftn(deposit(positions, sides, shape)), frequencies(shape)
    spectrum[0, 0, 0] = 0
    steps, count = sides / shape, round(_HIGHEST_WAVE / _WAVE_STEP)
    sums = np.zeros(count + 1)
    for plane, along in zip(spectrum, x.ravel(), strict=True):
        # The sinc terms undo the blur of `deposit`. The factor 2 counts the half that a real FFT leaves out.
        power = np.abs(plane) ** 2 / (np.sinc(along) * np.sinc(y[0]) * np.sinc(z[0])) ** 4 * np.where(z[0], 2, 1)
        waves = 2 * np.pi * np.sqrt((along / steps[0]) ** 2 + (y[0] / steps[1]) ** 2 + (z[0] / steps[2]) ** 2)
        sums += np.bincount(
            np.minimum(np.rint(waves / _WAVE_STEP).astype(int), count).ravel(), power.ravel(), count + 1
        )
    width = SCHERRER * 2 * np.pi / np.cbrt(sides.prod())
    smooth = ndimage.gaussian_filter1d(sums[:-1], width / np.sqrt(8 * np.log(2)) / _WAVE_STEP)
    waves = np.arange(count) * _WAVE_STEP
    reflections = 4 * np.pi * waves[1:] ** 2 * _WAVE_STEP * sides.prod() / (2 * np.pi) ** 3
    return waves[1:], smooth[1:] / reflections / len(positions)
