"""`volsynth analyse`."""

from volsynth._core.image import Image
from volsynth._io.files import as_path, check_writable
from volsynth._synthesis.methods import make_method
from volsynth._synthesis.methods.parametric.method import Parametric
from volsynth._synthesis.methods.parametric.statistics import Statistics
from ..exemplars import load_exemplar
from ..settings import Options, merge


def run(flags: Options) -> None:
    options = merge(flags)
    output, overwrite = as_path(options["output"]), options.get("overwrite", False)
    check_writable([output], overwrite)
    method, exemplar = make_method("parametric", options["settings"]), load_exemplar(options)
    assert isinstance(method, Parametric)
    if not isinstance(exemplar, Image):
        raise ValueError("statistics are those of one image, and this file holds several; pick one with --image")
    if method.iterations:
        raise ValueError("iterations is a setting of synthesize; analyse takes levels, orientations and window")
    statistics = Statistics.of(
        exemplar,
        levels=method.levels,
        orientations=method.orientations,
        window=method.window,
        straighten="rotate" not in options,
    )
    statistics.save(output, overwrite=overwrite)
