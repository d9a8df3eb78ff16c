"""A steady change across an exemplar, such as porosity that rises with depth."""

import numpy as np

from volsynth._core.types import Array
from .picture import Picture

_BANDS = 6
# A trend gets a warning if the two ends differ by `_LEAST_CHANGE` standard deviations of the pixels, and by
# `_LEAST_CERTAINTY` standard errors.
_LEAST_CHANGE, _LEAST_CERTAINTY = 0.6, 5.0


def band_sums(picture: Picture, rows: int, columns: int = 1) -> tuple[Array, Array]:
    """The (channel, band, band) sums of the material in a grid of equal bands of each section, and its areas."""
    sums, areas = np.zeros((picture.channels, rows, columns)), np.zeros((rows, columns))
    for section in picture.sections:
        inside = np.ones(section.size, np.float32) if section.mask is None else section.mask.astype(np.float32)
        down, across = (
            ((np.arange(length) + 0.5) * count // length == np.arange(count)[:, None]).astype(np.float32)
            for length, count in zip(section.size, (rows, columns), strict=True)
        )
        sums += np.einsum("cax,bx->cab", np.einsum("ay,cyx->cax", down, section.pixels * inside), across)
        areas += np.einsum("ax,bx->ab", np.einsum("ay,yx->ax", down, inside), across)
    return sums, areas


def trending_axes(picture: Picture) -> list[int]:
    """The axes along which a channel changes steadily, by more than the sampling error of its features. 0 is down."""
    sums, areas = band_sums(picture, _BANDS, _BANDS)
    used = areas > 0.3 * areas.max()
    if used.sum() < 12:
        return []
    terms = np.column_stack([np.ones(used.sum()), np.argwhere(used) / _BANDS])
    means, spread = (sums[:, used] / areas[used]).T, picture.pixels().std(1)
    inverse = np.linalg.pinv(terms.T @ terms)
    fit = inverse @ terms.T @ means
    errors = np.sqrt(np.outer(np.diag(inverse), ((means - terms @ fit) ** 2).sum(0) / (len(terms) - 3)))
    is_trend = (np.abs(fit) > _LEAST_CHANGE * spread + 1e-3) & (np.abs(fit) > _LEAST_CERTAINTY * errors)
    return [axis for axis in (0, 1) if is_trend[axis + 1].any()]
