"""What one pyramid level of `optimize` takes from the exemplar."""

import math

import numpy as np

from .. import _histograms, _kernels, _pyramids
from .._correlation import axis_correlations
from .._grid import DIAGONAL_COLUMNS, DIAGONAL_ROWS, PLANES, Plane, Step
from .._known import Anchor
from .._orientation import turned_tiles
from .._problem import Problem
from .._spectra import SpectrumTarget
from .._symmetry import alignment
from .._types import Floats

# A wide vote joins fringes, and a narrow one keeps small particles round. Strong prices keep ordered
# and disordered regions in proportion, and would only roughen particles.
_LAYERED_SIGMA, _SIGMA = 3.0, 2.0
_LAYERED_DIVERSITY, _DIVERSITY = 1.2, 0.5
# Curved layers need a wide vote to line up, and strong prices would turn them off their course.
_TURNED_SIGMA, _TURNED_DIVERSITY = 4.0, 0.25
# A level's dictionary is cut from this many pixels at most; more would leave the cache and gain nothing.
_MOST_PIXELS = 1 << 16
_CONTRAST_SIGMA = 5.0
_TURNS, _TURNED_SIDE = 24, 90

# Planes, the tiles that they are matched against, and how many symmetries of those count.
Group = tuple[list[Plane], Floats, int]


class Level:
    def __init__(self, problem: Problem, workers: _kernels.Workers, finest: bool) -> None:
        self.shape, self.channels, self.orientation = problem.shape, problem.channels, problem.orientation
        self.layered = layered = problem.symmetry == "layered"
        self.sigma, self.diversity = (_LAYERED_SIGMA, _LAYERED_DIVERSITY) if layered else (_SIGMA, _DIVERSITY)
        if self.orientation:
            self.sigma, self.diversity = _TURNED_SIGMA, _TURNED_DIVERSITY
            # Orderly shells need long to find one another all round the field. Given as long, disordered layers
            # grow into flat facets.
            self.patience = 0.25 + 2 * alignment(problem.main)[0] ** 5
        # A denser grid of patches steadies the vote, and on a small field costs next to nothing.
        self.stride = 2 if math.prod(self.shape) <= 32**3 else 4
        self.cost = math.prod(self.shape) // self.stride**2 + 1
        self.spectra = [SpectrumTarget(problem, channel) for channel in range(self.channels)]
        self.ordered = [
            _histograms.sorted_values([picture[channel] for picture in problem.distinct])
            for channel in range(self.channels)
        ]
        self._evens_contrast = self.orientation is not None and not finest
        self.anchor = problem.known and Anchor(problem.known, axis_correlations(problem))
        groups = _turned_groups(problem) if self.orientation else _groups(problem, finest)
        self.dictionaries = [
            _kernels.Dictionary(workers, tiles, count, self.orientation is not None) for _, tiles, count in groups
        ]
        self.views: list[tuple[Step, Step, int]] = [
            (plane.down, plane.across, number) for number, group in enumerate(groups) for plane in group[0]
        ]
        self.views.sort(key=lambda view: view[1])

    def optimizer(self, workers: _kernels.Workers) -> _kernels.Optimizer:
        normals = self.orientation.at(self.shape) if self.orientation else None
        return _kernels.Optimizer(workers, self.shape, self.dictionaries, self.views, normals)

    def project(
        self, workers: _kernels.Workers, field: Floats, spectrum: _kernels.Spectrum | None, last: bool = False
    ) -> None:
        """Restore the histogram, and before it the spectrum if given a transform to work with."""
        for values, target, ordered in zip(field, self.spectra, self.ordered, strict=True):
            if spectrum is not None:
                if self._evens_contrast:
                    _even_contrast(workers, spectrum, values)
                target.impose(workers, spectrum, values, last)
            _histograms.match(workers, values, ordered)
        if self.anchor:
            self.anchor.pin(field, last)


def _even_contrast(workers: _kernels.Workers, spectrum: _kernels.Spectrum, values: Floats) -> None:
    """Where layers are easiest to lay, they would otherwise take all the contrast, and grow long and coarse."""
    mean = float(values.mean())
    values -= mean
    power = values * values
    variance = float(power.mean()) + 1e-9
    y, x, z = np.ix_(*(np.exp(-2 * (np.pi * _CONTRAST_SIGMA * np.fft.fftfreq(64)) ** 2, dtype=np.float32),) * 3)
    spectrum.measure(workers, power, variance, (1, 1, 1))
    spectrum.filter(workers, y * x * z[..., :33], power)
    values *= np.sqrt(variance / np.maximum(power, variance / 4))
    values += mean


def _groups(problem: Problem, finest: bool) -> list[Group]:
    groups: list[Group] = []
    for picture in problem.distinct:
        planes = [PLANES[name] for name, shown in problem.pictures.items() if shown is picture]
        tiles = planes[0].orient(_pyramids.sample_tiles(picture, 40, _MOST_PIXELS))
        groups.append((planes, tiles, problem.symmetries))
        if problem.symmetry == "layered" and picture is problem.main:
            groups.append((list(DIAGONAL_ROWS[:2]), _squeeze_rows(tiles), problem.symmetries))
        # Axial planes alone line shapes up with the axes. On the finest level nine planes would only blur.
        if problem.symmetry == "isotropic" and not finest:
            squeezed = _squeeze_rows(tiles)
            groups += [(list(DIAGONAL_ROWS), squeezed, 4), (list(DIAGONAL_COLUMNS), squeezed.swapaxes(2, 3), 4)]
    return groups


def _squeeze_rows(tiles: Floats) -> Floats:
    """The tiles as a diagonal plane samples them: one row every sqrt(2) pixels."""
    return _pyramids.interpolate(tiles, np.arange(0, tiles.shape[2] - 1, math.sqrt(2)), axis=2)


def _turned_groups(problem: Problem) -> list[Group]:
    """Curved layers take all nine lattice planes, so that some cut them square everywhere."""
    families = {(1.0, 1.0): [PLANES["image"]]}
    if "image" not in problem.pictures:
        axial = [PLANES[name] for name in ("xz", "yz", "xy")]
        families = {
            (1.0, 1.0): axial,
            (math.sqrt(2), 1.0): list(DIAGONAL_ROWS),
            (1.0, math.sqrt(2)): list(DIAGONAL_COLUMNS),
        }
    return [
        (planes, turned_tiles(problem.main, _TURNS, spacing, _TURNED_SIDE), 1) for spacing, planes in families.items()
    ]
