"""Every setting of every method, changed alone, either changes the result or is named in a warning."""

import dataclasses
import functools
import pickle
import warnings

import numpy as np
import pytest
import tifffile

import volsynth as vs
from volsynth._io.read import read_settings
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.methods import METHODS, make_method
from volsynth._synthesis.methods.presets import PRESETS

IMAGE, FLAT, CUBE = draw_fringes(48).data, (24, 24), 12
SMALL = {"window": 5, "levels": 2, "iterations": 2}
BASE = {"optimize": {"levels": 2}, "likelihood": {"window": 5, "levels": 2, "samples": 96}}
# For each setting another value, or None if it needs a job of its own and is tested there.
# With it may come the settings that it needs, which both results then have.
SEARCH = {
    "window": 7,
    "parent_window": 0,
    "levels": 1,
    "iterations": 1,
    "scan": "hilbert",
    "causal": (True, {"scan": "raster"}),
    "start": "patches",
    "search": "pca",
    "grey_levels": 8,
    "exponent": 1.2,
    "repeats": 1,
    "grey_histogram": 2,
    "slice_histogram": (True, {"grey_histogram": 50}),
    "index_histogram": (9, {"candidates": 6}),
    "position_histogram": 9,
    "candidates": 4,
}
OTHER_VALUES = {
    "optimize": {"levels": 1, "iterations": 2, "diversity": 0, "spectrum": False, "start": None},
    "wei-levoy": SEARCH | {"discrete": True},
    "kopf": SEARCH | {"discrete": True},
    "chen-wang": SEARCH | {"discrete": False, "index_histogram": (0, {"candidates": 6})},
    "parametric": {"levels": 1, "orientations": 3, "window": 3, "iterations": 1},
    "structure": {
        "window": 7,
        "structure_window": 3,
        "levels": 1,
        "structure_levels": 1,
        "iterations": 1,
        "structure_iterations": 1,
        "scan": "hilbert",
        "causal": (True, {"scan": "raster"}),
        "search": "pca",
        "weight": 0.2,
        "histogram": False,
        "metric": "log-euclidean",
        "alpha": (0.9, {"metric": "shape-orientation"}),
        "sigma": 1,
        "interpolate": (1, {"interpolate": 0}),
        "colour": "luminance",
        "angle_step": None,
        "constraint": None,
    },
    "likelihood": {
        "window": 7,
        "order": (4, {"window": None, "order": 2}),
        "levels": 1,
        "grey_levels": 200,
        "bandwidth": 0.5,
        "samples": 128,
        "rule": "min",
        "relaxation": "annealing",
        "histogram": False,
        "cooling": -9,
        "stop": 0.5,
        "iterations": 1,
        "upsampling": "1/8",
        "revisit": False,
        "start": "patches",
        "scan": "z-curve",
    },
}
ONE_VIEW = {"exponent", "position_histogram", "discrete", "slice_histogram", "rule"}


@functools.cache
def made(method, shape, orientation=None, seed=0):
    """The result, and the names of the settings that were warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        image = draw_fringes(48, seed).data
        result = vs.synthesize(image, shape, seed=seed, method=method, orientation=orientation, threads=1)
    return result, {str(one.message).partition("=")[0] for one in caught if "has no effect" in str(one.message)}


def acts(base, shape, setting, value, orientation=None):
    """Whether the one change alters the result. It must be warned of if it does not, and only then."""
    other = dataclasses.replace(base, **{setting: value})

    def differs(seed):
        return not np.array_equal(made(base, shape, orientation, seed)[0], made(other, shape, orientation, seed)[0])

    changed, (_, warned) = differs(0), made(other, shape, orientation, 0)
    if changed and setting in warned & ONE_VIEW:
        # With one view these settings still alter about one picture in eight, where one that acts alters nearly all.
        changed = sum(map(differs, range(1, 10))) > 6
    assert changed != (setting in warned), setting
    return changed


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("shape", [FLAT, CUBE], ids=["2D", "3D"])
def test_each_setting_alone_acts_or_is_warned_of(name, shape):
    assert set(OTHER_VALUES[name]) == {field.name for field in dataclasses.fields(METHODS[name])}
    for setting, entry in OTHER_VALUES[name].items():
        value, needs = entry if isinstance(entry, tuple) else (entry, {})
        if value is not None:
            idle = setting == "colour" or (shape == FLAT and setting in ONE_VIEW)
            assert acts(METHODS[name](**BASE.get(name, SMALL) | needs), shape, setting, value) != idle, setting


@pytest.mark.parametrize(
    ("base", "changes"),
    [
        (vs.Kopf(levels=1), {"parent_window": 3, "index_histogram": 5}),
        (vs.Kopf(grey_histogram=0, window=3, search="exhaustive"), {"slice_histogram": True, "candidates": 5}),
        (vs.WeiLevoy(**SMALL, causal=True, scan="raster"), {"repeats": 1}),
        (vs.Likelihood(levels=1, samples=64, window=5), {"upsampling": "1/8", "revisit": False}),
        (vs.Structure(window=5, levels=1, iterations=1), {"interpolate": 1}),
        (
            vs.Structure(weight=1, **SMALL),
            {"structure_window": 3, "structure_levels": 1, "structure_iterations": 1, "metric": "frobenius"}
            | {"sigma": 1, "interpolate": 0, "colour": "luminance", "angle_step": 5, "constraint": "guide"},
        ),
    ],
)
def test_settings_that_others_leave_idle(base, changes):
    assert not any(acts(base, CUBE, setting, value) for setting, value in changes.items())


def test_the_settings_of_an_orientation():
    base = vs.Structure(window=5, iterations=1, angle_step=45)
    assert acts(base, FLAT, "angle_step", 60, "concentric")
    assert acts(base, FLAT, "constraint", "guide", "concentric")
    assert not acts(dataclasses.replace(base, constraint="guide"), FLAT, "structure_iterations", 2, "concentric")


def test_tensors_alone_leave_the_weight_idle_and_not_the_metric():
    with pytest.warns(UserWarning, match="has no effect") as caught:
        vs.synthesize_tensors(IMAGE, FLAT, seed=0, method=vs.Structure(weight=1, metric="frobenius", window=5))
    assert [str(one.message).split()[0] for one in caught] == ["weight=1.0"]


@pytest.mark.parametrize("name", METHODS)
def test_a_record_of_the_defaults_replays_in_silence(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has no effect")
        vs.Synthesizer(draw_fringes(96), FLAT, method=make_method(name, dataclasses.asdict(METHODS[name]())))


def test_a_default_window_that_the_statistics_contradict():
    statistics = vs.Statistics.of(IMAGE, window=5, levels=2)
    with pytest.warns(UserWarning, match="window=7 has no effect .* measured with window=5"):
        vs.Synthesizer(statistics, FLAT, method=pickle.loads(pickle.dumps(vs.Parametric(window=7))))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*has no effect")
        assert vs.Synthesizer(statistics, FLAT, method=vs.Parametric()).method.window == 5


@pytest.mark.parametrize("name", [name for name in PRESETS if name.endswith("-thesis")])
def test_a_preset_takes_changes_and_replays(cli, name):
    tifffile.imwrite("in.tif", IMAGE)
    changes = ["--set", "levels=2", "--set", "iterations=1"]
    printed = cli("synthesize", "in.tif", "-o", "a.tif", "--size", 10, "--method", name, *changes)
    assert "no effect" not in printed.err + cli("synthesize", "--config", "a.tif", "-o", "b.tif").err
    settings = read_settings("b.tif")["settings"]
    assert (settings["levels"], settings["start"]) == (2, "noise")
    np.testing.assert_array_equal(vs.read("a.tif").data, vs.read("b.tif").data)
