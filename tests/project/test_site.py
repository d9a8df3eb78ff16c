"""The site builds without a warning, names everything that is public, and needs no network."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from released.record import public_names

from volsynth._apps.parser import make_parser

pytest.importorskip("myst_parser")


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    site, docs = tmp_path_factory.mktemp("site"), Path(__file__).parents[2] / "docs"
    built = subprocess.run([sys.executable, "-m", "sphinx", "-q", "-W", docs, site], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return {page.relative_to(site).as_posix(): page.read_text("utf-8") for page in site.rglob("*.html")}


def test_the_reference_has_every_public_name_and_flag(pages):
    anchors = set(re.findall(r'id="volsynth\.([\w.]+)"', "".join(pages.values())))
    assert {name for name, thing in public_names() if callable(thing)} - anchors == set()
    sections = dict(re.findall(r"(?s)<h3>(\w+)<a(.*?)(?=<h3>|\Z)", pages["reference/commands.html"]))
    for name, command in make_parser()._subparsers._group_actions[0].choices.items():
        assert set(command._option_string_actions) - set(re.findall(r"-[a-z-]+", sections[name])) <= {"-h", "--help"}


def test_equations_are_mathml_and_nothing_is_fetched(pages):
    assert "<mfrac>" in pages["tutorials/rock.html"]
    for name, text in pages.items():
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', text), name
        # The converter passes on a command that it does not know, as if it were a name.
        assert not any("\\" in math for math in re.findall(r"<math.*?</math>", text)), name
