import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import COMMAND
from PIL import Image

import volsynth as vs
from volsynth._synthesis.in_memory import InMemory


@pytest.fixture
def job(cli, fringes):
    Image.fromarray(fringes).save("in.png")
    return lambda *arguments, code=0: cli("synthesize", "in.png", "--size", "16", *arguments, code=code)


def files():
    return sorted(path.name for path in Path().iterdir())


def test_the_command_gives_what_python_gives(job, fringes):
    printed = job("-o", "out.tif", "--size", "20,24,28", "--seed", 3, "--symmetry", "layered", "--set", "iterations=2")
    expected = vs.synthesize(fringes, (20, 24, 28), seed=3, symmetry="layered", method=vs.Optimize(iterations=2))
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["slices"] == 20
        np.testing.assert_array_equal(file.asarray(), expected)
    assert printed.out == printed.err == ""
    assert files() == ["in.png", "out.tif"]


@pytest.mark.parametrize(
    ("name", "config"), [("a.tif", "a.tif"), ("a.png", "a.png"), ("a.npy", "a.npy.toml"), ("a.npy", "a.npy")]
)
def test_a_result_replays_from_its_record(job, cli, name, config):
    Path("sub").mkdir()
    assert "seed: " in job("-o", f"sub/{name}", "--size", "30,40", "--set", "diversity=0.2").err
    cli("synthesize", "--config", f"sub/{config}", "-o", "again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), vs.read(f"sub/{name}").data)


def test_replay_notes_a_changed_exemplar(job, cli, blobs):
    job("-o", "a.tif")
    Image.fromarray(blobs).save("in.png")
    assert "is not the file" in cli("synthesize", "--config", "a.tif", "-o", "b.tif").err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_format_1_settings_file_in_any_encoding(job, fringes, encoding):
    text = '# réglages\r\nformat = 1\r\nseed = 4\r\nsize = 99\r\nmethod = "optimize"\r\n[settings]\r\nlevels = 1\r\n'
    Path("job.toml").write_bytes(text.encode(encoding))
    job("-o", "out.npy", "--config", "job.toml")
    np.testing.assert_array_equal(np.load("out.npy"), vs.synthesize(fringes, 16, seed=4, method=vs.Optimize(levels=1)))


def test_a_settings_file_may_spell_accents_either_way(job, cli):
    Path("in.png").rename("caf\u00e9.png")
    Path("job.toml").write_text('exemplar = "cafe\u0301.png"\nsize = 16', "utf-8")
    cli("synthesize", "--config", "job.toml", "-o", "out.npy")
    assert np.load("out.npy").shape == (16, 16, 16)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sede = 1", "did you mean 'seed'"),
        ("format = 2", "upgrade volsynth"),
        ("seed = ", "not valid TOML"),
        ("settings = 3", "must be a table"),
        ("[settings]\nlevel = 2", "did you mean 'levels'"),
        ("seed = 'one'", "whole number"),
        ("method = 3", "unknown method"),
    ],
)
def test_bad_settings_files(job, text, message):
    Path("job.toml").write_text(text)
    assert message in job("-o", "out.tif", "--config", "job.toml", code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "missing/out.tif"], "does not exist"),
        (["-o", "out.tiif"], "did you mean '.tif'"),
        (["-o", "out.png"], "not a volume"),
        (["-o", "in.png", "--size", "20,20", "--overwrite"], "is an input"),
        (["-o", "out.tif", "--size", "0"], "positive"),
        (["-o", "out.tif", "--size", "big"], "whole numbers"),
        (["-o", "out.tif", "--size", "50000"], "of memory"),
        (["-o", "out.tif", "--set", "levels"], "KEY=VALUE"),
        (["-o", "out.tif", "--method", "optimise"], "did you mean"),
        (["-o", "out.tif", "--colour"], "unrecognized"),
    ],
)
@pytest.mark.usefixtures("no_work")
def test_bad_input_gives_one_line_and_no_file(job, arguments, message):
    (line,) = job(*arguments, code=2).err.splitlines()
    assert message in line
    assert files() == ["in.png"]


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(InMemory, "sample", lambda *_, **__: pytest.fail("the work started"))


@pytest.mark.usefixtures("no_work")
def test_good_input_trips_the_guard_against_work(job):
    with pytest.raises(pytest.fail.Exception, match="the work started"):
        job("-o", "out.tif")


def test_an_existing_file_needs_overwrite(job):
    Path("out.tif").write_text("precious")
    assert "--overwrite" in job("-o", "out.tif", code=2).err
    assert Path("out.tif").read_text() == "precious"
    job("-o", "out.tif", "--overwrite")
    assert tifffile.imread("out.tif").shape == (16, 16, 16)


def test_a_failed_write_leaves_the_old_file(job, monkeypatch):
    def fill_the_disk(path, *_, **__):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.tif").write_text("precious")
    monkeypatch.setattr(tifffile, "imwrite", fill_the_disk)
    assert "No space left" in job("-o", "out.tif", "--overwrite", code=2).err
    assert Path("out.tif").read_text() == "precious"
    assert files() == ["in.png", "out.tif"]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_a_bar_and_ctrl_c_leaves_nothing(job):
    reader, terminal = os.openpty()
    command = [*COMMAND, "synthesize", "in.png", "-o", "out.tif", "--set", "iterations=1000"]
    process = subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    while b"level 1" not in shown:
        shown += os.read(reader, 4096)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert b"%" in shown
    assert files() == ["in.png"]


def test_help_loads_no_heavy_library():
    run = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert "synthesize" in run.stdout
    assert "numpy" not in run.stderr


def test_demo(cli):
    printed = cli("demo").out
    assert "drawn" in printed
    assert printed.index("raw micrograph") < printed.index("diffusivity") < printed.index("fringes")
    assert tifffile.imread("volsynth-demo/volume.tif").shape == (128, 128, 128)
    assert np.asarray(Image.open("volsynth-demo/demo.png")).std() > 30
    assert "--overwrite" in cli("demo", "volsynth-demo", code=2).err


def test_a_small_job_loads_nothing_that_it_does_not_need(tmp_path, fringes):
    vs.write(tmp_path / "in.tif", fringes)
    code = """
import sys
from volsynth._apps.cli import main
assert main(["synthesize", "in.tif", "-o", "out.tif", "--size", "32"]) == 0
print(*sys.modules)
import numpy.testing
numpy.testing.assert_equal(1, 1)
"""
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    unneeded = {"numpy.f2py.rules", "numpy.testing._private", "scipy.sparse", "volsynth._synthesis.blocks.run"}
    assert unneeded & set(ran.stdout.split()) == set()
