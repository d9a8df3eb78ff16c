"""Between the 3 x 3 tensors of a volume and the 2 x 2 ones of its sections (Akl 2016, section 5.3.3)."""

from collections.abc import Mapping

import numpy as np

from volsynth._core.types import Array
from volsynth.analysis._tensor_metrics import nearest_semidefinite
from ...fields.grid import PLANES


def picture_axes(plane: str) -> list[int]:
    """The field axes along a picture's rows and columns."""
    return list(PLANES[plane].axes[:: -1 if PLANES[plane].transposed else 1])


def project(tensors: Array, plane: str) -> Array:
    """The 2 x 2 block of each tensor that lies in the plane. Those of an image or a 3D exemplar are returned whole."""
    return tensors if plane in ("image", "solid") else tensors[..., picture_axes(plane), :][..., picture_axes(plane)]


def join(seen: Mapping[str, Array]) -> Array:
    """Combine the views' tensors into one, by averaging the terms that they share (eq. 28). It is made semi-definite.

    Two views leave one term unobserved. Layers with normal n have a tensor along n n^T, whose row for the
    shared axis s is along n, so the term is S_as S_bs / S_ss.
    """
    first = next(iter(seen.values()))
    if len(seen) == 1:
        return first
    sums, counts = np.zeros((*first.shape[:-2], 3, 3), np.float32), np.zeros((3, 3), np.float32)
    for plane, tensors in seen.items():
        block = np.ix_(picture_axes(plane), picture_axes(plane))
        sums[..., block[0], block[1]] += tensors
        counts[block] += 1
    sums /= np.maximum(counts, 1)
    for a, b in zip(*np.nonzero(counts == 0), strict=True):
        shared = 3 - a - b
        limit = np.sqrt(np.maximum(sums[..., a, a] * sums[..., b, b], 0))
        sums[..., a, b] = np.clip(
            sums[..., a, shared] * sums[..., b, shared] / np.maximum(sums[..., shared, shared], 1e-9), -limit, limit
        )
    return nearest_semidefinite(sums)
