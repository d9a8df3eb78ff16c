"""Drawn polycrystals, and slow measures of them, for the tests of grains."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import label


def voronoi(shape, count, seed=0, stretch=1.0):
    """Periodic cells as shuffled ids from 1. `stretch` lengthens them along each axis."""
    box = np.divide(shape, stretch)
    centres = np.random.default_rng(seed).random((count, len(shape))) * box
    points = np.moveaxis(np.indices(shape), 0, -1) / stretch
    return (KDTree(centres, boxsize=box).query(points)[1] + 1).astype(np.uint16)


def lines_of(ids):
    return (ids != np.roll(ids, 1, 0)) | (ids != np.roll(ids, 1, 1))


def crossings(ids):
    """For each axis, the share of neighbouring voxels that differ."""
    return np.array([np.mean(np.diff(ids.astype(int), axis=axis) != 0) for axis in range(ids.ndim)])


def touching(ids, periodic=True):
    """The (pair, 2) ids that share a face."""
    ids = np.pad(ids, (0, 1), "wrap") if periodic else ids
    sides = [np.moveaxis(ids, axis, 0) for axis in range(ids.ndim)]
    pairs = np.vstack([np.stack([one[1:].ravel(), one[:-1].ravel()], 1) for one in sides])
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0).astype(int)


def is_connected(region, periodic=True):
    parts, count = ndimage.label(region)
    reached, links = {1}, set()
    for axis in range(region.ndim) if periodic else ():
        links |= set(zip(parts.take(0, axis).flat, parts.take(-1, axis).flat, strict=True))
    for _, link in itertools.product(range(count), links):
        if all(link) and reached & set(link):
            reached |= set(link)
    return len(reached) == count


def agreement(found, truth):
    """The share of pixels in the best match of their grain, the worse way round. Splits and merges both lower it."""
    found, truth = label(found), label(truth)
    table = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(table, (found, truth), 1)
    return min(table.max(0).sum(), table.max(1).sum()) / truth.size
