"""The benchmark scripts load, and have a stand-in of the right kind for each reference file. None is run in full."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import volsynth as vs

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = sorted(file for file in (ROOT / "benches").glob("*.py") if file.stem not in ("common", "drawn"))


@pytest.fixture
def common(monkeypatch):
    pytest.importorskip("resource")
    monkeypatch.syspath_prepend(ROOT / "benches")
    # The scripts silence the package's notes, which other tests read.
    monkeypatch.setattr("volsynth._core.messages.logger.setLevel", lambda level: None)
    return importlib.import_module("common")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_each_script_prints_its_help_and_is_in_the_manual(script, common, monkeypatch, capsys):
    if script.stem in ("atoms", "multislice"):
        pytest.importorskip("ase")
    monkeypatch.setattr(sys, "argv", [script.name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(script), run_name="__main__")
    assert "--shared" in capsys.readouterr().out
    assert f"| `{script.name}`" in (ROOT / "docs" / "data.md").read_text("utf-8")


def kind(image):
    count = len(np.unique(image.data))
    if image.channel_axis is not None:
        return "colour" if np.ptp(image.data, axis=-1).any() else "grey"
    return f"{count} phases" if count <= 8 else "grains" if image.dtype == np.uint16 else "grey"


@pytest.mark.parametrize(
    ("name", "dimensions", "wanted"),
    [
        *((f"{name}.png", 2, "grey") for name in ("carbon", "soot", "pearlite", "gravel", "cement", "reptile")),
        *((f"{name}.png", 2, "2 phases") for name in ("berea", "ceramics", "copolymer")),
        ("electrode.png", 2, "3 phases"),
        ("tissue.png", 2, "colour"),
        ("formats/titanium.ang", 2, "grains"),
        ("volumes/fibres.tif", 3, "grey"),
        *((f"volumes/{name}.tif", 3, "2 phases") for name in ("blobs", "spheres", "layers")),
    ],
)
def test_stand_ins_are_of_the_right_kind(name, dimensions, wanted, common, tmp_path):
    image = common.exemplar(tmp_path, name)
    assert (image.data.ndim - (image.channel_axis is not None), kind(image)) == (dimensions, wanted)


def test_each_exemplar_in_the_manual_has_a_stand_in(common):
    names = re.findall(r"^\| `exemplars/(\w+)", (ROOT / "docs" / "data.md").read_text("utf-8"), re.M)
    assert names
    assert set(names) <= set(common.drawn.STAND_INS)


def test_only_what_is_missing_is_replaced_and_marked(common, tmp_path, fringes, capsys):
    (tmp_path / "data" / "exemplars").mkdir(parents=True)
    vs.write(tmp_path / "data" / "exemplars" / "carbon.png", fringes)
    np.testing.assert_array_equal(common.exemplar(tmp_path, "carbon.png").data, fringes)
    common.announce(tmp_path, "carbon.png")
    assert (common.labelled("row", tmp_path, "carbon.png"), capsys.readouterr().out) == ("row", "")

    needs = ("carbon.png", "soot.png", common.REFEREE)
    common.announce(tmp_path, *needs)
    (line,) = capsys.readouterr().out.strip().splitlines()
    assert "drawn materials stand in for soot.png;" in line
    assert common.labelled("row", tmp_path, *needs) == "row (drawn stand-in, own measures)"
    assert common.referee(tmp_path) is None


def test_missing_volumes_give_way_to_drawn_ones_under_their_own_names(common, tmp_path):
    found = common.known_volumes(tmp_path, ["berea", "bentheimer", "felt"])
    assert found == {"blobs": {"symmetry": "isotropic"}, "layers": {"symmetry": "layered"}}
    assert set(common.known_volumes(tmp_path)) <= set(common.drawn.VOLUMES)
    with pytest.raises(SystemExit, match="nothing drawn stands in"):
        common.volume(tmp_path, "granite")
