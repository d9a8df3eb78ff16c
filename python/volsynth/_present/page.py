"""The one HTML page. It is self-contained: no request leaves it, and all text from users is escaped."""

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
from .table import Table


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


def table_tag(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        marks = (' class="off"' if cell.endswith(" !") else "" for cell in cells)
        return (
            "<tr>"
            + "".join(f"<{tag}{mark}>{escape(cell)}</{tag}>" for cell, mark in zip(cells, marks, strict=True))
            + "</tr>"
        )

    return f"<table>{row(table.heading, 'th')}{''.join(row(cells, 'td') for cells in table.rows)}</table>"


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
