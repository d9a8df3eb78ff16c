"""Self-contained HTML: no request leaves the page, and all text from users is escaped."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from PIL import Image as Picture

from .. import plots
from .._base.job import Progress
from .._base.messages import dimensions
from .._base.types import Array
from .._kernels import __version__
from ..plots._canvas import GreyScale, unpack
from .table import Table

if TYPE_CHECKING:
    from .evaluate import Evaluation

_MOST_SLICES = 128


def _address(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def figure_tag(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    return f'<img class="figure" alt="{escape(description)}" src="{_address(png)}">'


def _picture_address(picture: Array, scale: GreyScale) -> str:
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


def verdict_tag(evaluation: "Evaluation") -> str:
    items = "".join(
        f"<li><b>{escape(one.text)}</b> ({escape(', '.join(one.views))}). Try: {escape(one.advice)}.</li>"
        for one in evaluation.findings
    )
    headline = evaluation.verdict if evaluation.good else "Off: the result differs from the exemplar."
    return (
        f'<div class="verdict {"good" if evaluation.good else "bad"}"><p>{escape(headline)}</p><ul>{items}</ul></div>'
    )


def _sliders(evaluation: "Evaluation") -> str:
    """For each axis, the slices as one tall picture, which the slider moves behind a frame."""
    data = unpack(evaluation._shown, None, None)[0]
    exemplars = {name: unpack(image, None, None)[0] for name, image in evaluation._exemplars.items()}
    scale, viewers = GreyScale.of(next(iter(exemplars.values()))), []
    for name, axis, normal in (("xz", 1, "y"), ("yz", 2, "x"), ("xy", 0, "z")):
        stack = np.moveaxis(data, axis, 0)
        step = -(-len(stack) // _MOST_SLICES)
        stack = stack[::step]
        count, rows, columns = stack.shape[:3]
        zoom = 240 / max(rows, columns)
        beside = exemplars.get(name, next(iter(exemplars.values())))[:rows, :columns]
        viewers.append(
            f'<div class="viewer"><figure><img alt="exemplar" width="{beside.shape[1] * zoom:.0f}" '
            f'src="{_picture_address(beside, scale)}"><figcaption>exemplar'
            f"{'' if name in exemplars else ' (another plane)'}</figcaption></figure>"
            f'<figure><div class="slices" role="img" aria-label="{name} slices" style="width:{columns * zoom:.0f}px;'
            f'height:{rows * zoom:.0f}px;background-image:url({_picture_address(np.concatenate(stack), scale)})"></div>'
            f'<figcaption><label>{name}, {normal} = <output></output><input type="range" min="0" max="{count - 1}" '
            f'value="{count // 2}" data-step="{step}"></label></figcaption></figure></div>'
        )
    return f'<div class="viewers">{"".join(viewers)}</div>'


def _overview(evaluation: "Evaluation") -> str:
    exemplar = next(iter(evaluation._exemplars.values()))
    figure = plots.overview(exemplar, evaluation._shown, pixel_size=evaluation._pixel_size)
    shown, whole = (dimensions(image.shape[:3]) for image in (evaluation._shown, evaluation._result))
    part = f"<p>The pictures show a corner of {shown} voxels, out of {whole}.</p>" if shown != whole else ""
    return figure_tag(figure, "the exemplar and the result") + part


def _figures(evaluation: "Evaluation") -> str:
    key = "Its variation is the gap between two halves of the exemplar. A figure marked ! is off."
    return "".join(map(table_tag, evaluation._tables())) + f"<p>{key} {escape(' '.join(evaluation._remarks()))}</p>"


def notebook_fragment(evaluation: "Evaluation") -> str:
    return verdict_tag(evaluation) + _overview(evaluation) + _figures(evaluation)


def document(title: str, parts: Iterable[tuple[str, str]]) -> str:
    body = "\n".join(
        f"<section>{f'<h2>{escape(name)}</h2>' if name else ''}{part}</section>" for name, part in parts if part
    )
    template = Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.substitute(title=escape(title), body=body, version=__version__)


def page(
    evaluation: "Evaluation",
    files: Mapping[str, object] | None = None,
    record: str | None = None,
    history: Sequence[Progress] = (),
) -> str:
    names = "".join(f"<p>{escape(role)}: {escape(str(name))}</p>" for role, name in (files or {}).items())
    settings = f"<pre>{escape(record)}</pre>" if record else "<p>No settings came with the result.</p>"
    caveat = "A TEM image is a projection through a thin foil, and is treated here as a section."
    parts = [
        ("", verdict_tag(evaluation) + _overview(evaluation)),
        ("Slices", _sliders(evaluation) if evaluation._volume else ""),
        ("Distributions", figure_tag(evaluation.plot(), "the exemplar's and the result's distributions")),
        ("Figures", _figures(evaluation)),
        ("Convergence", figure_tag(plots.convergence(history), "errors by sweep") if history else ""),
        ("Settings", names + settings),
        ("The third dimension", f"<p>{escape(evaluation._assumption())} {caveat}</p>"),
    ]
    return document("volsynth report", parts)
