"""The kernels that pack, draw and describe bodies, each beside its equation."""

import numpy as np
import pytest
from scipy import ndimage, spatial
from skimage import measure

from volsynth import _kernels

SHAPE, SIDES, REACH = (5, 11, 13), np.array([10.0, 11.0, 9.1]), 2.0


def drawn(workers, solid, centres, radii, parts, flattening=0.0, necks=0.0, reach=REACH):
    values = np.full(SHAPE, flattening, np.float32)
    bodies = tuple(np.asarray(one, np.float32) for one in (centres, radii, parts))
    _kernels.draw_bodies(workers, solid, bodies, SIDES, reach, necks, values)
    return values


def offsets(centres):
    """From every periodic copy of each centre to each point of the grid, as (body, copy, *SHAPE, 3)."""
    points = np.moveaxis(np.indices(SHAPE), 0, -1) * SIDES / SHAPE
    copies = centres[:, None] + (np.array(list(np.ndindex(5, 5, 5))) - 2) * SIDES
    return points - copies[:, :, None, None, None]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize(
    ("flattening", "necks", "second", "third"), [(0, 0, 0, 0), (0.7, 1.5, 0, 0.7), (1.3, 0, 0.3, 0.7), (2, 0, 1, 0)]
)
def test_capsules_are_drawn_as_their_equation_says(workers, rng, flattening, necks, second, third):
    centres, halves, radii = rng.random((6, 3)) * SIDES, rng.normal(0, 2, (6, 3)), rng.uniform(1, 3, 6)
    halves[0], depths = 0, []
    for apart, half, radius in zip(offsets(centres), halves, radii, strict=True):
        along = np.clip(apart @ half / max(half @ half, 1e-9), -1, 1)
        depths.extend(radius - np.linalg.norm(apart - along[..., None] * half, axis=-1))
    top = np.maximum(np.sort(depths, 0)[::-1][:3], -REACH)
    neck = np.maximum(necks - top[0] + top[1], 0) ** 2 / (4 * necks or 1)
    found = drawn(workers, "capsule", centres, radii, np.c_[halves, radii][:, None], flattening, necks)
    np.testing.assert_allclose(found, top[0] + neck - second * top[1] - third * top[2], atol=5e-3)


@pytest.mark.parametrize(("equator", "pole"), [(4, 1), (1.5, 6)])
def test_spheroids_are_positive_just_inside_their_surface(workers, rng, equator, pole):
    centres, axes = rng.random((3, 3)) * SIDES, unit(rng.standard_normal((3, 3)))
    heights = np.einsum("bczyxa,ba->bczyx", offsets(centres), axes) ** 2
    gauge = (((offsets(centres) ** 2).sum(-1) - heights) / equator**2 + heights / pole**2).min((0, 1))
    found = drawn(workers, "spheroid", centres, [equator] * 3, np.c_[axes, [pole] * 3][:, None])
    clear = np.abs(gauge - 1) > 1e-3
    np.testing.assert_array_equal(found[clear] > 0, gauge[clear] < 1)
    assert 0 < found.max() <= min(equator, pole)


def test_a_polyhedron_is_as_deep_as_its_nearest_face(workers, rng):
    centres, normals, distances = (
        rng.random((2, 3)) * SIDES,
        unit(rng.standard_normal((2, 7, 3))),
        rng.uniform(1, 3, (2, 7)),
    )
    faces = (distances[:, None, None, None, None] - np.einsum("bczyxa,bfa->bczyxf", offsets(centres), normals)).min(-1)
    depths = np.minimum(faces, 3.5 - np.linalg.norm(offsets(centres), axis=-1)).max((0, 1))
    found = drawn(workers, "polyhedron", centres, [3.5] * 2, np.dstack([normals, distances]))
    np.testing.assert_allclose(found, np.maximum(depths, -REACH), atol=1e-4)


def test_a_domain_fills_its_voronoi_cell_with_a_wave(workers, rng):
    centres, bends = rng.random((3, 3)) * SIDES, rng.normal(0, 9, (3, 3))
    apart = offsets(centres)
    waves = np.cos(0.8 * np.linalg.norm(apart + bends[:, None, None, None, None], axis=-1)).reshape(-1, *SHAPE)
    nearest = np.linalg.norm(apart, axis=-1).reshape(-1, *SHAPE).argmin(0)
    found = drawn(workers, "domain", centres, [1] * 3, np.c_[bends, [0.8] * 3][:, None], reach=9)
    np.testing.assert_allclose(found, np.take_along_axis(waves, nearest[None], 0)[0], atol=1e-4)


def test_waves_add_up(workers, rng):
    table, values = rng.normal(0, 1, (7, 4)), np.empty(SHAPE, np.float32)
    _kernels.sum_waves(workers, table, values)
    phases = np.moveaxis(np.indices(SHAPE), 0, -1) @ table[:, :3].T + table[:, 3]
    np.testing.assert_allclose(values, np.cos(phases).sum(-1), atol=1e-5)


def test_packing_parts_spheres_across_the_faces_too(workers, rng):
    centres, radii = rng.random((300, 3)).astype(np.float32) * 40, np.full(300, 2.6, np.float32)

    def closest(points):
        return spatial.KDTree(points.astype(float) % 40 % 40, boxsize=40).query(points % 40, 2)[0][:, 1].min()

    assert closest(centres) < 2
    assert closest(_kernels.pack_spheres(workers, centres, radii, [40] * 3, 64)) > 0.97 * 5.2


def eroded(image, footprint):
    return np.lib.stride_tricks.sliding_window_view(image, footprint.shape)[..., footprint].all(-1)


def octagon(radius):
    shape = np.pad([[True]], radius)
    for step in range(radius):
        shape = ndimage.binary_dilation(shape, ndimage.generate_binary_structure(2, 1 + step % 2))
    return shape


@pytest.mark.parametrize("shape", [(50, 64), (45, 150)])
def test_a_section_is_described_by_its_morphology(workers, rng, shape):
    image = ndimage.gaussian_filter(rng.standard_normal(shape), 4) > 0
    expected, lengths = [], (4, 8, 16, 32)
    for turned in (image, image.T):
        expected += [np.mean(turned[:, lag:] != turned[:, :-lag]) for lag in (1, 2, 3, 4, 6, 8, 12, 16, 24)]
        expected += [eroded(phase, np.ones((1, n), bool)).mean() for phase in (~turned, turned) for n in lengths]
    for phase in (~image, image):
        expected += [np.mean([eroded(one, np.eye(n, dtype=bool)) for one in (phase, phase[::-1])]) for n in lengths]
    (found,), directed = _kernels.describe_sections(workers, image[None], 0)
    assert directed == 17
    np.testing.assert_allclose(found[: len(expected)], expected, atol=1e-6)
    for phase, row in zip((~image, image), found[len(expected) :][:38].reshape(2, 19), strict=True):
        for radius, (area, _, removed) in zip((1, 2, 3, 4, 6, 8), row[1:].reshape(6, 3), strict=True):
            left = eroded(phase, octagon(radius))
            lost = eroded(~left, octagon(radius)) & phase[2 * radius : -2 * radius, 2 * radius : -2 * radius]
            assert (area, removed) == pytest.approx((left.mean(), lost.mean()), abs=1e-6)


def test_the_euler_number_counts_bodies_less_holes(workers, rng):
    image = np.pad(rng.random((40, 70)) < 0.55, 1)
    (found,), _ = _kernels.describe_sections(workers, image[None], 0)
    assert found[61] * 41 * 71 == pytest.approx(np.mean([measure.euler_number(image, one) for one in (1, 2)]), abs=1e-2)


def test_a_margin_continues_a_section_periodically(workers, rng):
    image = rng.random((1, 24, 12)) < 0.5
    whole = np.pad(image, [(0, 0), (0, 30), (0, 30)], "wrap")
    np.testing.assert_array_equal(*(_kernels.describe_sections(workers, *one)[0] for one in ((image, 30), (whole, 0))))


def test_curvature_and_persistence_tell_discs_from_stripes(workers):
    rows, columns = np.indices((128, 128))
    discs, stripes = np.hypot(rows % 16 - 7.5, columns % 16 - 7.5) < 3, rows % 64 < 32
    found, _ = _kernels.describe_sections(workers, np.stack([discs, ~discs, stripes]), 0)
    shares = found[:, 80:88] / found[:, 80:88].sum(1, keepdims=True)
    # At a straight edge half of the surroundings are inside, which is between the two middle classes.
    assert shares[2, 3:5].sum() == pytest.approx(1)
    assert shares[0, :4].sum() > 0.9 < shares[1, 4:].sum()
    # Half of the offsets run along the level edges, and find the same direction again.
    assert found[2, -4:] == pytest.approx([found[2, 17] / 2] * 4, rel=0.25)
    assert abs(found[0, -3]) < 0.1 * found[0, 17]
