import io
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import fft, ndimage

import volsynth as vs
from volsynth._synthesis.methods import METHODS


@pytest.fixture(scope="module", params=["drawn", "cement"])
def scan(request):
    """A true volume and one section of it."""
    if request.param == "cement":
        folder = request.getfixturevalue("data")
        return vs.read(folder / "exemplars" / "cement.png").data, tifffile.imread(folder / "volumes" / "cement.tif")
    rng = np.random.default_rng(0)
    distance = ndimage.distance_transform_edt(rng.random((128, 128, 128)) > 6e-4)
    volume = (120 + 80 * np.tanh(distance - 5) + rng.normal(0, 4, distance.shape)).astype(np.uint8)
    return volume[:, :, 64], volume


@pytest.fixture(scope="module")
def layers(fringes):
    return vs.synthesize(fringes, 64, seed=0)


def test_true_sections_are_good(scan):
    evaluation = vs.evaluate(*scan)
    assert evaluation.findings == []
    assert evaluation.good
    assert list(evaluation.to_dict()["views"]) == ["xz", "yz", "xy", "oblique"]


def test_noise_with_the_right_spectrum_has_the_wrong_shapes(scan, rng):
    exemplar, volume = scan
    spectrum, ordered = np.abs(fft.rfftn(volume)), np.sort(volume, axis=None)

    def is_caught():
        noise = rng.standard_normal(volume.shape)
        for _ in range(2):
            noise = fft.irfftn(spectrum * np.exp(1j * np.angle(fft.rfftn(noise))))
            noise.flat[noise.argsort(axis=None)] = ordered
        measures = {finding.measure for finding in vs.evaluate(exemplar, noise).findings}
        assert not {"mean", "std", "grey_divergence"} & measures
        return "patch_gap" in measures

    # The gap of a rare noise lies within the sampling error. After such a miss, the next two must both be caught.
    assert is_caught() or (is_caught() and is_caught())


def test_blur_and_unrelated_slices_are_named(scan, rng):
    exemplar, volume = scan
    assert "(blurred)" in vs.evaluate(exemplar, ndimage.gaussian_filter(volume, 1)).findings[0].text
    stack = vs.evaluate(exemplar, volume[rng.permutation(128)])
    assert stack.findings[0].text == "neighbouring slices along z are unrelated"
    assert not any("xy" in finding.views for finding in stack.findings)


def test_stretched_fringes_are_called_longer(rng):
    def texture(shape, length):
        return ndimage.gaussian_filter(rng.standard_normal(shape), (1.5, length), mode="wrap") * np.sqrt(length)

    exemplar = texture((300, 300), 3.5)[:200, :200]
    assert vs.evaluate(exemplar, texture((256, 256), 3.5)).good
    assert "longer than the exemplar's" in str(vs.evaluate(exemplar, texture((256, 256), 6)))


def test_a_copy_is_noticed(blobs):
    assert "verbatim" in vs.evaluate(blobs, np.pad(blobs, ((0, 0), (0, 96)), "symmetric")).verdict


def test_lengths_are_in_nanometres_when_calibrated(fringes, layers):
    evaluation = vs.evaluate(vs.Image(fringes, 0.046e-9), layers)
    spacing = evaluation.to_dict()["views"]["xz"]["layer_spacing"]
    assert spacing["nm"]["exemplar"] == pytest.approx(0.046 * vs.analysis.layer_spacing(fringes), rel=0.05)
    assert spacing["nm"]["result"] == pytest.approx(spacing["result"] * 0.046)
    assert "layer spacing d002 (nm)" in str(evaluation)
    assert "xy" not in evaluation.to_dict()["views"]
    assert "<table>" in evaluation._repr_html_()


def test_phases_colour_and_views(blobs, colours, layers):
    labels = np.digitize(blobs, [90, 160]).astype(np.uint8)
    volume = vs.synthesize(labels, 48, seed=0, fractions=[0.6, 0.2, 0.2])
    evaluation = vs.evaluate(labels, volume)
    assert evaluation.to_dict()["volume"]["phases"]["0"]["fraction"] == np.mean(volume == 0)
    assert "the share of phase 0 is" in str(evaluation)
    image = vs.synthesize(colours, (64, 64), channel_axis=-1, seed=0) // np.array([1, 1, 2], np.uint8)
    assert "mean of channel 2" in str(vs.evaluate(colours, image, channel_axis=-1))
    views = vs.evaluate({"xy": layers[3], "yz": layers[:, :, 3], "xz": layers[:, 3]}, layers).to_dict()["views"]
    assert views["xy"]["std"]["exemplar"] == pytest.approx(layers[3].std())


@pytest.mark.parametrize("result", [np.zeros((20, 20, 20)), np.eye(16), np.eye(40)[:, None].repeat(2, 1)])
def test_poor_results_get_a_verdict_and_valid_json(fringes, result):
    for exemplar in (fringes, fringes[:16, :16]):
        evaluation = vs.evaluate(exemplar, result, symmetry="layered")
        assert not evaluation.good
        json.dumps(evaluation.to_dict(), allow_nan=False)


def test_bad_input(fringes, colours):
    for exemplar, result, message in [
        (fringes, np.ones((9, 9, 9)), "too small"),
        (fringes, np.full((20, 20), np.nan), "NaN"),
        (fringes, vs.Image(colours, channel_axis=-1), "channels"),
        (vs.Image(fringes, 1e-9), vs.Image(fringes, 2e-9), "pixels are 1 nm"),
    ]:
        with pytest.raises(ValueError, match=message):
            vs.evaluate(exemplar, result)


def test_plots_draw(fringes, layers):
    history = []
    vs.synthesize(fringes, 16, seed=0, progress=history.append)
    plots = vs.plots
    figures = [plot(fringes) for plot in (plots.orientation, plots.coherence, plots.tensor_ellipses, plots.fringes)]
    figures += [plots.cube(layers), plots.sections(layers, pixel_size="1 nm"), plots.convergence(history)]
    for figure in [*figures, vs.evaluate(fringes, layers).plot()]:
        assert np.asarray(Image.open(io.BytesIO(figure._repr_png_())).convert("L")).std() > 10


def test_evaluate_repeats_the_recorded_preparation(cli, fringes):
    tifffile.imwrite("in.tif", ndimage.zoom(fringes, 2))
    cli("synthesize", "in.tif", "-o", "v.tif", "--size", 48, "--downscale", 2, "--seed", 0)
    spacing = json.loads(cli("evaluate", "in.tif", "v.tif", "--json").out)["views"]["xz"]["layer_spacing"]
    assert spacing["exemplar"] == pytest.approx(vs.analysis.layer_spacing(fringes), rel=0.05)


@pytest.mark.slow
def test_compare_runs_every_registered_method(cli, fringes):
    tifffile.imwrite("in.tif", fringes[:64, :64])
    heading = cli("compare", "in.tif", "--size", "32,32", "--report", "c.html").out.splitlines()[0]
    presets = {f"{name}-thesis" for name in ("wei-levoy", "kopf", "chen-wang", "likelihood")}
    assert set(heading.split()[3:]) == {*METHODS, *presets}
    assert Path("c.html").read_text().count("<img") == len(METHODS) + len(presets)
    assert "--overwrite" in cli("compare", "in.tif", "--report", "c.html", code=2).err


@pytest.mark.skipif(os.name != "posix", reason="the file name is not allowed on Windows")
@pytest.mark.slow
def test_the_report_in_a_browser(cli, fringes, tmp_path):
    name = "<img src=x onerror=alert(1)>$body.tif"
    tifffile.imwrite(name, fringes)
    cli("synthesize", name, "-o", "v.tif", "--size", 40, "--seed", 0, "--report", "r.html")
    page = Path("r.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert "http://" not in page
    assert page.index('class="verdict') < page.index("<img")

    if not (browser := shutil.which("chromium")):
        pytest.skip("no Chromium")
    drag = """<script>const slider = document.querySelector("input"); slider.value = 39;
    slider.dispatchEvent(new Event("input")); onload = () => document.title =
    "broken images: " + [...document.images].filter(image => !image.naturalWidth).length;</script>"""
    Path("dragged.html").write_text(page + drag)
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}/p",
    ]
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", (tmp_path / "dragged.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "<output>39</output>" in shown.stdout
    assert "background-position-y: 100%" in shown.stdout
    assert "broken images: 0" in shown.stdout
