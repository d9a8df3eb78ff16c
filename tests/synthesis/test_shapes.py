"""Volumes that are true in 3D: depth, separate bodies, and levels that settle."""

import logging

import numpy as np
import pytest
from conftest import LITTLE_MEMORY
from drawing import unshifted
from scipy import ndimage, spatial
from sections import cell_section, sphere_section
from skimage import morphology

import volsynth as vs
from volsynth import _kernels
from volsynth._exemplar.outlines import find_outlines
from volsynth._exemplar.picture import Picture
from volsynth._synthesis.methods.optimize.finish import Sharpness, even_steps
from volsynth._synthesis.methods.optimize.groups import channels_to_search

SEEDS = [0, 1]


def outlines_of(image):
    return find_outlines([Picture.of(image.astype(np.uint8)[None])], 1)


def largest_share(phase):
    sizes = np.bincount(ndimage.label(phase)[0].ravel())[1:]
    return sizes.max() / sizes.sum()


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO, "volsynth")
    return caplog


@pytest.mark.parametrize(("apart", "bodies"), [(11, 2), (4, 1)])
def test_a_wall_cuts_a_neck_and_spares_a_shoulder(workers, apart, bodies):
    z, y, x = np.indices((30, 16, 16))
    heights = np.maximum(*(6 - np.sqrt((z - at) ** 2 + (y - 8) ** 2 + (x - 8) ** 2) for at in (9, 9 + apart)))
    walls = _kernels.find_walls(workers, heights.astype(np.float32), [False] * 3, 1.0, 0.5)
    assert ndimage.label(heights > 0)[1] == 1
    assert ndimage.label((heights > 0) & ~walls)[1] == bodies


@pytest.mark.parametrize("axis", range(3))
def test_a_pattern_of_every_fourth_slice_is_evened_out(workers, rng, axis):
    smooth = ndimage.gaussian_filter(rng.standard_normal((40, 40, 40)), 2, mode="wrap")
    grid = np.indices(smooth.shape).astype(float)
    grid[axis] += 0.2 * np.sin(np.pi / 2 * grid[axis])
    field = ndimage.map_coordinates(smooth, grid, mode="grid-wrap").astype(np.float32)[None]

    def spread():
        steps = np.abs(np.diff(np.moveaxis(field[0], axis, 0), axis=0)).mean((1, 2))
        return np.ptp([steps[k::4].mean() for k in range(4)]) / steps.mean()

    assert spread() > 0.25
    even_steps(workers, field, [0, 1, 2])
    assert spread() < 0.02


def test_layers_that_are_eight_pixels_apart_keep_their_own_pattern():
    stripes = np.tile(np.repeat([40, 200], 4)[:, None], (8, 64)) + np.random.default_rng(0).integers(12, size=(64, 64))
    steps = np.abs(np.diff(vs.synthesize(stripes, 32, seed=0), axis=0)).mean((1, 2))
    assert (steps > 100).sum() >= 7


def test_an_ellipse_is_measured_by_its_axes():
    rows, columns = np.indices((60, 60)) - 29.6
    along, across = columns * np.cos(0.5) + rows * np.sin(0.5), rows * np.cos(0.5) - columns * np.sin(0.5)
    found = outlines_of((along / 20) ** 2 + (across / 8) ** 2 < 1)
    measured = [found.width, found.aspect, found.fill, found.radius]
    np.testing.assert_allclose(np.concatenate(measured), [8, 2.5, 1, np.sqrt(160)], rtol=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_separate_spheres_stay_round_and_apart(notes, seed):
    volume = vs.synthesize(sphere_section(seed=seed), 56, seed=seed)
    assert "start: spheres" in notes.text
    assert "separate bodies" in notes.text
    labels, count = ndimage.label(np.pad(volume, 14, "wrap"))
    inner = np.setdiff1d(labels[24:-24, 24:-24, 24:-24], [0])
    sizes = np.bincount(labels.ravel(), minlength=count)[inner]
    assert sizes.max() < 1.6 * 4 / 3 * np.pi * 6**3
    depths = ndimage.maximum(ndimage.distance_transform_edt(labels > 0), labels, inner)
    # The deepest voxel of a true sphere of this size lies 0.94 of its radius deep.
    assert np.median((depths / np.cbrt(sizes * 3 / 4 / np.pi))[sizes > 100]) > 0.92 * 0.94


@pytest.mark.parametrize("start", ["auto", "noise"])
def test_closed_cells_stay_closed(start):
    volume = vs.synthesize(cell_section(), 56, seed=0, method=vs.Optimize(start=start))
    assert largest_share(volume == 0) < 0.15


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_foam_with_two_broken_walls_keeps_its_cells(seed):
    def cells(walls):
        return np.sum(np.bincount(ndimage.label(walls == 0)[0].ravel())[1:] > 30)

    whole = cell_section(seed=seed)
    broken, parts = whole.copy(), ndimage.label(whole == 0)[0]
    for rows, columns in np.random.default_rng(seed).permutation(np.argwhere(whole[20:-20, 20:-20]) + 20):
        near = np.s_[rows - 2 : rows + 3, columns - 2 : columns + 3]
        if len(np.unique(parts[near])) == 3 and cells(broken) > cells(whole) - 2:
            broken[near] = 0
    assert cells(broken) == cells(whole) - 2
    counts = [cells(vs.synthesize(picture, 64, seed=seed)) for picture in (whole, broken)]
    assert counts[1] >= 0.8 * counts[0] > 50


def test_closed_cells_stay_closed_across_blocks(tmp_path):
    options = {"seed": 0, "memory": LITTLE_MEMORY + 8_000_000, "method": vs.Optimize(iterations=2)}
    volume = np.asarray(vs.synthesize_zarr(cell_section(), tmp_path / "v.zarr", (24, 130, 140), **options))
    assert largest_share(volume == 0) < 0.05


def test_spheres_a_few_pixels_wide_are_still_discs(rng):
    assert outlines_of(sphere_section(radius=2.8, size=110)).round_share > 0.8
    blobs = ndimage.gaussian_filter(rng.standard_normal((150, 150)), 1.5)
    assert outlines_of(blobs > np.quantile(blobs, 0.7)).round_share < 0.35


def test_a_faint_tint_is_kept_though_it_is_not_searched(blobs, fringes):
    tint = 0.04 * (blobs - blobs.mean())
    image = np.dstack([fringes + tint, fringes - tint, fringes * 1.0])
    synthesizer = vs.Synthesizer(image, 32, channel_axis=-1)
    assert 1 not in channels_to_search(synthesizer._job.problem)
    volume = synthesizer.sample(0)
    found = (volume[..., 0] - volume[..., 1]) / 2
    assert found.std() == pytest.approx(tint.std(), rel=0.25)
    assert np.corrcoef(found[1:].ravel(), found[:-1].ravel())[0, 1] > 0.6


def test_a_rare_hue_is_searched(fringes):
    image = np.dstack([fringes * 1.0] * 3)
    image[40:45, 40:45] += [60, -60, 0]
    assert channels_to_search(vs.Synthesizer(image, 32, channel_axis=-1)._job.problem)[:2] == [0, 1]


@pytest.mark.parametrize("kind", ["two phases", "eight phases", "grey", "colour"])
def test_the_fields_rise_to_the_middle_of_a_body(kind, rng):
    rows, columns = np.indices((96, 96))
    radii = np.hypot(rows % 32 - 16, columns % 32 - 16)
    image = (radii < 12) * (1 + (rows // 32 * 3 + columns // 32) % 7 * (kind == "eight phases"))
    if kind in ("grey", "colour"):
        image = 60 + 100 * image + rng.normal(0, 3, image.shape)
        image = vs.Image(np.dstack([image, 200 - image, image / 2]), None, -1) if kind == "colour" else image
    channels = (
        vs.Synthesizer(image, 16, symmetry="isotropic", mask="none")._job.problem.main.pixels().reshape(-1, 96, 96)
    )
    # From 7 pixels deep to 3 there is no edge that a patch could see, so only depth tells the two apart.
    assert np.abs(channels[:, 16, 21] - channels[:, 16, 25]).max() > 8


@pytest.mark.slow
def test_known_grey_voxels_bring_their_depth():
    # A slice cuts few spheres, so the steps out of it are held to those within it, and ten slices are pooled.
    ratios = []
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(50, 3, (150, 150))
        image = ndimage.gaussian_filter(sphere_section(seed=seed) * 150.0, 1) + noise
        known = np.ma.masked_all((40, 40, 40))
        known[:, 20] = image[50:90, 50:90]
        volume = vs.synthesize(image, 40, known=known, seed=seed)
        np.testing.assert_array_equal(volume[:, 20], known[:, 20])
        within = np.mean([np.abs(np.diff(volume[:, 20], axis=axis)).mean() for axis in (0, 1)])
        ratios.append(np.abs(np.diff(volume[:, 19:22], axis=1)).mean() / within)
    # The mean is 1.14, with a standard error of 0.05. For a slice that is only pasted in, it is over 4.
    assert np.mean(ratios) < 1.3


def sweeps_of(exemplar, **settings):
    errors = {}
    method, add = vs.Optimize(**settings), lambda p: errors.setdefault(p.stage, []).append(p.errors["patches"])
    vs.synthesize(exemplar, 40, seed=0, method=method, progress=add)
    return list(errors.values())


def test_a_level_ends_when_its_error_has_settled(blobs):
    *_, finest = sweeps_of(blobs)
    assert np.ptp(finest[-4:]) <= 0.07 * finest[-1]
    assert len(finest) == 6 or np.ptp(finest[-5:-1]) > 0.07 * finest[-2]
    assert len(sweeps_of(blobs, iterations=11)[-1]) == 11


def test_noisy_crystal_fringes_keep_their_length(monkeypatch):
    def length(images):
        pieces = []
        for image in images:
            band = ndimage.gaussian_filter(image, 1) - ndimage.gaussian_filter(image, 4)
            lines = morphology.skeletonize(band < -0.35 * band.std())
            lines &= ndimage.convolve(lines.astype(int), np.ones((3, 3), int), mode="constant") <= 3
            pieces += [size for size in np.bincount(ndimage.label(lines, np.ones((3, 3)))[0].ravel())[1:] if size >= 6]
        return np.mean(pieces)

    def sections(index):
        return list(vs.synthesize(crystals[index], (66, 32, 96), seed=index).swapaxes(0, 1)[::2])

    noise = ndimage.gaussian_filter(
        np.random.default_rng(unshifted(0)).standard_normal((6, 192, 192)), 0.7, axes=(1, 2)
    )
    crystals = np.cos(2 * np.pi * np.arange(192) / 7.3)[:, None] + 0.8 * noise / noise.std()
    tiles = crystals.reshape(6, 3, 64, 2, 96).swapaxes(2, 3).reshape(-1, 64, 96)
    made = np.array([length(sections(index)) for index in range(6)])
    assert made.mean() == pytest.approx(length(tiles), rel=0.12)
    # Without the fit of sharpness the fringes are 6% longer, which only pairs with the same seed show surely.
    monkeypatch.setattr(Sharpness, "fit", lambda *_: np.array(1, np.float32))
    assert np.mean([length(sections(index)) for index in range(3)]) > 1.01 * made[:3].mean()


def test_a_fingerprint_keeps_domains_that_noise_loses(notes, rng):
    points, angles = rng.random((16, 2)) * 160, rng.uniform(0, np.pi, 16)
    pixels = np.moveaxis(np.indices((160, 160)), 0, -1)
    angle = (np.arange(16) * np.pi / 16 + angles[0])[spatial.KDTree(points).query(pixels)[1]]
    image = np.cos(2 * np.pi / 4.5 * (pixels[..., 0] * np.cos(angle) + pixels[..., 1] * np.sin(angle)))

    def order(sections):
        down, across = (ndimage.gaussian_filter(sections, 0.7, order=one, axes=(1, 2)) for one in ((1, 0), (0, 1)))
        turning = (across + 1j * down) ** 2
        return np.abs(ndimage.gaussian_filter(turning, 7, axes=(1, 2))).mean() / np.abs(turning).mean()

    auto, noise = (
        order(vs.synthesize(image, 56, seed=0, symmetry="isotropic", method=vs.Optimize(start=start))[::4])
        for start in ("auto", "noise")
    )
    assert "start: lamellae" in notes.text
    assert auto > max(0.65 * order(image[None]), 1.2 * noise)
