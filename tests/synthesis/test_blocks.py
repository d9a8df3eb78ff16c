"""Blockwise synthesis: the layout, and volumes with no seam."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from conftest import LITTLE_MEMORY
from drawing import grey_blobs, unshifted
from hypothesis import given, strategies as st
from scipy import ndimage, stats

import volsynth as vs
from volsynth._synthesis.blocks import scratch
from volsynth._synthesis.blocks.layout import HALO, OVERLAP, Layout, colour
from volsynth._synthesis.methods import METHODS

QUICK = vs.Optimize(iterations=3)


@pytest.fixture
def make(tmp_path):
    """Gives the volume, and for each of its axes where the faces of blocks lie."""

    def run(exemplar, shape, memory=LITTLE_MEMORY, **options):
        options = {"seed": 0, "method": QUICK, "overwrite": True} | options
        volume = np.asarray(vs.synthesize_zarr(exemplar, tmp_path / "v.zarr", shape, memory=memory, **options))
        job = json.loads((tmp_path / "v.zarr/zarr.json").read_text())["attributes"]["volsynth"]["job"]
        y, x, z = job["memory"][-1]
        counts = (z, y, x) if len(shape) == 3 else (y, z)
        assert max(counts) > 1
        return volume, [np.arange(n if n > 1 else 0) * length // n for n, length in zip(counts, shape, strict=True)]

    return run


def steps(volume, axis):
    """The mean step into each slice from the one before."""
    gaps = np.abs(volume.astype(np.float32) - np.roll(volume, 1, axis))
    return np.moveaxis(gaps, axis, 0).reshape(volume.shape[axis], -1).mean(1)


def assert_no_seam(volume, faces, allowed, *others):
    """At the faces and where overlaps end, beside slices near by that lie alike on the coarsest level's grid.

    `others` are more volumes with the same faces, to average over.
    """
    found = []
    for axis, places in enumerate(faces):
        profile = np.mean([steps(one, axis) for one in (volume, *others)], 0)
        ratios = 2 * profile / (np.roll(profile, 4) + np.roll(profile, -4))
        found += [ratios[place + np.array([-OVERLAP, 0, OVERLAP])] for place in places]
    np.testing.assert_allclose(np.mean(found, 0), 1, atol=allowed)


@given(st.tuples(*[st.integers(1, 3000)] * 3), st.integers(0, 10**8))
def test_windows_fit_and_cores_tile_the_field(shape, spare):
    most = Layout.least_voxels(shape) + spare
    layout = Layout.fitting(shape, most)
    assert np.prod([len(span) for span in layout.window((0, 0, 0))]) <= most
    for axis, count in enumerate(layout.counts):
        assert count == 1 or count % 2 == 0
        indices = [tuple(position * (other == axis) for other in range(3)) for position in range(count)]
        assert [at for index in indices for at in layout.box(index)[axis]] == list(range(shape[axis]))
        for index in indices:
            core, window = layout.box(index)[axis], layout.window(index)[axis]
            assert min(core.start - window.start, window.stop - core.stop) >= HALO * (count > 1)


def test_a_layer_reads_back_as_a_periodic_field(tmp_path, rng):
    field = rng.integers(1, 60_000, size=(2, 70, 9, 131), dtype=np.uint16)
    layer = scratch.Layer("x", Layout(field.shape[1:], (2, 1, 4)), OVERLAP, 2, np.uint16)

    def part(box):
        return field[:, *np.ix_(*(np.array(span) % n for span, n in zip(box, field.shape[1:], strict=True)))]

    for index in layer.layout.indices():
        window = layer.layout.window(index)
        assert all((tmp_path / name).exists() for name in layer.needs(window, index))
        np.testing.assert_array_equal(layer.read(tmp_path, window, index), part(window) * layer.covered(window, index))
        scratch.save(tmp_path / layer.file(index), part(layer.layout.box(index, OVERLAP)))
    box = (range(-40, 75), range(-2, 12), range(100, 140))
    np.testing.assert_array_equal(layer.read(tmp_path, box), part(box))


def test_blocks_of_one_colour_do_not_overlap():
    layout = Layout((64, 130, 200), (2, 4, 6))
    for index in layout.indices():
        others = {other for other, _, _ in layout.overlaps(layout.box(index, OVERLAP), OVERLAP)} - {index}
        assert colour(index) not in map(colour, others)


@pytest.mark.slow
def test_grey_blocks_have_no_seam_and_do_not_repeat(make):
    blobs = grey_blobs(unshifted(1))
    volume, faces = make(blobs, (128, 130, 131))
    assert (volume.shape, volume.dtype) == ((128, 130, 131), blobs.dtype)
    assert all(len(places) for places in faces)
    assert_no_seam(volume, faces, 0.03, make(blobs, volume.shape, seed=1)[0])
    assert stats.wasserstein_distance(volume.ravel()[::7], blobs.ravel()) < 0.5
    made, own = (np.mean([steps(one, axis)[1:].mean() for axis in range(one.ndim)]) for one in (volume, blobs))
    assert made == pytest.approx(own, rel=0.06)
    cores = [volume[z : z + 32, y : y + 32, x : x + 32].ravel() for z, y, x in itertools.product(*faces)]
    assert np.abs(np.triu(np.corrcoef(cores), 1)).max() < 0.35
    # One map for all: fitted in each block, it would leave their means equal.
    halves = [part.mean() for slab in np.split(volume, 2) for part in np.split(slab, 2, 1)]
    assert np.std(halves) > 0.1


def test_real_fringes_pass_the_referee_through_faces(make, data, referee):
    exemplar = vs.read(data / "exemplars" / "carbon.png").data
    volume, faces = make(exemplar, (128, 256, 256), LITTLE_MEMORY + 30_000_000, method="optimize")
    assert_no_seam(volume, faces, 0.03)
    # Each cut lies in or beside one face, and crosses another.
    grid = list(itertools.product(range(0, 256, 64), (-6, 0, 6), (0, 128)))
    cuts = [one[:, y + shift, x : x + 128] for one in (volume, volume.swapaxes(1, 2)) for y, shift, x in grid]
    assert any(len(places) > 2 for places in faces)
    figures = referee.score(exemplar.astype(float), [cut.astype(float) for cut in cuts], True, True)
    assert referee.misses(figures, referee.floor(exemplar.astype(float), True)) == []


@pytest.mark.slow
def test_phases_keep_their_fractions_and_interface(make, rng):
    # Small features, so that a face cuts enough of them for its figure to be steady.
    noise = ndimage.gaussian_filter(rng.standard_normal((128, 128)), 1.2)
    labels = np.choose(np.digitize(noise, np.quantile(noise, [0.33, 0.67])), [7, 300, 20]).astype(np.uint16)
    volume, faces = make(labels, (50, 130, 140), LITTLE_MEMORY + 55_000_000, fractions=[0.3, 0.4, 0.3])
    values, counts = np.unique(volume, return_counts=True)
    assert values.tolist() == [7, 20, 300]
    np.testing.assert_allclose(counts / volume.size, [0.3, 0.4, 0.3], atol=0.002)
    assert_no_seam(np.searchsorted(values, volume), faces, 0.06)
    assert np.mean(volume[1:] != volume[:-1]) == pytest.approx(np.mean(labels[1:] != labels[:-1]), rel=0.12)


@pytest.mark.slow
def test_colour(make):
    # One volume's figure at the faces has a sampling error of 0.03 even with features this small, so four are pooled.
    volumes = []
    for seed in range(4):
        first, second = grey_blobs(seed, 1.2), grey_blobs(seed + 100, 1.2)
        colours = np.dstack([first, first // 2 + second // 4, 255 - first])
        volume, faces = make(colours, (24, 130, 140), LITTLE_MEMORY + 32_000_000, channel_axis=-1, seed=seed)
        assert volume.shape == (24, 130, 140, 3)
        np.testing.assert_allclose(volume.mean((0, 1, 2)), colours.mean((0, 1)), atol=1)
        assert np.corrcoef(volume[..., 0].ravel(), volume[..., 2].ravel())[0, 1] < -0.95
        volumes.append(volume)
    assert_no_seam(volumes[0], faces, 0.06, *volumes[1:])


@pytest.mark.slow
def test_curved_layers_follow_one_field_across_blocks(make, fringes):
    volume, _ = make(fringes, (32, 140, 140), orientation="cylindrical")
    y, x = np.mgrid[:140, :140] - 69.5
    normals = vs.analysis.structure_tensor(volume).normal
    agreement = np.abs(normals[..., 1] * y + normals[..., 2] * x) / np.hypot(y, x)
    assert np.degrees(np.arccos(np.median(agreement))) < 15


def test_an_image_and_open_faces(make, blobs):
    image, _ = make(blobs > 128, (700, 801), periodic=False)
    assert image.shape == (700, 801)
    assert np.unique(image).tolist() == [0, 255]
    assert np.mean(image > 0) == pytest.approx(np.mean(blobs > 128), abs=0.002)
    assert steps(image, 0)[0] > 2 * steps(image, 0)[1:].max()


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"optimize"}))
def test_other_methods_say_that_they_do_not_run_blockwise(cli, small_job, name):
    (line,) = cli(*small_job[:4], "-o", "v.zarr", "--method", name, code=2).err.splitlines()
    assert f"{name} does not take blockwise synthesis" in line
    assert not Path("v.zarr").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--memory", "20MB"], "too little"),
        (["--memory", "lots"], "like 500MB or 4GB"),
        (["--memory=-1GB"], "positive size"),
        (["--size", "300000"], "of disk space"),
        (["--memory", "900GB", "--size", "1500"], "of memory|of disk space"),
        (["-o", "missing/v.zarr"], "does not exist"),
        (["-o", "v.tif", "--size", "50000"], "NAME.zarr"),
        (["-o", "v.tif", "--size", "400"], "is allowed"),
        (["--known", "in.png", "--unknown", "in.png"], "known voxels"),
    ],
)
def test_bad_input_gives_one_line_and_no_store(cli, small_job, arguments, message, monkeypatch):
    monkeypatch.setattr("volsynth._core.machine.available_memory", lambda: 10**10)
    (line,) = cli(*small_job, "-o", "v.zarr", *arguments, code=2).err.splitlines()
    assert any(part in line for part in message.split("|"))
    assert [path.name for path in Path().iterdir()] == ["in.png"]
