"""The HTML page of every report. It loads nothing from the network, and all text from users is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template

import numpy as np
from matplotlib.figure import Figure
from PIL import Image as Picture

from volsynth._core.types import Array
from volsynth._kernels import __version__
from .canvas import GreyScale
from .table import Off, Table


def _address(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def figure_tag(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    return f'<img class="figure" alt="{escape(description)}" src="{_address(png)}">'


def picture_address(picture: Array, scale: GreyScale) -> str:
    rgb, png = np.rint(scale.rgb(picture) * 255).astype(np.uint8), io.BytesIO()
    Picture.fromarray(rgb if picture.shape[-1] >= 3 else rgb[..., 0]).save(png, "PNG", compress_level=3)
    return _address(png)


def tables_tag(*tables: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        start = {True: f'<{tag} class="off">', False: f"<{tag}>"}
        return "<tr>" + "".join(f"{start[isinstance(cell, Off)]}{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    tags = (
        f"<table>{row(one.heading, 'th')}{''.join(row(cells, 'td') for cells in one.rows)}</table>" for one in tables
    )
    return f'<div class="tables">{"".join(tags)}</div>'


def paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def folded(title: str, content: str) -> str:
    """Content that opens on a click. Nothing if there is no content."""
    return f"<details><summary>{escape(title)}</summary>{content}</details>" if content else ""


def document(title: str, parts: Iterable[tuple[str, str]]) -> str:
    """A whole page from (heading, HTML) parts. Empty parts are left out."""
    body = "\n".join(
        f"<section>{f'<h2>{escape(name)}</h2>' if name else ''}{part}</section>" for name, part in parts if part
    )
    template = Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.substitute(title=escape(title), body=body, version=__version__)
