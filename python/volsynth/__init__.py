"""From one 2D micrograph to a 3D volume of the same material."""

import importlib
import itertools
from typing import TYPE_CHECKING, Any

from ._kernels import __version__ as __version__

if TYPE_CHECKING:
    from . import analysis as analysis, plots as plots, prepare as prepare
    from ._atoms.run import atoms as atoms
    from ._core.image import Image as Image
    from ._core.job import Progress as Progress
    from ._exemplar.segmenting.run import segment as segment
    from ._io.read import read as read
    from ._io.samples import draw_sample as draw_sample
    from ._io.write import write as write
    from ._measure.evaluation.evaluate import Evaluation as Evaluation, evaluate as evaluate
    from ._measure.grain_table import GrainTable as GrainTable
    from ._measure.predict.result import Prediction as Prediction
    from ._measure.predict.run import predict as predict
    from ._measure.properties.measure import properties as properties
    from ._measure.properties.result import Properties as Properties
    from ._synthesis.blocks.run import synthesize_zarr as synthesize_zarr
    from ._synthesis.methods.likelihood import Likelihood as Likelihood
    from ._synthesis.methods.neighbourhood import ChenWang as ChenWang, Kopf as Kopf, WeiLevoy as WeiLevoy
    from ._synthesis.methods.optimize.method import Optimize as Optimize
    from ._synthesis.methods.parametric.method import Parametric as Parametric
    from ._synthesis.methods.parametric.statistics import Statistics as Statistics
    from ._synthesis.methods.structure.method import Structure as Structure
    from ._synthesis.synthesize import (
        Synthesizer as Synthesizer,
        synthesize as synthesize,
        synthesize_tensors as synthesize_tensors,
    )

# Names load on first use, so that `volsynth --help` does not wait for scipy.
_HOMES = {
    "._atoms.run": ["atoms"],
    "._synthesis.blocks.run": ["synthesize_zarr"],
    "._core.job": ["Progress"],
    "._measure.evaluation.evaluate": ["Evaluation", "evaluate"],
    "._measure.grain_table": ["GrainTable"],
    "._core.image": ["Image"],
    "._exemplar.segmenting.run": ["segment"],
    "._io.read": ["read"],
    "._io.write": ["write"],
    "._synthesis.methods": ["ChenWang", "Kopf", "Likelihood", "Optimize", "Parametric", "Structure", "WeiLevoy"],
    "._synthesis.methods.parametric.statistics": ["Statistics"],
    "._measure.predict.result": ["Prediction"],
    "._measure.predict.run": ["predict"],
    "._measure.properties.measure": ["properties"],
    "._measure.properties.result": ["Properties"],
    "._io.samples": ["draw_sample"],
    "._synthesis.synthesize": ["Synthesizer", "synthesize", "synthesize_tensors"],
}

if not TYPE_CHECKING:
    __all__ = sorted(["__version__", "analysis", "plots", "prepare", *itertools.chain(*_HOMES.values())])

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'volsynth' has no attribute {name!r}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(home, __name__), name)
        return importlib.import_module(f".{name}", __name__)

    def __dir__() -> list[str]:
        return __all__
