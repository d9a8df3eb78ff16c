"""A model's simulated TEM image, and its fringes beside the micrograph's."""

import math

import numpy as np
from scipy import fft

from volsynth import analysis
from volsynth._core.types import Array
from volsynth.analysis._fringes import trace
from volsynth.analysis._stacks import measure_stacks
from .summary import deposit
from .volume import SLAB_THICKNESS, Volume

# A 300 kV microscope: the electrons' wavelength and the lens's spherical aberration, in ångström.
_WAVELENGTH, _ABERRATION = 0.01969, 1.2e7
# The width of the Gaussian that stands for an atom's projected potential.
_ATOM_SIGMA = 0.4
_MOST_SLABS = 4


def simulate_image(positions: Array, sides: Array, shape: tuple[int, int], thickness: float = SLAB_THICKNESS) -> Array:
    """The (z, x) contrast of the atoms in a slab across y, as a weak phase object at Scherzer's defocus.

    Atoms are dark. An aperture cuts off the contrast transfer function at its first zero, 2 Å.
    """
    slab = positions[positions[:, 1] < thickness][:, [2, 0]]
    rows, columns = fft.fftfreq(shape[0], sides[2] / shape[0]), fft.rfftfreq(shape[1], sides[0] / shape[1])
    squares = rows[:, None] ** 2 + columns**2
    defocus = -1.2 * np.sqrt(_ABERRATION * _WAVELENGTH)
    phase = np.pi * _WAVELENGTH * squares * (defocus + 0.5 * _ABERRATION * _WAVELENGTH**2 * squares)
    transfer = np.sin(np.minimum(phase, 0)) * np.exp(-2 * (np.pi * _ATOM_SIGMA) ** 2 * squares)
    return np.asarray(fft.irfft2(fft.rfft2(deposit(slab, sides[[2, 0]], shape)) * transfer, shape))


def fringe_figures(positions: Array, volume: Volume, carbon: str) -> dict[str, float]:
    """The figures of the simulated images and of any micrograph, under their names in `Atoms.info`.

    `positions` are (x, y, z). Slabs along x and y are imaged, and cut to the size that both sides share.
    """
    images = []
    for order in ([0, 1, 2], [1, 0, 2]):
        sides, shape = volume.sides[::-1][order], (volume.grey.shape[0], volume.grey.shape[2 - order[0]])
        for start in np.linspace(0, sides[1], min(math.ceil(sides[1] / volume.slab), _MOST_SLABS), endpoint=False):
            image = simulate_image((positions[:, order] - (0, start, 0)) % sides, sides, shape, volume.slab)
            images.append(image if carbon == "dark" else -image)
    groups = {"image": images} | ({} if volume.micrograph is None else {"micrograph": [volume.micrograph]})
    rows, columns = np.min([one.shape for group in groups.values() for one in group], axis=0)
    return {
        f"{side}_{name}": value
        for side, group in groups.items()
        for name, value in _measure([part for one in group for part in _tiles(one, rows, columns)], volume).items()
        if math.isfinite(value)
    }


def _tiles(image: Array, rows: int, columns: int) -> list[Array]:
    """Fringes that leave an image are cut short, so both sides must be seen through windows of one size."""
    corners = np.ndindex(min(len(image) // rows, 4), min(image.shape[1] // columns, 4))
    return [image[down * rows :, across * columns :][:rows, :columns].astype(np.float64) for down, across in corners]


def _measure(images: list[Array], volume: Volume) -> dict[str, float]:
    traces = (trace(one, volume.period, False) for one in images)
    stacks = measure_stacks([[*fringes.curves, *cut_off] for fringes, cut_off in traces], volume.period)
    lengths = {"d002": float(np.mean([analysis.layer_spacing(one) for one in images]))}
    lengths |= {name: stacks[name] for name in ("L1", "La", "Lc")}
    return {name: length * volume.voxel for name, length in lengths.items()} | {
        "N": stacks["N"],
        "beta": stacks["beta"],
    }
