"""The HTML report of a prediction."""

from collections.abc import Sequence
from html import escape

from volsynth._present.page import document, figure_tag, table_tag
from volsynth._present.volumes import overview
from .result import Prediction

_SCOPE = (
    "Each interval covers the chance of the section, above all that of its phase fractions, the chance of the seeds, "
    "and the method's error. It is calibrated on the pores of two-phase volumes whose true figures are known. "
    "It does not cover a wrong segmentation, a wrong symmetry, pores too fine for the picture, "
    "or a material that is different elsewhere."
)


def page(prediction: Prediction, files: Sequence[str]) -> str:
    tables = prediction._tables()
    remarks = "".join(f"<p>{escape(text)}</p>" for text in prediction._remarks())
    figures = f'<p>{escape(prediction._heading())}</p><div class="tables">{"".join(map(table_tag, tables))}</div>'
    picture = overview(*prediction._shown, pixel_size=prediction.pixel_size)
    worth = ", ".join(f"{count:.0f} of phase {phase}" for phase, count in prediction.samples.items())
    source = f"From {', '.join(files)}. Counted in independent samples, that is {worth}."
    parts = [
        ("", figures + remarks),
        ("The first volume", figure_tag(picture, "the exemplar and the first volume")),
        ("What the intervals cover", f"<p>{escape(_SCOPE)}</p><p>{escape(source)}</p>"),
    ]
    return document("volsynth prediction", parts)
