"""Choosing the assumption that takes one picture to three dimensions."""

import numpy as np
from scipy import ndimage

from .._base.types import Floats
from .._fields.pyramids import halve, sample_tiles

SYMMETRIES = ("auto", "layered", "isotropic")
_LAYERED_FROM = 0.2


def alignment(picture: Floats) -> tuple[float, float]:
    """How far the gradients of a (channel, row, column) picture share one direction, from 0 to 1, and
    the layers' tilt in degrees, anticlockwise from the rows.

    Several scales are tried, because noise hides coarse layers and blur hides fine ones. What chance
    alone would give in a small picture is taken off.
    """
    best = (-1.0, 0.0)
    for _ in range(5):
        tiles = sample_tiles(picture, 128, 1 << 18)
        down, across = (
            ndimage.gaussian_filter(tiles, 1.0, order=order, axes=(2, 3))[..., 3:-3, 3:-3] for order in ((1, 0), (0, 1))
        )
        rows, columns, mixed = (float(np.mean(product)) for product in (down**2, across**2, down * across))
        share = np.hypot(rows - columns, 2 * mixed) / (rows + columns + 1e-12)
        chance = 6 / np.sqrt(tiles[:, 0].size)
        best = max(best, (float(share - chance), float(np.degrees(np.arctan2(2 * mixed, rows - columns)) / 2)))
        if min(picture.shape[1:]) < 96:
            break
        picture = halve(picture, 1.0)
    return max(best[0], 0.0), best[1]


def choose_symmetry(picture: Floats) -> tuple[str, str]:
    """The symmetry, and a sentence that gives the reason."""
    share, _ = alignment(picture)
    symmetry = "layered" if share >= _LAYERED_FROM else "isotropic"
    return symmetry, f"symmetry: {symmetry} (edge alignment {share:.2f}; layered from {_LAYERED_FROM})"
