"""The HTML report of a prediction."""

from collections.abc import Sequence

from volsynth._present.page import document, figure_tag, paragraphs, tables_tag
from volsynth._present.volumes import overview
from .result import Prediction

_SCOPE = (
    "Each interval covers the sampling error of the section, above all in its phase fractions, that of the seeds, "
    "and the method's error. It is calibrated on the pores of two-phase volumes whose true figures are known. "
    "It does not cover a wrong segmentation, a wrong symmetry, pores too fine for the picture, "
    "or a material that is different elsewhere."
)


def page(prediction: Prediction, files: Sequence[str]) -> str:
    figures = paragraphs(prediction._heading()) + tables_tag(*prediction._tables())
    picture = overview(*prediction._shown, pixel_size=prediction.pixel_size)
    worth = ", ".join(f"{count:.0f} of phase {phase}" for phase, count in prediction.samples.items())
    source = f"From {', '.join(files)}. Counted in independent samples, that is {worth}."
    parts = [
        ("", figures + paragraphs(*prediction._remarks())),
        ("The first volume", figure_tag(picture, "the exemplar and the first volume")),
        ("What the intervals cover", paragraphs(_SCOPE, source)),
    ]
    return document("volsynth prediction", parts)
