"""Drawn maps with twins, and slow measures of twins that use none of the product's code."""

import itertools

import numpy as np
from polycrystals import voronoi
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

CUBIC, HEXAGONAL = Rotation.create_group("O"), Rotation.create_group("D6")
OCTAHEDRAL = np.array([(1, *signs) for signs in itertools.product((1, -1), repeat=2)]) / np.sqrt(3)


def extension_planes(axial_ratio):
    """The normals of {10-12}, with x along a and z along c."""
    tilt, turns = np.arctan(axial_ratio / np.sqrt(3)), np.radians(30 + 60 * np.arange(6))
    return np.column_stack([np.sin(tilt) * np.cos(turns), np.sin(tilt) * np.sin(turns), np.full(6, np.cos(tilt))])


def twinned_map(side, count, normals, width=4, spacing=14, seed=0):
    """Each pixel's orientation, where every cell has lamellae on one of the planes with these `normals`."""
    rng = np.random.default_rng(seed)
    ids, hosts = voronoi((side, side), count, seed) - 1, Rotation.random(count, seed)
    planes = normals[rng.integers(len(normals), size=count)]
    twins, (y, x) = hosts * Rotation.from_rotvec(np.pi * planes), np.indices(ids.shape)
    heights = (hosts.apply(planes)[ids][..., :2] * np.stack([x, y], -1)).sum(-1) + spacing * rng.random(count)[ids]
    return Rotation.concatenate([hosts, twins])[(ids + count * (heights % spacing < width)).ravel()]


def faces_of(ids, axes):
    """The two ids at each face between grains, and the face's centre as (x, y, z)."""
    pairs, centres = [], []
    for axis in axes:
        before, after = np.delete(ids, -1, axis), np.delete(ids, 0, axis)
        differ = (before != after) & (before > 0) & (after > 0)
        pairs.append(np.sort(np.column_stack([before[differ], after[differ]])))
        centres.append((np.argwhere(differ) + np.eye(ids.ndim)[axis] / 2)[:, ::-1])
    return np.vstack(pairs).astype(int), np.vstack(centres)


def twin_normals(pairs, quaternions, group, normals):
    """For each pair of ids, the normal of its twin plane in the sample's axes, or NaN if they are no twins."""
    kinds, which = np.unique(pairs, axis=0, return_inverse=True)
    first, second = (Rotation.from_quat(quaternions[ids - 1], scalar_first=True) for ids in kinds.T)
    found = np.full((len(kinds), 3), np.nan)
    for normal in normals:
        rest = (first * Rotation.from_rotvec(np.pi * normal)).inv() * second
        are_twins = np.min([(rest * symmetry).magnitude() for symmetry in group], 0) < np.radians(5)
        found[are_twins] = first.apply(normal)[are_twins]
    return found[which.ravel()]


def twin_share(ids, quaternions, group, normals, axes=(0, -1)):
    """The twins' share of the boundary's length, in a map or in a volume's xz sections."""
    return np.isfinite(twin_normals(faces_of(ids, axes)[0], quaternions, group, normals)[:, 0]).mean()


def plane_errors(ids, quaternions, group, normals):
    """For each patch of twin boundary of 100 faces or more: its faces, and its degrees off the twin plane."""
    pairs, centres = faces_of(ids, range(3))
    planes = twin_normals(pairs, quaternions, group, normals)
    pairs, centres, planes = (one[np.isfinite(planes[:, 0])] for one in (pairs, centres, planes))
    links = KDTree(np.column_stack([centres, 2 * pairs])).query_pairs(1.01, output_type="ndarray")
    patches = csgraph.connected_components(coo_array((np.ones(len(links)), links.T), (len(pairs),) * 2))[1]
    order, sizes = np.argsort(patches), np.bincount(patches)
    found = []
    for patch in (one for one in np.split(order, np.cumsum(sizes)[:-1]) if len(one) >= 100):
        fitted = np.linalg.eigh(np.cov(centres[patch].T))[1][:, 0]
        found.append((len(patch), np.degrees(np.arccos(min(abs(fitted @ planes[patch[0]]), 1)))))
    return np.array(found).T
