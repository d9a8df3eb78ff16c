"""Choosing the assumption that takes one picture to three dimensions."""

import numpy as np
from scipy import ndimage

from volsynth._core.types import Floats
from .picture import Picture

SYMMETRIES = ("auto", "layered", "isotropic")
# These constants were set by hand on the reference micrographs and on slices of the known volumes.
# A picture counts as layered if its `alignment` is at least this.
_LAYERED_FROM = 0.2
# A firm alignment is at least this. Thin lines on a pixel grid, or a few long features, reach about this by accident.
_FIRM_FROM = 0.33
# Sampling error gives an isotropic picture an alignment of up to about this over the square root of its pixel count.
_SAMPLING_ERROR = 6


def alignment(picture: Picture | Floats, scales: int = 5) -> tuple[float, float]:
    """How far the gradients of a (channel, row, column) picture share one direction, from 0 to 1, and
    the layers' tilt in degrees, anticlockwise from the rows.

    Several scales are tried, because noise hides coarse layers and blur hides fine ones. The alignment that
    sampling error alone would give is subtracted.
    """
    best, picture = (-1.0, 0.0), Picture.of(picture)
    for _ in range(scales):
        tiles = picture.tiles(128, 1 << 18)
        down, across = (
            ndimage.gaussian_filter(tiles, 1.0, order=order, axes=(2, 3))[..., 3:-3, 3:-3] for order in ((1, 0), (0, 1))
        )
        rows, columns, mixed = (float(np.mean(product)) for product in (down**2, across**2, down * across))
        share = np.hypot(rows - columns, 2 * mixed) / (rows + columns + 1e-12)
        sampling_error = _SAMPLING_ERROR / np.sqrt(tiles[:, 0].size)
        best = max(best, (float(share - sampling_error), float(np.degrees(np.arctan2(2 * mixed, rows - columns)) / 2)))
        if min(picture.size) < 96:
            break
        picture = picture.halved(1.0, 1.0)
    return max(best[0], 0.0), best[1]


def is_firmly_aligned(picture: Picture, share: float) -> bool:
    """Whether an `alignment` of `share` is strong enough to turn the picture for, and all its parts agree with it."""
    if share < _FIRM_FROM or share >= 2 * _FIRM_FROM:
        return share >= _FIRM_FROM
    for _ in range(5):
        tiles = picture.tiles(128, 1 << 18)
        down, across = (ndimage.gaussian_filter(tiles, 1.0, order=order, axes=(2, 3)) for order in ((1, 0), (0, 1)))
        # Squaring doubles a gradient's angle, so that the two sides of a layer add up.
        doubled = ((down + 1j * across) ** 2).sum(1)
        count = 4 if len(tiles) < 4 else 2
        strips = np.array_split(doubled, count, 1)
        parts = np.ravel([part.mean((1, 2)) for strip in strips for part in np.array_split(strip, count, 2)])
        mean = parts.mean()
        error = np.sqrt(np.mean(np.abs(parts - mean) ** 2) / (2 * len(parts) - 2))
        if abs(mean) >= max(_FIRM_FROM * np.abs(doubled).mean(), 6 * error):
            return True
        if min(picture.size) < 96:
            break
        picture = picture.halved(1.0, 1.0)
    return False


def symmetry_for(share: float) -> tuple[str, str]:
    """The symmetry for an `alignment`, and a sentence that gives the reason."""
    symmetry = "layered" if share >= _LAYERED_FROM else "isotropic"
    return symmetry, f"symmetry: {symmetry} (edge alignment {share:.2f}; layered from {_LAYERED_FROM})"
