"""The two promises: programs written against a release keep working, and files that it stored keep opening.

Each folder in `released/` was written by `released/record.py`, with that release installed.
"""

import functools
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from conftest import contents
from released.record import ATOMS, GRAINS, PRINTED, digest, signature_of

import volsynth as vs
from volsynth._apps.parser import make_parser
from volsynth._io.read import read_settings

RELEASES = sorted(file.parent for file in (Path(__file__).parents[1] / "released").glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def surface(request, tmp_path, monkeypatch):
    """What a release recorded. Copies of its files are in the current folder."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("surface.json").read_text())


def require_stored(name):
    if not Path(name).exists():
        pytest.skip(f"this release had no format for {name}")


def check_callable(thing, recorded):
    """Every call that fitted the `recorded` parameters must fit now, and give each argument the same meaning."""
    signature, words = signature_of(thing), recorded.split()
    names = {word: word.strip("*=") for word in words if not word.startswith("**")}
    by_position = [name for word, name in names.items() if not word.startswith("*")]
    by_keyword = {name: name for name in names.values() if name not in by_position}
    bound = signature.bind(*by_position, **by_keyword).arguments
    assert [bound.get(name) for name in by_position] == by_position
    signature.bind(**dict.fromkeys(names.values()))
    signature.bind(**{name: None for word, name in names.items() if not word.endswith("=")})
    if len(names) < len(words):
        signature.bind(*by_position, any_keyword=None)


def test_the_check_allows_additions_and_nothing_else():
    check_callable(lambda a, b=1, new=2, *, c=3, newer=4: None, "a b= *c=")
    renamed, moved, needed = (
        (lambda x, b=1, *, c=3: None),
        (lambda a, new=2, b=1, *, c=3: None),
        lambda a, b, c=3: None,
    )
    for broken in (renamed, moved, needed, lambda a, *, b=1, c=3: None, lambda a, b=1: None):
        with pytest.raises((AssertionError, TypeError)):
            check_callable(broken, "a b= *c=")


def test_public_names_can_be_called_as_before(surface):
    for name, recorded in surface["names"].items():
        thing = functools.reduce(getattr, name.split("."), vs)
        try:
            if recorded is not None:
                check_callable(thing, recorded)
        except (AssertionError, TypeError) as error:
            pytest.fail(f"{name}({recorded}) is now {signature_of(thing)}: {error}")


def test_commands_take_their_flags_as_before(surface):
    parser = make_parser()
    for command, (required, *flags) in surface["commands"].items():
        for flag in ["", *flags]:
            parser.parse_args([command, *required.split(), *flag.split()])


@pytest.mark.parametrize("name", ["volume.tif", "volume.zarr", "phases.tif", "grains.vti"])
def test_stored_volumes_open_whole(surface, name, cli):
    require_stored(name)
    image, (values, pixel_size) = vs.read(name), surface["files"][name]
    assert digest(image) == values
    assert image.pixel_size == pytest.approx(pixel_size, rel=1e-9, abs=0)
    assert read_settings(name)["version"] == surface["version"]
    cli("info", name)


@pytest.mark.parametrize("name", ["volume.tif", "volume.zarr", "phases.tif", "settings.toml"])
def test_stored_settings_replay(surface, name, cli):
    """The bytes may differ between versions, but every recorded setting must be obeyed."""
    require_stored(name)
    stored = tomllib.loads(Path(name).read_text()) if name.endswith(".toml") else read_settings(name)
    cli("synthesize", "--config", name, "-o", "again.tif")
    again = read_settings("again.tif")
    assert again["settings"].items() >= stored.pop("settings").items()
    chosen = {key: value for key, value in stored.items() if key not in ("format", "version", "memory")}
    assert {key: again[key] for key in chosen} == chosen
    assert list(vs.read("again.tif").shape) == stored["size"]


def test_stored_statistics_open_whole_and_make_a_texture(surface):
    statistics, recorded = vs.Statistics.load("statistics.npz"), surface["files"]["statistics.npz"]
    assert {name: digest(statistics[name]) for name in recorded} == recorded
    result = vs.synthesize(statistics, (48, 48), method=vs.Parametric(iterations=3), seed=0)
    assert result.std() == pytest.approx(np.std(vs.read("sample.tif").data), rel=0.1)


def paths(entry, path=()):
    inner = entry.items() if isinstance(entry, dict) else ()
    return {path}.union(*(paths(value, (*path, key)) for key, value in inner))


@pytest.mark.parametrize("name", PRINTED)
def test_printed_json_keeps_every_entry_of_its_format(surface, name, cli):
    require_stored(name)
    stored, now = json.loads(Path(name).read_text()), json.loads(cli(*PRINTED[name].split()).out)
    assert (now["format"], now["unit"]) == (stored["format"], stored["unit"])
    assert paths(stored) - paths(now) == set()


def test_grain_files_keep_their_columns_and_entries(surface, cli):
    require_stored("grains.vti.csv")
    yaml = pytest.importorskip("yaml")

    def read():
        materials = yaml.safe_load(Path("grains.material.yaml").read_text())
        columns = Path("grains.vti.csv").read_text().partition("\n")[0].split(",")
        return columns, paths(materials) | paths(materials["material"][0]["constituents"][0])

    columns, entries = read()
    table = np.genfromtxt("grains.vti.csv", delimiter=",", names=True)
    assert vs.GrainTable(vs.read("grains.vti")).sizes.tolist() == table["voxels"].tolist()
    cli(*GRAINS.split(), "--overwrite")
    assert read()[0][: len(columns)] == columns
    # The map's phase is called Nickel, and version 0.3 named it by its formula.
    assert read()[1] >= {tuple("Nickel" if key == "Ni" else key for key in entry) for entry in entries}


def test_a_model_keeps_every_entry_of_its_header(surface, cli):
    require_stored("model.xyz")
    pytest.importorskip("lammps")
    read = pytest.importorskip("ase.io").read
    stored = read("model.xyz")
    assert len(read("model.data", format="lammps-data")) == len(stored)
    cli(*ATOMS.split(), "again.xyz")
    now = read("again.xyz").info
    # Whether a powder pattern has a clear peak depends on the realisation.
    assert set(stored.info) - set(now) <= {"La", "Lc"}
    for name in ("pixel_size", "density", "d002"):
        assert now[name] == pytest.approx(stored.info[name], rel=0.05, abs=0)


def test_an_evaluation_keeps_every_entry_of_its_format(surface):
    stored = json.loads(Path("evaluation.json").read_text())
    now = vs.evaluate(vs.read("sample.tif"), vs.read("volume.tif")).to_dict()
    assert now["format"] == stored["format"]
    assert paths(stored) - paths(now) == set()


def test_a_newer_version_leaves_a_finished_store_as_it_is(surface, cli, monkeypatch):
    """It would make other bytes, so it may not claim the store as its own result."""
    monkeypatch.setattr("volsynth._io.records.__version__", "99.0.0")
    before = contents("volume.zarr")
    assert "version" in cli("synthesize", "--config", "volume.zarr", "-o", "volume.zarr", code=2).err
    assert contents("volume.zarr") == before
    assert digest(vs.read("volume.zarr")) == surface["files"]["volume.zarr"][0]
