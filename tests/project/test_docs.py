"""The manual's examples run, its links lead somewhere, and its tables say what the code does."""

import itertools
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from drawing import grating, smooth_noise

import volsynth as vs
from volsynth._apps.parser import make_parser
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.methods import METHODS
from volsynth._synthesis.options import MAKERS

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)


EXAMPLES = {page.name: examples(page) for page in PAGES}


@pytest.mark.parametrize("name", [name for name, examples in EXAMPLES.items() if examples])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vs.write("micrograph.tif", draw_fringes(128))
    exec("\n".join(EXAMPLES[name]), {})
    assert len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / file).is_file()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / file).read_text("utf-8").lower()


def commands(page):
    return [shlex.split(line, comments=True) for line in re.findall(r"^volsynth (.*)", page.read_text("utf-8"), re.M)]


def seeded(words):
    """The command with a seed, if it would otherwise draw one."""
    draws = words[0] in MAKERS.split() and not {"--seed", "--config"} & set(words)
    return [*words, *["--seed", "0"] * draws]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_run(page, cli):
    """At a small size. Those for a cluster, the window and the demo are only parsed."""
    for name in ("micrograph", "top", "front", "side"):
        vs.write(f"{name}.tif", draw_fringes(64))
    if page.stem in ("atoms", "foils"):
        # A tiny onion made from disordered fringes may be too faint a lattice, which the command refuses.
        lattice = 128 + 70 * grating(0, 7.5, (64, 64)) + 12 * smooth_noise((64, 64), sigma=1)
        vs.write("micrograph.tif", lattice.astype(np.uint8), pixel_size=draw_fringes(64).pixel_size, overwrite=True)
    vs.write("rock.tif", rock := vs.draw_sample("rock", 96))
    vs.write("strokes.tif", ((rock.data > 115) + np.uint8(1)) * (np.arange(96)[:, None] % 24 == 12))
    vs.write("sem.tif", draw_fringes(460))
    vs.write("volume.tif", vs.synthesize(draw_fringes(64), 20, seed=0))
    for words in commands(page):
        make_parser().parse_args(words)
        small = ["--size", "16"] * (words[0] in ("synthesize", "compare", "predict"))
        small += ["--count", "2"] * ("--count" in words)
        if words[0] == "atoms":
            small = ["--size", "28", *["--anneal", "0.001"] * ("--anneal" not in words)]
        if "--scheduler" not in words and words[0] not in ("view", "demo"):
            assert "Traceback" not in cli(*seeded(words), *small, *["--overwrite"] * (words[0] == "synthesize")).err


@pytest.mark.slow
def test_the_gallery_is_drawn_by_its_script(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "gallery.py"))["main"](tmp_path, size=16)
    drawn = {file.name for file in tmp_path.iterdir()}
    assert drawn | {"napari.jpg"} == {file.name for file in (ROOT / "docs" / "pictures").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_tutorials_run_in_an_empty_folder(page, cli):
    """At a small size: first the Python, and then the commands on the files that it wrote."""
    if page.stem == "fringes":
        pytest.importorskip("ase")
    code, resized = re.subn(r"(?m)^size = \d+", "size = 28", "\n".join(examples(page)))
    assert resized == 1
    exec(code.replace(", 384)", ", 160)"), {})
    assert Path(f"{page.stem}.jpg").is_file()
    for words in commands(page):
        cli(*seeded(words), *["--size", "28"] * ("--size" in words))
        assert all(Path(name).is_file() for flag, name in itertools.pairwise(words) if flag in ("-o", "--report"))


@pytest.mark.parametrize(
    ("name", "fractions"), [("rock", [0.22, 0.78]), ("electrode", [0.35, 0.15, 0.5])], ids=["rock", "electrode"]
)
def test_samples_have_their_phases(name, fractions):
    image = vs.draw_sample(name, 128, seed=3)
    labels = vs.prepare.threshold(image).data if name == "rock" else image.data
    assert np.unique(labels, return_counts=True)[1] / labels.size == pytest.approx(fractions, abs=0.02)
    assert not np.array_equal(image.data, vs.draw_sample(name, 128).data)
    with pytest.raises(ValueError, match=f"did you mean '{name}'"):
        vs.draw_sample(name + "s")


def test_view_says_what_it_lacks(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert 'pip install "volsynth[napari]"' in cli("view", code=2).err
    if sys.platform == "linux":
        for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
            monkeypatch.delenv(name, raising=False)
        assert "needs a display" in cli("view", code=2).err


def test_the_table_of_pairings_is_what_the_methods_take():
    lines = (ROOT / "docs" / "choosing.md").read_text("utf-8").rpartition("\n\n")[2].splitlines()
    heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    words = {
        "phases, `fractions`": "phases",
        "`orientation`": "an orientation in 3D",
        "`thickness`": "a thickness",
        "blocks, to `.zarr`": "blockwise synthesis",
    }
    for column, title in enumerate(heading[1:], 1):
        marked = {words.get(row[0], row[0]) for row in rows if row[column] == "yes"}
        for name in re.findall("`(.+?)`", title):
            assert marked == METHODS[name]._takes - {"an orientation in 2D", "a tensor field"}


def test_the_citation_names_this_version():
    assert f"\nversion: {vs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
