import numpy as np
import pytest
import tifffile
from drawing import grating
from scipy import ndimage
from skimage import filters

import volsynth as vs
from volsynth import prepare


def test_crop_keeps_the_calibration_and_moves_the_data_bar(fringes):
    cut = prepare.crop(vs.Image(fringes, 2.0, data_bar=80), (10, None), (5, -6))
    np.testing.assert_array_equal(cut, fringes[10:, 5:-6])
    assert (cut.pixel_size, cut.data_bar) == (2.0, 70)
    with pytest.raises(ValueError, match="outside the 96 x 96"):
        prepare.crop(fringes, (0, 200), (0, 10))


def test_downscale_keeps_slow_waves_and_drops_fast_ones():
    small = prepare.downscale(vs.Image(grating(90, 80) + grating(0, 2), 1.0), 2)
    assert small.pixel_size == 2
    np.testing.assert_allclose(small.data[4:-4], grating(90, 80).reshape(80, 2, 100, 2).mean((1, 3))[4:-4], atol=0.02)


def test_resampling_invents_no_label_between_two_others(blobs):
    labels = np.where(blobs > 128, 200, 0).astype("u1")
    labels[:3, :3] = 100
    for changed in (prepare.downscale(labels, 1.7), prepare.rotate(labels, 20)):
        assert set(np.unique(changed.data[5:, 5:])) == {0, 200}


@pytest.mark.parametrize("degrees", [-70, -19, 12, 45])
def test_rotate_levels_layers_and_leaves_no_corner(degrees):
    level = prepare.rotate(grating(degrees)).data
    assert np.ptp(level, axis=1).max() < 0.15
    assert level.size > 0.39 * 160 * 200


@pytest.mark.parametrize(
    ("degrees", "straighten", "turned"), [(19, True, True), (19, False, False), (6, True, False), (88, True, False)]
)
def test_only_clear_tilts_are_turned_by_default(degrees, straighten, turned, caplog):
    exemplar = vs.Synthesizer(grating(degrees), 16, straighten=straighten).exemplar
    assert (exemplar.shape != (160, 200)) == turned == ("turned the layers" in caplog.text)


def test_flatten_undoes_a_shadow(blobs):
    texture = np.tile(blobs, (3, 3)).astype(float)
    flat = prepare.flatten(texture * np.linspace(0.4, 1, 288)).data
    assert np.corrcoef(flat.ravel(), texture.ravel())[0, 1] > 0.99


def test_band_pass_keeps_the_fringes_alone(rng, caplog):
    clean = grating(15, 7)
    spoiled = clean + rng.normal(0, 1, clean.shape) + 0.7 * grating(100, 7) + np.linspace(0, 4, 200)
    assert np.corrcoef(prepare.band_pass(spoiled).data.ravel(), clean.ravel())[0, 1] > 0.95
    assert float(caplog.text.split("period of ")[1].split()[0]) == pytest.approx(7, rel=0.02)


@pytest.mark.parametrize("phases", [2, 3, 4])
def test_threshold_is_otsus(blobs, phases):
    expected = np.digitize(blobs, filters.threshold_multiotsu(blobs, phases), right=True)
    labels = prepare.threshold(blobs, phases).data
    assert np.mean(np.searchsorted(np.unique(labels), labels) == expected) > 0.98


def test_reduced_grey_levels_beat_even_steps(fringes):
    reduced = prepare.reduce_grey_levels(fringes, 16).data
    assert len(np.unique(reduced)) == 16
    assert np.std(reduced - fringes.astype(float)) < 16 / np.sqrt(12)


def test_flags_prepare_in_order_and_replay(cli, fringes):
    tifffile.imwrite("in.tif", ndimage.zoom(fringes, 2))
    steps = ["--crop", "8:,:180", "--downscale", 2, "--flatten", "--rotate", 5, "--band-pass", "--threshold", 3]
    cli("synthesize", "in.tif", "-o", "a.mrc", "--size", 20, "--pixel-size", "1 nm", "--count", 2, "--seed", 7, *steps)
    image = prepare.flatten(prepare.downscale(prepare.crop(vs.read("in.tif"), (8, None), (None, 180)), 2))
    image = prepare.threshold(prepare.band_pass(prepare.rotate(image, 5)), 3)
    cli("synthesize", "--config", "a-2.mrc", "-o", "b.tif")
    for name, seed in (("a-1.mrc", 7), ("a-2.mrc", 8), ("b.tif", 8)):
        np.testing.assert_array_equal(vs.read(name), vs.synthesize(image, 20, seed=seed, straighten=False))
        assert vs.read(name).pixel_size * 1e9 == pytest.approx(2)


@pytest.mark.parametrize(
    "source", [["exemplars/pearlite_tilted.png"], ["raw/soot_hrtem.tif", "--crop", "236:332,250:378", "--band-pass"]]
)
def test_raw_micrographs_in_one_command(data, cli, source):
    cli("synthesize", data / source[0], *source[1:], "-o", "v.npy", "--size", 48, "--seed", 0)
    steps = [np.abs(np.diff(np.load("v.npy").astype(float), axis=axis)).mean() for axis in range(3)]
    assert steps[0] > 1.5 * max(steps[1:])
