"""The manual's Python examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import volsynth as vs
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
