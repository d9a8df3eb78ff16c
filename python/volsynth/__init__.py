"""From one 2D micrograph to a 3D volume of the same material."""

import importlib
from typing import TYPE_CHECKING, Any

from ._kernels import __version__

if TYPE_CHECKING:
    from . import analysis, plots, prepare
    from ._blocks.run import synthesize_zarr
    from ._evaluation.evaluate import Evaluation, evaluate
    from ._image import Image
    from ._io.read import read
    from ._io.write import write
    from ._job import Progress
    from ._methods.likelihood import Likelihood
    from ._methods.neighbourhood import ChenWang, Kopf, WeiLevoy
    from ._methods.optimize import Optimize
    from ._methods.parametric import Parametric
    from ._methods.structure import Structure
    from ._parametric.statistics import Statistics
    from ._synthesize import Synthesizer, synthesize, synthesize_tensors

__all__ = [
    "ChenWang",
    "Evaluation",
    "Image",
    "Kopf",
    "Likelihood",
    "Optimize",
    "Parametric",
    "Progress",
    "Statistics",
    "Structure",
    "Synthesizer",
    "WeiLevoy",
    "__version__",
    "analysis",
    "evaluate",
    "plots",
    "prepare",
    "read",
    "synthesize",
    "synthesize_tensors",
    "synthesize_zarr",
    "write",
]

# Names load on first use, so that `volsynth --help` does not wait for scipy.
_HOMES = {
    "Structure": "._methods.structure",
    "synthesize_tensors": "._synthesize",
    "Parametric": "._methods.parametric",
    "Statistics": "._parametric.statistics",
    "ChenWang": "._methods.neighbourhood",
    "Kopf": "._methods.neighbourhood",
    "Likelihood": "._methods.likelihood",
    "WeiLevoy": "._methods.neighbourhood",
    "Evaluation": "._evaluation.evaluate",
    "evaluate": "._evaluation.evaluate",
    "Image": "._image",
    "Optimize": "._methods.optimize",
    "Progress": "._job",
    "Synthesizer": "._synthesize",
    "read": "._io.read",
    "synthesize": "._synthesize",
    "synthesize_zarr": "._blocks.run",
    "write": "._io.write",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'volsynth' has no attribute {name!r}")
        if name not in _HOMES:
            return importlib.import_module(f".{name}", __name__)
        return getattr(importlib.import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return __all__
