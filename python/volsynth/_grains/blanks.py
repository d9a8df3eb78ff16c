"""The points of a map that lie in no grain. They are pores, or were not indexed."""

import numpy as np
from scipy import ndimage

from volsynth._core import masks
from volsynth._core.messages import argument, note
from volsynth._core.types import Array
from . import mosaic

# A map has pores if at least this many of its gaps are compact. One or two are flaws of the specimen or of the scan.
_FEWEST_PORES = 4
# A gap of over this share of the map is its surroundings.
_LARGEST_PORE = 0.1
# A gap is compact if the ball that fits in it is at least this share as wide as the ball of its volume.
_COMPACT = 0.4
# If compact gaps hold this share of all gaps, the remaining specks are taken for the rims of pores too.
_NEARLY_ALL = 0.85


def settled(labels: Array, blank: Array, mask: Array | None, pores: bool | None) -> tuple[Array, Array | None]:
    """Labels in which only pores are 0, and the mask of the material.

    Other zeros join the nearest grain, or are masked where they are wide. Only `blank` points can be pores: all of
    them, none, or with `pores` None, those that are shaped like pores.
    """
    blank = blank if mask is None else blank & mask
    holes = blank if pores else np.zeros_like(blank) if pores is False or not blank.any() else _pores(blank)
    area = blank.size if mask is None else np.count_nonzero(mask)
    if pores is None and holes.any():
        share = np.count_nonzero(holes) / area
        note(f"{share:.1%} of the map is in no grain and is shaped like pores; {argument('pores', False)} fills it in")
    if pores is None and (rest := np.count_nonzero(blank & ~holes)):
        note(f"{rest} points in no grain are taken as unindexed; {argument('pores', True)} keeps them as pores")
    stand_in = int(labels.max()) + 1
    ids, inside = mosaic.mended(np.where(holes, stand_in, labels.astype(np.uint32)))
    # Pores must not grow into the unindexed points beside them.
    if holes.any() and labels.any():
        ids = np.where(holes, 0, mosaic.filled(labels))
    return ids, masks.both(inside, mask)


def is_scattered(zeros: Array) -> bool:
    """Whether the zeros of a result are pores, and not the first grain of a program that counts from 0."""
    return bool(mosaic.pieces(zeros, [True] * zeros.ndim).max() >= _FEWEST_PORES)


def _pores(blank: Array) -> Array:
    """Unindexed points lie singly or along boundaries, and a pore has an inside."""
    cores = ndimage.binary_opening(blank, np.ones((3,) * blank.ndim))
    thick = ndimage.binary_dilation(cores, np.ones((3,) * blank.ndim), mask=blank)
    parts, count = ndimage.label(thick)
    sizes = np.bincount(parts.ravel())[1:]
    # The map's edge may halve a pore, which stays as deep.
    depths = ndimage.maximum(ndimage.distance_transform_edt(thick), parts, np.arange(1, count + 1)) if count else []
    radii = np.sqrt(sizes / np.pi) if blank.ndim == 2 else np.cbrt(sizes * 3 / (4 * np.pi))
    is_small = sizes < _LARGEST_PORE * blank.size
    is_compact = is_small & (depths >= _COMPACT * radii)
    if is_compact.sum() < _FEWEST_PORES or sizes[is_compact].sum() < 0.5 * sizes[is_small].sum():
        return np.zeros_like(blank)
    within = blank & ~np.append(False, ~is_small)[parts]
    return np.asarray(within if sizes[is_small].sum() >= _NEARLY_ALL * within.sum() else within & thick)
