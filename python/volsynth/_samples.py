"""A drawn micrograph, for the demo and the tests."""

import numpy as np
from scipy import ndimage

from ._base.types import Array
from ._image import Image

# The 002 spacing of turbostratic carbon, in metres and in pixels.
_SPACING = 0.345e-9
_PERIOD = 7.5


def draw_fringes(size: int = 192, seed: int = 0) -> Image:
    """Lattice fringes like those of pyrocarbon in HRTEM. They are drawn, not measured."""
    rng = np.random.default_rng(seed)

    def smooth_noise(*sigma: float) -> Array:
        noise: Array = ndimage.gaussian_filter(rng.standard_normal((size, size)), sigma)
        return noise / float(noise.std())

    rows, columns = np.mgrid[:size, :size]
    phase = 2 * np.pi / _PERIOD * (rows + 2.2 * smooth_noise(22, 13) + 0.35 * smooth_noise(5, 4))
    order = np.clip(0.85 + 0.27 * smooth_noise(6, 9), 0.15, 1.3)
    # An edge dislocation is a full turn of phase round a core that shows little contrast. They come in
    # opposite pairs, which keeps the mean spacing.
    for _ in range(size * size // 1700):
        centre, reach = rng.uniform(0, size, 2), rng.normal(0, (5, 14))
        for sign in (1, -1):
            row, column = centre + sign * reach
            phase += sign * np.arctan2(rows - row, columns - column)
            order *= np.tanh(np.hypot(rows - row, columns - column) / 3.5)
    amorphous = smooth_noise(1.5, 1.5) - 0.6 * smooth_noise(3, 3)
    picture = order * np.cos(phase) + 0.24 * amorphous + 0.11 * smooth_noise(0.6, 0.6)
    return Image(np.clip(128 + 68 * picture, 0, 255).astype(np.uint8), _SPACING / _PERIOD)
