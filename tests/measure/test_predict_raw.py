"""`predict` from a raw picture: the doubt in its segmentation, its scale, and its words for the largest error."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from drawing import rock, smooth_noise
from scipy import ndimage

import volsynth as vs
from volsynth._exemplar.scale import Features
from volsynth._io.read import read_settings
from volsynth._measure.predict.ensemble import Realisation
from volsynth._measure.predict.intervals import Calibration, Ensemble

QUICK = {"phases": 0, "figures": "surface", "members": 2, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore:the exemplar")


def raw(values, noise):
    soft = ndimage.gaussian_filter(np.asarray(values, float), 0.8)
    return soft + 0.7 + np.random.default_rng(3).normal(0, noise, soft.shape)


def test_a_noisy_picture_gives_the_figures_of_its_labels(caplog):
    truth = rock(porosity=0.4) > 0
    found, true = (vs.predict(one, 40, **QUICK).phases["0"] for one in (raw(truth, 0.3), truth))
    assert "the picture is raw" in caplog.text
    assert found["fraction"]["value"] == pytest.approx(0.4, abs=0.012)
    assert found["surface"]["low"] < true["surface"]["value"] < found["surface"]["high"]


def test_a_dense_solid_has_no_flow():
    picture = raw(rock((256, 256), porosity=0.006) > 0, 0.15)
    found = vs.predict(picture, 40, **QUICK | {"figures": "diffusivity"}).phases["0"]
    assert found["fraction"]["low"] < 0.006 < found["fraction"]["high"] < 0.015
    assert found["diffusivity"]["z"]["value"] == 0


def test_doubtful_labels_widen_the_interval_and_are_named_as_the_cause():
    truth = rock((256, 256), porosity=0.4) > 0
    # Open pores show the solid behind them, which fades with depth.
    picture = raw(np.where(truth, 1, np.clip(0.3 + 0.3 * smooth_noise(truth.shape, 2, 4), 0, 1)), 0.05)
    with pytest.warns(UserWarning, match="greys alone"):
        labels = vs.segment(picture, 2)
    doubtful, sure = (vs.predict(one, 24, **QUICK) for one in (labels, labels.data))
    wide, narrow = (one.phases["0"]["fraction"] for one in (doubtful, sure))
    assert wide["high"] - wide["low"] > 2 * (narrow["high"] - narrow["low"])
    assert wide["low"] < 0.4 < wide["high"]
    assert not narrow["low"] < 0.4 < narrow["high"]
    assert "Largest error, segmentation" in str(doubtful)
    assert "strokes" in str(doubtful)
    assert "segmentation" not in sure.errors["phases"]["0"]["fraction"]
    assert sum(doubtful.errors["phases"]["0"]["fraction"].values()) == pytest.approx(1)


def test_measured_fractions_leave_no_doubt_in_the_fraction():
    found = vs.predict(raw(rock() > 0, 0.1), 24, fractions=[0.33, 0.67], **QUICK).phases["0"]["fraction"]
    assert list(found.values()) == pytest.approx([0.33] * 3, abs=0.002)


def test_the_report_starts_with_the_outlines(cli):
    vs.write("in.tif", raw(rock() > 0, 0.1))
    printed = cli(
        "predict", "in.tif", "--size", 20, "--figures", "surface", "--seed", 0, "--json", "--report", "r.html"
    )
    assert json.loads(printed.out)["errors"]["phases"]["0"]["surface"]["segmentation"] > 0
    page = Path("r.html").read_text("utf-8")
    assert page.index("the raw picture and its outlines") < page.index("<table")


def enlarged(labels, zoom):
    return (ndimage.zoom(labels / labels.max(), zoom, order=3, grid_mode=True, mode="reflect") > 0.5).astype(np.uint8)


def test_stripes_have_their_chord_and_spacing():
    squares = np.kron(np.indices((12, 12)).sum(0) % 2, np.ones((24, 40), int))
    found = Features.of([vs.Image(squares)])
    # Of twelve runs along a line, the two at its ends have one boundary each.
    assert (found.chord, found.spacing) == pytest.approx((24 * 12 / 11, 2 * math.sqrt(24 * 40) * 12 / 11), rel=0.01)
    assert found.factor == pytest.approx(found.chord / 8, abs=0.01)
    assert [found.side(factor) for factor in (found.factor, 1.3, 0.5)] == [128, 160, 192]


@pytest.mark.slow
def test_the_magnification_does_not_change_the_figures(caplog):
    section, choices = rock((160, 160), 0.4), QUICK | {"figures": ["diffusivity", "surface"], "axes": "z", "members": 3}
    low, high = (vs.predict(enlarged(section, zoom), 56, **choices) for zoom in (2, 6))
    assert "downscaled by" in caplog.text
    assert high.downscale / low.downscale == pytest.approx(3, rel=0.05)
    figures = [one.phases["0"] for one in (low, high)]
    assert figures[1]["diffusivity"]["z"]["value"] == pytest.approx(figures[0]["diffusivity"]["z"]["value"], rel=0.15)
    # With no pixel size, lengths stay in the pixels that were given.
    assert figures[0]["surface"]["value"] / figures[1]["surface"]["value"] == pytest.approx(3, rel=0.05)


def test_a_given_scale_stands(cli):
    picture = enlarged(rock((64, 64)), 6)
    found = vs.predict(vs.Image(picture, 1e-6), (16, 18, 20), downscale=2, **QUICK)
    assert (found.shape, found.downscale, found.pixel_size) == ((16, 18, 20), 2, pytest.approx(2e-6))
    assert (
        vs.predict(picture, 16, downscale=2, pixel_size="1 um", **QUICK).phases
        == vs.predict(vs.Image(picture, 1e-6), 16, downscale=2, **QUICK).phases
    )
    vs.write("in.tif", picture, pixel_size=1e-6)
    job = ["predict", "in.tif", "--size", 16, "--figures", "surface", "--members", 2, "--json"]
    assert json.loads(cli(*job, "--downscale", 1).out)["pixel_size"] == pytest.approx(1e-6)
    assert json.loads(cli(*job).out)["pixel_size"] > 3e-6


def test_synthesize_offers_the_same_choice_and_records_it(cli):
    vs.write("in.tif", picture := enlarged(rock((128, 128)), 4), pixel_size=1e-6)
    printed = cli("synthesize", "in.tif", "--downscale", "auto", "--set", "iterations=1", "-o", "v.tif")
    assert "scale:" in printed.err
    volume, factor = vs.read("v.tif"), vs.predict(picture, 16, **QUICK).downscale
    assert (volume.shape, volume.pixel_size) == ((128,) * 3, pytest.approx(1e-6 * factor))
    assert read_settings("v.tif")["downscale"] == pytest.approx(factor, rel=0.01)
    assert vs.prepare.downscale(vs.Image(picture, 1e-6), "auto").pixel_size == pytest.approx(volume.pixel_size)


@pytest.mark.parametrize(("tortuosity", "coarseness"), [(2, 0.5), (30, 0.0)])
def test_a_small_box_and_a_tight_rock_widen_the_interval(tortuosity, coarseness):
    figures = {("phases", "0", "diffusivity", "z"): 0.3 / tortuosity, ("phases", "0", "tortuosity", "z"): tortuosity}
    same, calibration = (
        [Realisation(figures, {"0": 0.3, "1": 0.7})] * 2,
        Calibration(0, 0, box=0.4, tight=0.5, tight_from=2),
    )
    found = Ensemble(same, {"0": 1e9, "1": 1e9}, {}, calibration, {}, coarseness).estimates()[next(iter(figures))]
    box, tight = 0.4 * math.log(tortuosity) * coarseness**2, 0.5 * max(math.log(tortuosity) - 2, 0)
    assert math.log(found.value / found.low) == pytest.approx(1.645 * math.hypot(box, tight), rel=1e-3)
    assert math.log(found.high / found.value) == pytest.approx(1.645 * box, rel=1e-3, abs=1e-9)
