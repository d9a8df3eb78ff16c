"""From one 2D micrograph to a 3D volume of the same material."""

import importlib
from typing import TYPE_CHECKING, Any

from ._kernels import __version__

if TYPE_CHECKING:
    from . import analysis, plots, prepare
    from ._atoms.run import atoms
    from ._core.image import Image
    from ._core.job import Progress
    from ._io.read import read
    from ._io.samples import draw_sample
    from ._io.write import write
    from ._measure.evaluation.evaluate import Evaluation, evaluate
    from ._measure.grain_table import GrainTable
    from ._measure.predict.result import Prediction
    from ._measure.predict.run import predict
    from ._measure.properties.measure import properties
    from ._measure.properties.result import Properties
    from ._synthesis.blocks.run import synthesize_zarr
    from ._synthesis.methods.likelihood import Likelihood
    from ._synthesis.methods.neighbourhood import ChenWang, Kopf, WeiLevoy
    from ._synthesis.methods.optimize.method import Optimize
    from ._synthesis.methods.parametric.method import Parametric
    from ._synthesis.methods.parametric.statistics import Statistics
    from ._synthesis.methods.structure.method import Structure
    from ._synthesis.synthesize import Synthesizer, synthesize, synthesize_tensors

__all__ = [
    "ChenWang",
    "Evaluation",
    "GrainTable",
    "Image",
    "Kopf",
    "Likelihood",
    "Optimize",
    "Parametric",
    "Prediction",
    "Progress",
    "Properties",
    "Statistics",
    "Structure",
    "Synthesizer",
    "WeiLevoy",
    "__version__",
    "analysis",
    "atoms",
    "draw_sample",
    "evaluate",
    "plots",
    "predict",
    "prepare",
    "properties",
    "read",
    "synthesize",
    "synthesize_tensors",
    "synthesize_zarr",
    "write",
]

# Names load on first use, so that `volsynth --help` does not wait for scipy.
_HOMES = {
    "._atoms.run": ["atoms"],
    "._synthesis.blocks.run": ["synthesize_zarr"],
    "._core.job": ["Progress"],
    "._measure.evaluation.evaluate": ["Evaluation", "evaluate"],
    "._measure.grain_table": ["GrainTable"],
    "._core.image": ["Image"],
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

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'volsynth' has no attribute {name!r}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(home, __name__), name)
        return importlib.import_module(f".{name}", __name__)

    def __dir__() -> list[str]:
        return __all__
