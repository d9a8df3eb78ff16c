"""Images and volumes of labels, in which every region is a grain. Label 0 is no grain.

Where a function takes `wraps`, it says for each axis whether that axis is periodic. By default none is.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array, Floats


def numbered(labels: Array) -> Array:
    """Renumber the regions from 1 without gaps. The labels must be small enough for `np.bincount`."""
    present = np.bincount(labels.ravel()) > 0
    present[0] = False
    return np.asarray(np.cumsum(present, dtype=np.uint32)[labels])


def joined(count: int, pairs: Array) -> Array:
    """A table from each of `count` labels to its group, where each of the (pair, 2) `pairs` joins two labels.

    Groups are numbered from 0 in the order of their lowest labels, so an unjoined label 0 stays 0.
    """
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T.astype(np.int32))), shape=(count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1], np.uint32)


def pieces(labels: Array, wraps: Sequence[bool] = ()) -> Array:
    """A label from 1 for each part of a region that is connected through the faces of its pixels."""
    from skimage.measure import label

    parts, count = label(labels, connectivity=1, return_num=True)
    if not any(wraps):
        return np.asarray(parts, np.uint32)
    pairs = []
    for axis in np.flatnonzero(wraps):
        (first, last), ends = np.moveaxis(labels.take([0, -1], axis), axis, 0), parts.take([0, -1], axis)
        pairs.append(np.moveaxis(ends, axis, -1)[first == last])
    return np.asarray(joined(count + 1, np.concatenate(pairs))[parts])


def side_by_side(values: Array, wraps: Sequence[bool] = ()) -> Iterator[tuple[Array, Array]]:
    """For each axis, the values before and after every face between two pixels."""
    for axis in range(values.ndim):
        if len(wraps) and wraps[axis]:
            yield values, np.roll(values, -1, axis)
        else:
            skipped = (slice(None),) * axis
            yield values[*skipped, :-1], values[*skipped, 1:]


def contacts(labels: Array, wraps: Sequence[bool] = ()) -> tuple[Array, Array]:
    """The (pair, 2) labels that touch, the lower one first, and the number of pixel faces that each pair shares."""
    span, codes = int(labels.max()) + 1, []
    for before, after in side_by_side(labels, wraps):
        differs = before != after
        first, second = before[differs].astype(np.int64), after[differs].astype(np.int64)
        codes.append(np.minimum(first, second) * span + np.maximum(first, second))
    found, counts = np.unique(np.concatenate(codes), return_counts=True)
    return np.stack(np.divmod(found[found >= span], span), 1), counts[found >= span]


def on_boundary(labels: Array) -> Array:
    """True where a pixel shares a face with another label."""
    marks = np.zeros(labels.shape, bool)
    for (before, after), (first, second) in zip(side_by_side(labels), side_by_side(marks), strict=True):
        differs = before != after
        first |= differs
        second |= differs
    return marks


def without_small(parts: Array, least: int) -> Array:
    """Labels with under `least` pixels become 0."""
    return np.where((np.bincount(parts.ravel()) >= least)[parts], parts, 0)


def mended(labels: Array, radius: float = 4) -> tuple[Array, Array | None]:
    """Give each 0 pixel its nearest label. Also return a mask that leaves out gaps wide enough for a disc of `radius`.

    The nearest grain is a fair guess in a narrow gap, but in a wide one it would invent large grains.
    """
    if labels.all() or not labels.any():
        return labels, None
    distances, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
    if distances.max() <= radius:
        return labels[tuple(nearest)], None
    return labels[tuple(nearest)], (labels > 0) | (ndimage.distance_transform_edt(distances <= radius) > radius + 1)


def filled(labels: Array) -> Array:
    """Give each 0 pixel its nearest label, however far that is."""
    return mended(labels, np.inf)[0]


def resized(labels: Array, shape: Sequence[int]) -> Array:
    """Resample the labels to `shape` by nearest neighbour."""
    for axis, (old, new) in enumerate(zip(labels.shape, shape, strict=True)):
        if new != old:
            labels = labels.take(((np.arange(new) + 0.5) * old / new).astype(int), axis)
    return labels


def compact(ids: Array) -> Array:
    """The ids in 16 bits, which every viewer opens, or in 32 if they need them."""
    return ids.astype(np.uint16 if ids.max() < 2**16 else np.uint32)


def depths(labels: Array) -> Floats:
    """Each pixel's distance from the nearest boundary."""
    marks = on_boundary(labels)
    if not marks.any():
        return np.full(labels.shape, max(labels.shape), np.float32)
    return np.asarray(ndimage.distance_transform_edt(~marks) + 0.5, np.float32)


def without_specks(labels: Array, least: int, wraps: Sequence[bool]) -> Array:
    """Connected grains of `least` voxels or more, from 1. Each other piece joins the grain that it touches most.

    If a label has several pieces, any with under a quarter of the size of the largest is also merged in this way.
    """
    return connected(labels, least, wraps, 0.25)[0]


def connected(labels: Array, least: int, wraps: Sequence[bool], share: float = 0) -> tuple[Array, Array]:
    """As `without_specks`, for pieces under any `share` of the largest. Also gives the label that each grain had."""
    parts = pieces(labels, wraps)
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    owners, largest = np.zeros(len(sizes), np.intp), np.zeros(int(labels.max()) + 1, np.intp)
    owners[parts] = labels
    np.maximum.at(largest, owners, sizes)
    kept = (sizes >= min(least, sizes.max())) & (sizes >= share * largest[owners])
    table = np.where(kept, np.cumsum(kept), 0).astype(np.uint32)
    if not kept[1:].all():
        pairs, areas = contacts(parts, wraps)
        links = np.hstack([pairs, pairs[:, ::-1]])[np.argsort(-areas, kind="stable")].reshape(-1, 2)
        # A speck among other specks has to wait until one of those has joined a grain.
        while len(ready := links[(table[links[:, 0]] == 0) & (table[links[:, 1]] > 0)]):
            specks, first = np.unique(ready[:, 0], return_index=True)
            table[specks] = table[ready[first, 1]]
    return np.asarray(table[parts]), owners[kept]
