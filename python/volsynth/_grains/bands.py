"""Whether a polycrystal's second phases and pores lie in bands, which its grains' shapes need not show."""

import numpy as np
from scipy import ndimage

from .makeup import Makeup, material

# The phases are blurred by this share of a grain's width, which hides the grains and keeps bands of them.
_BLUR = 0.4
# Squares of this many blurs across count as independent samples.
_SAMPLE = 4


def banding(makeup: Makeup) -> tuple[float, float]:
    """How far the main phase's edges share one direction, from 0 to 1 less two standard errors, and its tilt."""
    if not makeup.minor:
        return 0.0, 0.0
    samples, energy = [], 1e-12
    for image, matrix in zip(makeup.maps, makeup.matrices, strict=True):
        ids = material(matrix)
        blur = _BLUR * np.sqrt(np.count_nonzero(ids) / len(np.unique(ids)))
        minor = np.isin(makeup.constituents(image), makeup.minor).astype(np.float32)
        down, across = (ndimage.gaussian_filter(minor, blur, order) * (ids > 0) for order in ((1, 0), (0, 1)))
        # Squaring doubles a gradient's angle, so that the two sides of a band add up.
        doubled = (down + 1j * across) ** 2
        energy += float(np.abs(doubled).sum())
        for axis, length in enumerate(ids.shape):
            doubled = np.add.reduceat(doubled, np.arange(0, length, round(_SAMPLE * blur) + 1), axis)
        samples.append(doubled.ravel())
    parts = np.concatenate(samples)
    share = (abs(parts.sum()) - 2 * np.linalg.norm(parts)) / energy
    return max(float(share), 0.0), float(np.degrees(np.angle(parts.sum())) / 2)
