"""Zarr stores: what other readers find in them, resuming, and streaming from them."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import mrcfile
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from conftest import COMMAND, contents
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from ome_zarr.writer import write_image
from skimage.transform import downscale_local_mean

import volsynth as vs
from volsynth._core import lazy
from volsynth._synthesis.blocks.store import Store


class StoppedError(Exception):
    pass


def stop_at(stage):
    def progress(step):
        if step.stage == stage:
            raise StoppedError

    return progress


@pytest.fixture
def tiny(fringes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    usual = {"exemplar": fringes, "path": "v.zarr", "shape": 20, "seed": 0, "method": vs.Optimize(iterations=1)}
    return lambda **options: vs.synthesize_zarr(**usual | options)


def test_the_ome_zarr_package_reads_it(cli, small_job):
    cli(*small_job, "-o", "v.zarr", "--size", "40,132,140", "--seed", 1)
    (node,) = Reader(parse_url("v.zarr"))()
    levels = [np.asarray(level) for level in node.data]
    assert [level.shape for level in levels] == [(40, 132, 140), (20, 66, 70), (10, 33, 35), (5, 17, 18)]
    assert node.metadata["axes"] == [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    scale, shift = node.metadata["coordinateTransformations"][1]
    assert (scale["scale"], shift["translation"]) == ([1.0] * 3, [0.25] * 3)
    np.testing.assert_allclose(levels[1], downscale_local_mean(levels[0], 2), atol=0.5)
    image = vs.read("v.zarr")
    np.testing.assert_array_equal(image, levels[0])
    assert image.pixel_size == pytest.approx(0.5e-9)
    facts = json.loads(cli("info", "v.zarr", "--json").out)
    assert (facts["max"], facts["mean"]) == (levels[0].max(), pytest.approx(levels[0].mean()))
    assert sorted(path.name for path in Path("v.zarr").iterdir()) == ["0", "1", "2", "3", "zarr.json"]
    cli("synthesize", "--config", "v.zarr", "-o", "again.zarr")
    assert contents("again.zarr") == contents("v.zarr")


@pytest.mark.parametrize("kind", ["colour", "labels", "float16", "image"])
def test_the_metadata_meet_the_specification(tiny, colours, fringes, kind):
    models = pytest.importorskip("ome_zarr_models.v05")
    options = {
        "colour": {"exemplar": colours, "channel_axis": -1},
        "labels": {"exemplar": (fringes > 128) * np.int64(2**40)},
        "float16": {"exemplar": fringes.astype(np.float16)},
        "image": {"shape": (70, 50)},
    }[kind]
    image = tiny(**options)
    group = zarr.open_group("v.zarr", mode="r")
    models.Image.from_zarr(group)
    np.testing.assert_array_equal(np.moveaxis(group["0"][...], 0, -1) if kind == "colour" else group["0"], image)
    assert np.isin(image, options.get("exemplar", fringes)).all()
    assert kind != "labels" or np.unique(group["1"]).tolist() == [0, 2**40]


def test_another_programs_store_opens(tmp_path, rng):
    values = rng.integers(999, size=(1, 1, 6, 20, 24), dtype=np.uint16)
    write_image(values, zarr.open_group(tmp_path / "o.zarr", mode="w"), axes="tczyx")
    np.testing.assert_array_equal(vs.read(tmp_path / "o.zarr"), values[0, 0])


def test_a_format_1_store_opens(tmp_path, rng):
    values = rng.integers(255, size=(4, 5, 6), dtype=np.uint8)
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    datasets = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2.0, 2.0, 2.0]}]}]
    ours = {"format": 1, "job": {"seed": 3}, "record": {"format": 1, "seed": 3}}
    attributes = {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}, "volsynth": ours}
    group = zarr.create_group(tmp_path / "v.zarr", attributes=attributes)
    group.create_array("0", data=values)
    image = vs.read(tmp_path / "v.zarr")
    np.testing.assert_array_equal(image, values)
    assert image.pixel_size == pytest.approx(2e-6)
    group.attrs["volsynth"] = ours | {"format": 2}
    with pytest.raises(ValueError, match="upgrade volsynth"):
        vs.read(tmp_path / "v.zarr")


def test_a_killed_job_goes_on_with_its_drawn_seed(cli, small_job):
    process = subprocess.Popen([*COMMAND, *small_job, "-o", "v.zarr"], stderr=subprocess.DEVNULL)
    while not (done := list(Path("v.zarr").glob("*/*/level[2-9]-*"))):
        assert process.poll() is None
        time.sleep(0.01)
    psutil.Process(process.pid).suspend()
    assert "another volsynth" in cli(*small_job, "-o", "v.zarr", code=2).err
    process.kill()
    process.wait()
    assert "unfinished" in cli("evaluate", "in.png", "v.zarr", code=2).err
    kept, seen = Path("kept"), []
    kept.hardlink_to(done[0])
    with pytest.MonkeyPatch.context() as patch:
        finish = Store.finish
        patch.setattr(Store, "finish", lambda *arguments: (seen.append(done[0].samefile(kept)), finish(*arguments)))
        assert "going on" in cli(*small_job, "-o", "v.zarr").err
    assert seen == [True]
    seed = json.loads(cli("info", "v.zarr", "--json").out)["record"]["seed"]
    cli(*small_job, "-o", "whole.zarr", "--seed", seed, "--threads", 1)
    assert contents("v.zarr") == contents("whole.zarr")


def test_a_kill_at_any_step_of_finishing_loses_nothing(tiny, monkeypatch):
    tiny(path="whole.zarr")
    rename = Path.rename
    for allowed in range(6):
        shutil.rmtree("v.zarr", ignore_errors=True)
        tiny(seed=1, shape=(70, 16, 16))
        calls = iter(range(allowed))
        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", lambda *paths, calls=calls: (next(calls), rename(*paths))[1])
            with pytest.raises((StopIteration, RuntimeError)):
                tiny(overwrite=True)
        with pytest.raises(ValueError, match="unfinished"):
            vs.read("v.zarr")
        tiny(overwrite=True)
        assert contents("v.zarr") == contents("whole.zarr")


def test_no_reader_opens_an_unfinished_store(tiny):
    with pytest.raises(StoppedError):
        tiny(progress=stop_at("writing"))
    with pytest.raises(ValueError, match="unfinished"):
        vs.read("v.zarr")
    for path in ("v.zarr", "v.zarr/0"):
        with pytest.raises((FileNotFoundError, ValueError)):
            zarr.open(path, mode="r")


@pytest.mark.parametrize("finished", [False, True])
def test_a_store_of_another_job_is_refused(tiny, fringes, finished):
    if finished:
        tiny()
    else:
        with pytest.raises(StoppedError):
            tiny(progress=stop_at("surveying"))
    before, changed = contents("v.zarr"), fringes.copy()
    changed[5, 5] ^= 1
    for name, options in {
        "seed": {"seed": 1},
        "size": {"shape": 21},
        "iterations": {"method": vs.Optimize(iterations=2)},
        "exemplar": {"exemplar": changed},
        "orientation": {"orientation": lambda z, y, x: (1, 0, x / 99)},
        "pixel size": {"exemplar": vs.Image(fringes, 1e-9)},
    }.items():
        with pytest.raises(ValueError, match=f"differs in .*{name}"):
            tiny(**options)
    assert contents("v.zarr") == before
    np.testing.assert_array_equal(tiny(), tiny(path="fresh.zarr"))


def test_overwriting_keeps_the_old_result_until_the_new_is_whole(tiny):
    old = np.asarray(tiny())
    Path("v.zarr/notes.txt").write_text("precious")
    with pytest.raises(StoppedError):
        tiny(seed=1, overwrite=True, progress=stop_at("writing"))
    np.testing.assert_array_equal(vs.read("v.zarr"), old)
    np.testing.assert_array_equal(tiny(seed=1, overwrite=True), tiny(seed=1, path="fresh.zarr"))
    assert Path("v.zarr/notes.txt").read_text() == "precious"


@pytest.mark.parametrize("kind", ["folder", "zarr", "file"])
def test_what_is_not_ours_is_never_touched(tiny, kind):
    if kind == "zarr":
        zarr.create_group("v.zarr").create_array("0", data=np.ones(3))
    else:
        Path("v.zarr" if kind == "file" else "v.zarr/0").parent.mkdir(exist_ok=True)
        Path("v.zarr" if kind == "file" else "v.zarr/0").write_text("precious")
    before = contents(".")
    with pytest.raises(ValueError, match="choose another name"):
        tiny(overwrite=True)
    assert contents(".") == before


def test_numbered_stores_go_on_where_they_stopped(cli, small_job):
    job = [*small_job, "--size", 16, "-o", "v.zarr", "--count", 3]
    cli(*job)
    last = contents("v-3.zarr")
    assert last != contents("v-2.zarr")
    assert "--overwrite" in cli(*job, code=2).err
    shutil.rmtree("v-3.zarr")
    assert "v-2.zarr: finished already" in cli(*job).err
    assert contents("v-3.zarr") == last


@pytest.mark.parametrize("full_from", ["pilot", "level2", "survey", "arrays", "chunk0", "chunk1", "group"])
@pytest.mark.slow
def test_a_full_disk_gives_a_clear_error_and_a_store_that_resumes(cli, small_job, full_from):
    """From the named file on, the system refuses to let any file grow."""
    pytest.importorskip("resource")
    program = f"""
import resource, sys
from volsynth._synthesis.blocks import run, store
from volsynth._apps.cli import main

def filling(work, name):
    def limited(*arguments):
        if name(arguments).startswith({full_from!r}):
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        return work(*arguments)
    return limited

run.perform = filling(run.perform, lambda arguments: arguments[-1].name)
store.Store.finish = filling(store.Store.finish, lambda _: "group")
sys.exit(main(sys.argv[1:]))
"""
    job = [*small_job, "--seed", "0", "--size", "700,800" if full_from == "pilot" else "70,70,70"]
    failed = subprocess.run([sys.executable, "-B", "-c", program, *job, "-o", "v.zarr"], capture_output=True, text=True)
    assert failed.returncode == 2, failed.stderr
    assert "Traceback" not in failed.stderr
    assert "the same command goes on" in failed.stderr.splitlines()[-1]
    cli(*job, "-o", "v.zarr")
    cli(*job, "-o", "whole.zarr")
    assert contents("v.zarr") == contents("whole.zarr")


def test_damage_is_named(tiny):
    tiny()
    chunk = Path("v.zarr/0/c/0/0/0")
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(ValueError, match="a chunk is damaged"):
        vs.write("v.tif", vs.read("v.zarr"))
    assert not Path("v.tif").exists()
    chunk.unlink()
    with pytest.raises(ValueError, match="1 of its 1 chunks are missing"):
        vs.read("v.zarr")


@pytest.mark.parametrize("segmented", [False, True])
@pytest.mark.slow
def test_evaluating_and_converting_load_only_parts(cli, tiny, fringes, monkeypatch, segmented):
    exemplar = np.uint8(fringes > 128) if segmented else fringes.astype(np.float32)
    vs.write("in.tif", exemplar)
    volume = np.asarray(tiny(exemplar=vs.Image(exemplar, 1e-9), shape=(37, 48, 150)))
    monkeypatch.setattr(lazy, "_SLAB_BYTES", volume.nbytes // 3)
    monkeypatch.setattr(lazy, "require_memory", lambda *_: pytest.fail("the whole volume was loaded"))
    figures = json.loads(cli("evaluate", "in.tif", "v.zarr", "--json", "--report", "r.html").out)
    # The command's advice draws on the store's record.
    record = json.loads(cli("info", "v.zarr", "--json").out)["record"]
    assert figures == vs.evaluate(exemplar, volume, pixel_size=1e-9, record=record).to_dict()
    readers = {
        "v.tif": tifffile.imread,
        "v.ome.tif": tifffile.imread,
        "v.mrc": mrcfile.read,
        "v.npy": np.load,
        "v.raw": lambda name: np.fromfile(name, volume.dtype).reshape(volume.shape),
    }
    for name, reader in readers.items():
        cli("convert", "v.zarr", "-o", name)
        np.testing.assert_array_equal(reader(name), volume)
        facts = json.loads(cli("info", name.replace(".raw", ".mhd"), "--json").out)
        assert (facts["pixel_size_m"], facts["record"]["seed"]) == (pytest.approx([1e-9] * 2), 0)
    assert mrcfile.validate("v.mrc")
    assert "--overwrite" in cli("convert", "v.zarr", "-o", "v.tif", code=2).err


def test_without_the_extra_the_error_has_the_install_line(tiny, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ValueError, match=r"volsynth\[cluster\]"):
        tiny()
