"""The one table of options: the signatures, the command and the record all follow it."""

import ast
import dataclasses
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from drawing import grating, rock, smooth_noise
from polycrystals import voronoi

import volsynth as vs
from volsynth._io.read import read_settings
from volsynth._synthesis.options import FLAGS, SynthesisOptions

DEFAULTS = dataclasses.asdict(SynthesisOptions())
QUICK = ["--size", "20", "--seed", "1", "--set", "iterations=2"]
pytestmark = pytest.mark.filterwarnings("ignore:the exemplar")


@pytest.mark.parametrize(
    ("function", "lacks"),
    [
        (vs.synthesize, set()),
        (vs.Synthesizer, set()),
        (vs.synthesize_zarr, {"known"}),
        (vs.predict, {name for name, flag in FLAGS.items() if "predict" not in flag.commands}),
    ],
)
def test_public_functions_take_each_option_with_its_default(function, lacks):
    defaults = {name: one.default for name, one in inspect.signature(function).parameters.items() if name in DEFAULTS}
    own = {"memory": "1GB"} if function is vs.synthesize_zarr else {}
    assert defaults == {name: value for name, value in DEFAULTS.items() if name not in lacks} | own


@pytest.mark.parametrize("name", [name for name, flag in FLAGS.items() if flag.value is None])
def test_switches_must_be_true_or_false(name, fringes):
    with pytest.raises(ValueError, match=f"{name}='no' must be true or false"):
        vs.Synthesizer(fringes, 16, **{name: "no"})


@pytest.mark.parametrize(
    ("picture", "options"),
    [
        ((128 + 100 * grating(30)).astype(np.uint8), {"straighten": False}),
        (voronoi((64, 64), 40), {"grains": False}),
        (rock(), {"segmented": False, "periodic": False}),
    ],
)
def test_a_record_from_python_repeats_its_result(cli, picture, options):
    vs.write("in.tif", picture)
    made = vs.Synthesizer(picture, 20, method=vs.Optimize(iterations=2), **options)
    assert made.record(1).items() >= options.items()
    vs.write("first.tif", made.sample(1), record=made.record(1))
    cli("synthesize", "in.tif", "--config", "first.tif", "-o", "again.tif")
    np.testing.assert_array_equal(vs.read("again.tif"), vs.read("first.tif"))
    cli("synthesize", "in.tif", *QUICK, "-o", "plain.tif")
    assert not np.array_equal(vs.read("plain.tif"), vs.read("first.tif"))


def fingerprint():
    """Stripes of one period, in square domains that share out all directions evenly."""
    angles = np.random.default_rng(0).permutation(16).reshape(4, 4) * np.pi / 16
    angle, (y, x) = np.kron(angles, np.ones((40, 40))), np.indices((160, 160))
    return (128 + 100 * np.cos(2 * np.pi / 6 * (y * np.cos(angle) + x * np.sin(angle)))).astype(np.uint8)


@pytest.mark.parametrize("output", ["out.tif", "out.zarr"])
def test_the_record_names_the_start_and_the_filter_that_acted(cli, output):
    vs.write("in.tif", fingerprint())
    job = ["synthesize", "in.tif", "--symmetry", "isotropic", *QUICK]
    assert "start: lamellae" in cli(*job, "-o", output).err
    record = read_settings(output)
    assert (record["chosen"]["start"], record["settings"]["spectrum"]) == ("lamellae", False)
    cli("synthesize", "--config", output, "-o", f"again-{output}")
    np.testing.assert_array_equal(vs.read(f"again-{output}"), vs.read(output))
    # The user did not turn the filter off, and so cannot be told to turn it on.
    blurred = vs.evaluate(fingerprint(), smooth_noise((64, 64)) * 20 + 128, record=record)
    assert blurred.findings
    assert not any("spectrum" in finding.advice for finding in blurred.findings)

    cli(*job, "--set", "start=noise", "-o", f"noise-{output}")
    record = read_settings(f"noise-{output}")
    assert (record["chosen"]["start"], record["settings"]["spectrum"]) == ("noise", True)


def test_a_warning_names_arguments_in_python_and_flags_in_the_command(cli):
    graded = (smooth_noise((96, 96), sigma=1.5) + np.linspace(-3, 3, 96)[:, None] > 0).astype(np.uint8)
    vs.write("in.tif", graded)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert "--graded keeps the trend, --flatten" in cli("synthesize", "in.tif", *QUICK, "-o", "out.tif").err
    with pytest.warns(UserWarning, match="graded=True keeps the trend, prepare.flatten"):
        vs.Synthesizer(graded, 16)


def test_no_message_outside_the_command_spells_a_flag_itself():
    found = []
    for file in Path(vs.__file__).parent.rglob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        # Docstrings, the help of flags and what `spelled` gives to the command may name flags.
        excused = [one.value for one in ast.walk(tree) if isinstance(one, ast.Expr) and ast.unparse(one)[0] in "'\""]
        calls = (one for one in ast.walk(tree) if isinstance(one, ast.Call))
        excused += [one.args[1] for one in calls if ast.unparse(one.func) in ("spelled", "_option")]
        texts = (one for one in ast.walk(tree) if isinstance(one, ast.Constant) and one not in excused)
        if "_apps" not in file.parts:
            found += [(file.name, one.value) for one in texts if re.search(r"(^|[ (])--[a-z]", str(one.value))]
    assert found == []
