"""A micrograph as a projection: the result is the material, and its sums look like the micrograph."""

import json

import numpy as np
import pytest
from drawing import rock, unshifted
from numpy.random import default_rng
from scipy import fft, ndimage
from scipy.spatial import KDTree

import volsynth as vs
from volsynth._apps.cli import main
from volsynth._exemplar.noise import white_noise_variance
from volsynth._exemplar.picture import Picture
from volsynth._measure.evaluation.layers import describe_layers
from volsynth._synthesis.foils.spectrum import FoilSpectrum
from volsynth._synthesis.foils.stacks import patchiness

PERIOD, PIXEL, FOIL = 6, 0.575e-10, 48
THICKNESS = FOIL * PIXEL


def waves(shape):
    z, y, x = np.ix_(fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
    frequency = np.sqrt(z * z + y * y + x * x)
    return frequency, np.arccos(np.abs(z) / np.maximum(frequency, 1e-9))


def sheets(seed, spread=0.5, shape=(160, FOIL, 160)):
    frequency, tilt = waves(shape)
    gain = np.exp(-(((frequency * PERIOD - 1) / 0.2) ** 2) - (tilt / spread) ** 2 / 4)
    return fft.irfftn(fft.rfftn(default_rng(unshifted(seed)).normal(size=shape)) * gain, shape)


def imaged(volume, noise=0.15):
    sums = volume.sum(1)
    return vs.Image(default_rng(unshifted(0)).normal(sums / sums.std(), noise), PIXEL)


def spacing_and_tilt(volume):
    frequency, tilt = waves(volume.shape)
    power = np.abs(fft.rfftn(volume - volume.mean())) ** 2 * (np.abs(frequency * PERIOD - 1) < 0.5)
    return 1 / np.average(frequency, weights=power), np.average(tilt, weights=power)


def uneven(volume):
    """The relative scatter of the local contrast."""
    power = ndimage.gaussian_filter((volume - volume.mean()) ** 2, PERIOD / 2, mode="wrap")
    return power.std() / power.mean()


@pytest.fixture(scope="module")
def carbon():
    true = sheets(1)
    image = imaged(true)
    return true, image, vs.synthesize(image, 64, thickness=THICKNESS, symmetry="layered", seed=0)


@pytest.mark.parametrize(("spread", "symmetry"), [(0.3, "layered"), (100, "isotropic")])
def test_the_material_has_the_true_spacing_and_tilt_and_even_contrast(spread, symmetry):
    image = imaged(true := sheets(2, spread))
    volume = vs.synthesize(image, 64, thickness=THICKNESS, symmetry=symmetry, seed=0)
    (spacing, tilt), wanted = spacing_and_tilt(volume), spacing_and_tilt(true)
    assert spacing == pytest.approx(wanted[0], rel=0.02)
    assert tilt == pytest.approx(wanted[1], rel=0.15)
    assert uneven(volume) < 0.5 * uneven(true)
    assert np.isin(volume, image.data).all()


def test_a_thin_foil_is_not_taken_for_a_thick_one():
    """A thin foil also shows sheets that tilt along the beam, and shows them too far apart."""
    picture = Picture.of(sheets(3, 100, (192, 48, 192))[None, :, 0].astype(np.float32))
    frequency = np.hypot(*np.ix_(*[np.linspace(0, 0.5, 129)] * 2))
    thin, thick = (FoilSpectrum.of(picture, one, "isotropic").power * (frequency < 0.3) for one in (1, 100))
    weights = np.linspace(0, 0.5, 129)
    assert np.average(frequency, weights=thin * weights) * PERIOD == pytest.approx(1, abs=0.03)
    assert np.average(frequency, weights=thick * weights) * PERIOD < 0.93


def test_white_noise_is_measured_and_left_out():
    image = imaged(sheets(4), noise=0.7)
    assert white_noise_variance(Picture.of(image.data[None])) == pytest.approx(0.49, rel=0.1)
    volume = vs.synthesize(image, 48, thickness=THICKNESS, symmetry="layered", seed=0)
    power = np.abs(fft.rfftn(volume - volume.mean())) ** 2
    # Kept, the noise would hold over half of the power in 3D.
    assert power[waves(volume.shape)[0] > 0.3].sum() < 0.25 * power.sum()


def test_flat_stacks_are_told_from_bent_sheets():
    assert patchiness(default_rng(unshifted(0)).normal(size=(8, 144, 144)), PERIOD) == pytest.approx(2, abs=0.06)
    rng, shape = default_rng(unshifted(5)), (144, FOIL, 144)
    centres, points = rng.random((60, 3)) * shape, np.moveaxis(np.indices(shape), 0, -1)
    normals = rng.normal((1, 0, 0), (0, 0.4, 0.4), (60, 3))
    cells = KDTree(centres).query(points)[1]
    heights = ((points - centres[cells]) * (normals / np.linalg.norm(normals, axis=1)[:, None])[cells]).sum(-1)
    image, widths = imaged(np.cos(2 * np.pi * heights / PERIOD)), {}
    for start in ("auto", "noise"):
        job = vs.Synthesizer(image, 64, thickness=THICKNESS, symmetry="layered", method=vs.Optimize(start=start))
        widths[job.record(0)["chosen"]["start"]] = describe_layers(job.sample(0), PERIOD, True)["La"]
    assert widths["stacks"] > 1.4 * widths["noise"]


def test_masks_and_pooled_images_teach_only_their_material(carbon):
    true, image, _ = carbon
    spoilt = np.ma.array(image.data.copy(), mask=np.zeros(image.shape, bool))
    spoilt.data[:, 100:], spoilt.mask[:, 100:] = 5 * np.sin(np.arange(60) / 2), True
    volume = vs.synthesize([spoilt, image.data[:80]], 48, thickness="2.8 nm", symmetry="layered", seed=0)
    np.testing.assert_allclose(spacing_and_tilt(volume), spacing_and_tilt(true), rtol=0.15)


def test_a_seed_repeats_on_any_number_of_threads(carbon):
    one, two = (vs.synthesize(carbon[1], (20, 25, 31), thickness=THICKNESS, seed=1, threads=n) for n in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.slow
def test_blocks_give_the_same_material_with_no_seam(carbon, tmp_path):
    true, image, whole = carbon
    options = {"thickness": THICKNESS, "symmetry": "layered", "seed": 0, "memory": "205MB"}
    volume = np.asarray(vs.synthesize_zarr(image, tmp_path / "a.zarr", (64, 64, 256), **options).data)
    np.testing.assert_allclose(spacing_and_tilt(volume), spacing_and_tilt(true), rtol=0.15)
    assert uneven(volume) < 1.5 * uneven(whole)
    steps = np.abs(volume - np.roll(volume, 1, 2)).mean((0, 1))
    assert steps.max() < 1.2 * steps.mean()


def test_layers_in_3d_are_those_of_tilted_planes():
    z, y, _ = np.indices((64, 64, 64))
    found = describe_layers(np.cos(2 * np.pi * (8 * z + 6 * y) / 64), 6, True)
    assert found["d002"] == pytest.approx(6.4)
    assert found["normal_spread_degrees"] == pytest.approx(np.degrees(np.arctan(0.75)), abs=2)
    assert (found["La"], found["Lc"]) == pytest.approx((64, 64), rel=0.1)


def test_evaluate_judges_the_sums(carbon):
    true, image, volume = carbon
    assert vs.evaluate(image, sheets(7, shape=(96,) * 3), thickness=THICKNESS, symmetry="layered").good
    figures = vs.evaluate(image, volume, thickness=THICKNESS, symmetry="layered").to_dict()
    assert figures["volume"]["layers"]["d002"] == pytest.approx(spacing_and_tilt(true)[0], rel=0.03)
    assert figures["volume"]["layers"]["thickness"] == pytest.approx(FOIL)
    assert figures["views"]["xz"]["acf_distance"]["result"] < figures["views"]["xz"]["acf_distance"]["allowance"]
    assert not vs.evaluate(image, sheets(6, 100, (64,) * 3), thickness=THICKNESS, symmetry="layered").good
    with pytest.warns(UserWarning, match="judged by its sections"):
        vs.evaluate(image, volume, record={"thickness": THICKNESS})


def test_the_command_records_the_thickness_for_replay_and_evaluation(carbon, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    vs.write("a.tif", carbon[1])
    assert (
        main(["synthesize", "a.tif", "-o", "b.tif", "--size", "32", "--thickness", "2 nm", "--report", "b.html"]) == 0
    )
    assert "summed through the foil" in (tmp_path / "b.html").read_text("utf-8")
    assert main(["synthesize", "--config", "b.tif", "-o", "c.tif"]) == 0
    assert np.array_equal(vs.read("b.tif").data, vs.read("c.tif").data)
    capsys.readouterr()
    assert main(["evaluate", "a.tif", "b.tif", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["volume"]["layers"]["thickness"] == pytest.approx(2e-9 / PIXEL, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thickness": 4}, "give its unit"),
        ({"thickness": "4"}, "thickness '4' must be a positive length"),
        ({"thickness": -1e-9}, "positive length"),
        ({"thickness": 0}, "positive length"),
        ({"thickness": "1 pm"}, "must be from 1 to"),
        ({"shape": (32, 32)}, "this result is an image"),
        ({"method": "kopf"}, "does not take a thickness"),
        ({"orientation": "waves"}, "an orientation"),
        ({"graded": True}, "graded"),
        ({"segmented": True}, "not for phases"),
        ({"method": vs.Optimize(start="spheres")}, "do not start from bodies"),
        ({"exemplar": rock()}, "not for phases"),
        ({"exemplar": default_rng(0).random((192, 192))}, "no lattice fringes.*Leave out thickness"),
    ],
)
def test_what_a_thickness_cannot_serve_is_refused(options, message, carbon):
    with pytest.raises(ValueError, match=message):
        vs.synthesize(**{"exemplar": carbon[1], "shape": 32, "thickness": THICKNESS} | options)
