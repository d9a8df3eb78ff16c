"""The manual's examples run, its links lead somewhere, and its tables say what the code does."""

import dataclasses
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest

import volsynth as vs
from volsynth._cli.parser import make_parser
from volsynth._methods import METHODS
from volsynth._samples import draw_fringes

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S) for page in PAGES}


@pytest.mark.parametrize("name", [name for name, examples in EXAMPLES.items() if examples])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vs.write("micrograph.tif", draw_fringes(128))
    exec("\n".join(EXAMPLES[name]), {})
    assert len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / file).is_file()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / file).read_text("utf-8").lower()


def commands(page):
    return [shlex.split(line, comments=True) for line in re.findall(r"^volsynth (.*)", page.read_text("utf-8"), re.M)]


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_run(page, cli):
    """At a small size. Those for a cluster are only parsed."""
    for name in ("micrograph", "top", "front", "side"):
        vs.write(f"{name}.tif", draw_fringes(64))
    vs.write("sem.tif", draw_fringes(460))
    vs.write("volume.tif", vs.synthesize(draw_fringes(64), 20, seed=0))
    for words in commands(page):
        make_parser().parse_args(words)
        small = ["--size", "16"] * (words[0] in ("synthesize", "compare", "predict"))
        small += ["--count", "2"] * ("--count" in words)
        if words[0] == "atoms":
            small = ["--size", "28", *["--anneal", "0.001"] * ("--anneal" not in words)]
        if "--scheduler" not in words:
            assert "Traceback" not in cli(*words, *small, *["--overwrite"] * (words[0] == "synthesize")).err


def test_the_gallery_is_drawn_by_its_script(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "gallery.py"))["main"](tmp_path, size=16)
    assert {file.name for file in tmp_path.iterdir()} == {file.name for file in (ROOT / "docs" / "pictures").iterdir()}


def test_the_reference_has_every_public_name_setting_and_flag():
    named = set(re.findall(r"`([\w-]+)", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    names = {*vs.__all__, *vs.analysis.__all__, *vs.plots.__all__, *vs.prepare.__all__}
    names |= {field.name for method in METHODS.values() for field in dataclasses.fields(method)}
    names |= {*inspect.signature(vs.synthesize).parameters, *inspect.signature(vs.synthesize_zarr).parameters}
    for name, command in make_parser()._subparsers._group_actions[0].choices.items():
        names |= {name, *re.findall(r"(?<!\w)--[a-z-]+", " ".join(command._option_string_actions))}
    assert names - named == {"path", "--help"}


def test_the_table_of_pairings_is_what_the_methods_take():
    lines = (ROOT / "docs" / "choosing.md").read_text("utf-8").rpartition("\n\n")[2].splitlines()
    heading, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    words = {
        "phases, `fractions`": "phases",
        "`orientation`": "an orientation in 3D",
        "blocks, to `.zarr`": "blockwise synthesis",
    }
    for column, title in enumerate(heading[1:], 1):
        marked = {words.get(row[0], row[0]) for row in rows if row[column] == "yes"}
        for name in re.findall("`(.+?)`", title):
            assert marked == METHODS[name]._takes - {"an orientation in 2D", "a tensor field"}


def test_the_citation_names_this_version():
    assert f"\nversion: {vs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
