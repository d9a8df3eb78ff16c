"""The HTML report of a prediction."""

from collections.abc import Sequence

from volsynth._exemplar.checked import Segmented
from volsynth._present.outlines import outlined
from volsynth._present.page import document, figure_tag, paragraphs, tables_tag
from volsynth._present.volumes import overview
from .result import Prediction

_SCOPE = (
    "Each interval covers the sampling error of the section and of the seeds, the size of the box, the method's error, "
    "and the doubt in a segmentation that volsynth made. It is calibrated on the pores of two-phase volumes whose true "
    "figures are known. It does not cover errors in labels that were made elsewhere, a wrong number of phases, a wrong "
    "symmetry, pores too fine for the picture, or a material that is different elsewhere."
)
_CHECK = "Every figure rests on these outlines. If they are wrong, give the number of phases, or paint strokes."


def page(prediction: Prediction, files: Sequence[str]) -> str:
    figures = paragraphs(prediction._heading()) + tables_tag(*prediction._tables())
    picture = overview(*prediction._shown, pixel_size=prediction.pixel_size)
    worth = ", ".join(f"{count:.0f} of phase {phase}" for phase, count in prediction.samples.items())
    source = f"From {', '.join(files)}. Counted in independent samples, that is {worth}."
    first, outlines = prediction._shown[0], ""
    if isinstance(first, Segmented) and first.raw is not None and first.whole is not None:
        outlines = figure_tag(outlined(first.raw, first.whole), "the raw picture and its outlines") + paragraphs(_CHECK)
    parts = [
        ("", outlines),
        ("", figures + paragraphs(*prediction._remarks())),
        ("The first volume", figure_tag(picture, "the exemplar and the first volume")),
        ("What the intervals cover", paragraphs(_SCOPE, source)),
    ]
    return document("volsynth prediction", parts)
