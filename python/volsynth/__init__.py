"""From one 2D micrograph to a 3D volume of the same material."""

import importlib
from typing import TYPE_CHECKING, Any

from ._kernels import __version__

if TYPE_CHECKING:
    from . import analysis, plots, prepare
    from ._base.job import Progress
    from ._blocks.run import synthesize_zarr
    from ._grain_table import GrainTable
    from ._image import Image
    from ._io.read import read
    from ._io.write import write
    from ._methods.likelihood import Likelihood
    from ._methods.neighbourhood import ChenWang, Kopf, WeiLevoy
    from ._methods.optimize.method import Optimize
    from ._methods.parametric.method import Parametric
    from ._methods.parametric.statistics import Statistics
    from ._methods.structure.method import Structure
    from ._modelling.run import atoms
    from ._predict.result import Prediction
    from ._predict.run import predict
    from ._properties.measure import properties
    from ._properties.result import Properties
    from ._report.evaluate import Evaluation, evaluate
    from ._samples import draw_sample
    from ._synthesize import Synthesizer, synthesize, synthesize_tensors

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
    "._modelling.run": ["atoms"],
    "._blocks.run": ["synthesize_zarr"],
    "._base.job": ["Progress"],
    "._report.evaluate": ["Evaluation", "evaluate"],
    "._grain_table": ["GrainTable"],
    "._image": ["Image"],
    "._io.read": ["read"],
    "._io.write": ["write"],
    "._methods": ["ChenWang", "Kopf", "Likelihood", "Optimize", "Parametric", "Structure", "WeiLevoy"],
    "._methods.parametric.statistics": ["Statistics"],
    "._predict.result": ["Prediction"],
    "._predict.run": ["predict"],
    "._properties.measure": ["properties"],
    "._properties.result": ["Properties"],
    "._samples": ["draw_sample"],
    "._synthesize": ["Synthesizer", "synthesize", "synthesize_tensors"],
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
