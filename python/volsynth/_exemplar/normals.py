"""Giving the normals of layers one consistent sign."""

import math

import numpy as np
import scipy  # Its parts load on first use, and `sparse` is slow to load.

from volsynth._core.types import Array

_MOST_SIGN_SITES = 1 << 16


def consistently_signed(normals: Array) -> Array:
    """(..., part) unit normals, with the signs that make neighbours point the same way.

    A structure tensor gives a normal only up to its sign, but layers may have an up and a down. Signs are propagated
    over a coarse grid, first where the layers bend least. Overall, the normals then point
    away from the middle if they close round it, and else along the first axis.
    """
    shape, count = normals.shape[:-1], normals.shape[-1]
    step = math.ceil((math.prod(shape) / _MOST_SIGN_SITES) ** (1 / count))
    coarse = normals[(slice(None, None, step),) * count]
    sites, flat = np.arange(coarse[..., 0].size).reshape(coarse.shape[:-1]), coarse.reshape(-1, count)
    first, second = (np.concatenate([np.delete(sites, end, axis).ravel() for axis in range(count)]) for end in (-1, 0))
    bends = 1 - np.abs((flat[first] * flat[second]).sum(1, dtype=np.float64))
    # An edge of the grid costs the bending round both its ends, as a straight line through a centre shows none itself.
    around = np.bincount(first, bends, sites.size) + np.bincount(second, bends, sites.size)
    costs = 1 + around[first] + around[second]
    tree = scipy.sparse.csgraph.minimum_spanning_tree(
        scipy.sparse.csr_matrix((costs, (first, second)), (sites.size,) * 2)
    )
    order, parents = scipy.sparse.csgraph.breadth_first_order(tree, 0, directed=False)
    flips, signs = (flat * flat[parents.clip(0)]).sum(1) < 0, np.ones(sites.size, np.float32)
    for site in order[1:]:
        signs[site] = -signs[parents[site]] if flips[site] else signs[parents[site]]
    flat = flat * signs[:, None]
    outward = np.indices(sites.shape).reshape(count, -1).T - (np.array(sites.shape) - 1) / 2
    lean = (flat * outward).sum() / max(np.linalg.norm(outward, axis=1).sum(), 1) + flat[:, 0].mean()
    nearest = flat.reshape(coarse.shape)[np.ix_(*(np.arange(length) // step for length in shape))]
    return np.where(((normals * nearest).sum(-1, keepdims=True) < 0) != (lean < 0), -normals, normals)
