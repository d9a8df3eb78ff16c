"""The report of an evaluation."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from volsynth._core.job import Progress
from volsynth._core.messages import argument, dimensions
from volsynth._present.canvas import GreyScale, unpack
from volsynth._present.page import document, figure_tag, folded, paragraphs, picture_address, tables_tag
from volsynth._present.volumes import overview
from .assessment import Assessment
from .curves import convergence, distributions

_MOST_SLICES = 128
_LEADING_FINDINGS = 3
_MOST_MASKS, _MASK_SIDE = 3, 640


def verdict_tag(evaluation: Assessment) -> str:
    """The verdict and the first findings. Any further ones are folded away, and no advice is given twice."""
    items, advised = [], set()
    for one in evaluation.findings:
        advice = "" if one.advice in advised else f" Try: {escape(one.advice)}."
        items.append(f"<li><b>{escape(one.text)}</b> ({escape(', '.join(one.views))}).{advice}</li>")
        advised.add(one.advice)
    first, rest = items[:_LEADING_FINDINGS], items[_LEADING_FINDINGS:]
    more = folded(f"{len(rest)} more", f"<ul>{''.join(rest)}</ul>") if rest else ""
    headline = evaluation.verdict if evaluation.good else "Off: the result differs from the exemplar."
    style = "good" if evaluation.good else "bad"
    return f'<div class="verdict {style}"><p>{escape(headline)}</p><ul>{"".join(first)}</ul>{more}</div>'


def _sliders(evaluation: Assessment) -> str:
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
            f'src="{picture_address(beside, scale)}"><figcaption>exemplar'
            f"{'' if name in exemplars else ' (another plane)'}</figcaption></figure>"
            f'<figure><div class="slices" role="img" aria-label="{name} slices" style="width:{columns * zoom:.0f}px;'
            f'height:{rows * zoom:.0f}px;background-image:url({picture_address(np.concatenate(stack), scale)})"></div>'
            f'<figcaption><label>{name}, {normal} = <output></output><input type="range" min="0" max="{count - 1}" '
            f'value="{count // 2}" data-step="{step}"></label></figcaption></figure></div>'
        )
    return f'<div class="viewers">{"".join(viewers)}</div>'


def _overview(evaluation: Assessment) -> str:
    exemplar = next(iter(evaluation._exemplars.values()))
    figure = overview(exemplar, evaluation._shown, pixel_size=evaluation._pixel_size)
    shown, whole = (dimensions(image.shape[:3]) for image in (evaluation._shown, evaluation._result))
    part = f"<p>The pictures show a corner of {shown} voxels, out of {whole}.</p>" if shown != whole else ""
    return figure_tag(figure, "the exemplar and the result") + part + _sums(evaluation)


def _sums(evaluation: Assessment) -> str:
    """The exemplar beside the sums through the foil, at one scale."""
    if not evaluation._sums:
        return ""
    exemplar = unpack(next(iter(evaluation._exemplars.values())), None, None)[0]
    rows, columns = next(iter(evaluation._sums.values())).shape
    pictures = {"exemplar": exemplar[:rows, :columns]}
    pictures |= {f"{view}, summed through the foil": one[..., None] for view, one in evaluation._sums.items()}
    tags = (
        f'<figure><img alt="{title}" width="{picture.shape[1] * 240 / max(rows, columns):.0f}" '
        f'src="{picture_address(picture, GreyScale.of(exemplar))}"><figcaption>{title}</figcaption></figure>'
        for title, picture in pictures.items()
    )
    return f'<div class="viewers">{"".join(tags)}</div>'


def _left_out(evaluation: Assessment) -> str:
    """Each masked image, or a volume's middle slice, with the part that was not used in red."""
    tags = []
    for image, share in zip(evaluation._masked[:_MOST_MASKS], evaluation._left_out(), strict=False):
        assert image.mask is not None
        step = -(-max(image.mask.shape[-2:]) // _MASK_SIDE)
        part = (len(image.mask) // 2,) * (image.mask.ndim - 2) + (slice(None, None, step),) * 2
        picture = np.atleast_3d(image.data[part])
        rgb = GreyScale.of(picture).rgb(picture)
        # A pixel that is masked in a volume or by the user holds filler, so little of it may show through.
        rgb = np.where(image.mask[part][..., None], rgb, 0.3 * rgb + (0.7, 0.1, 0.1))
        tags.append(
            f'<figure><img alt="what was left out" width="320" src="{picture_address(rgb, GreyScale(0, 1))}">'
            f"<figcaption>{share:.0%} left out</figcaption></figure>"
        )
    advice = (
        f"The red parts were not used. Give {argument('mask')} of your own, or {argument('mask', 'none')} to keep all."
    )
    return f'<div class="viewer">{"".join(tags)}</div>{paragraphs(advice)}' if tags else ""


def _key_figures(evaluation: Assessment) -> str:
    legend = "A figure marked ! is off: its gap from the exemplar's exceeds both the sampling error and a tolerance."
    return tables_tag(*evaluation._tables(key=True)) + paragraphs(" ".join([legend, *evaluation._remarks()]))


def _other_figures(evaluation: Assessment) -> str:
    return folded("Other figures", tables_tag(*evaluation._tables(key=False)))


def notebook_fragment(evaluation: Assessment) -> str:
    return verdict_tag(evaluation) + _overview(evaluation) + _key_figures(evaluation) + _other_figures(evaluation)


def page(
    evaluation: Assessment,
    files: Mapping[str, object] | None = None,
    record: str | None = None,
    history: Sequence[Progress] = (),
) -> str:
    """The report. `files` names the inputs by their role, and `record` is the text of the result's settings."""
    names = paragraphs(*(f"{role}: {name}" for role, name in (files or {}).items()))
    settings = f"<pre>{escape(record)}</pre>" if record else "<p>No settings came with the result.</p>"
    has_fringes = not evaluation._segmented and any(one.frame.spacing for one in evaluation._comparisons)
    caveat = " A TEM image is a projection through a thin foil, and is treated here as a section; give its thickness."
    caveat *= has_fringes and not evaluation._sums
    curves = figure_tag(distributions(evaluation), "the exemplar's and the result's distributions")
    details = [
        _other_figures(evaluation),
        folded("Distributions, and the use of the exemplar", curves),
        folded("Convergence", figure_tag(convergence(history), "errors by sweep") if history else ""),
        folded("Files and settings", names + settings),
    ]
    parts = [
        ("", verdict_tag(evaluation) + _overview(evaluation)),
        ("Left out of the exemplar", _left_out(evaluation)),
        ("Key figures", _key_figures(evaluation)),
        ("The third dimension", paragraphs(evaluation._assumption() + caveat)),
        ("Slices", _sliders(evaluation) if evaluation._volume else ""),
        ("Details", "".join(details)),
    ]
    return document("volsynth report", parts)
