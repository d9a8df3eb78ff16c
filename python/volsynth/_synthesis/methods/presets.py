"""The settings with which the papers ran their methods. A preset's name is accepted wherever a method's name is."""

from typing import Any

from .likelihood import Likelihood
from .neighbourhood import ChenWang, Kopf, WeiLevoy
from .settings import Method
from .structure.method import Structure

# Urs, "Non-parametric synthesis of volumetric textures from a 2D sample", section 6.3.3.
_URS: dict[str, Any] = {"window": 7, "levels": 5, "iterations": 10, "scan": "hilbert", "start": "noise"}
# The thesis's histograms hold counts, not fractions, so each strength is the mean count per bin in the thesis's run.
# That run made 128^3 voxels from 122^2 neighbourhoods with two views, and a slice has 128^2 voxels in 128 bins.
_GREY_SHARE, _POSITION_SHARE = 128.0, round(128**3 / 122**2)

# Akl et al., "Structure tensor based synthesis of directional textures for virtual material design", table I.
_AKL: dict[str, Any] = {"levels": 1, "scan": "raster", "causal": True, "histogram": False}

THESIS_PRESETS: dict[str, Method] = {
    "wei-levoy-thesis": WeiLevoy(**_URS),
    "kopf-thesis": Kopf(**_URS, grey_histogram=_GREY_SHARE, slice_histogram=True),
    "chen-wang-thesis": ChenWang(**_URS, index_histogram=2 * _POSITION_SHARE, position_histogram=_POSITION_SHARE),
    # Section 6.3.4. The thesis sums over all the neighbourhoods of a 64^2 exemplar, which are fewer than `samples`.
    "likelihood-thesis": Likelihood(window=9, levels=3, start="noise", upsampling="1/8", histogram=False, samples=4096),
}
PRESETS: dict[str, Method] = THESIS_PRESETS | {
    "structure-fig3": Structure(
        **_AKL, window=13, structure_levels=4, metric="shape-orientation", structure_iterations=2, iterations=2
    ),
    "structure-fig4": Structure(**_AKL, window=19, structure_levels=3, structure_iterations=3, iterations=2),
    "structure-fig5": Structure(**_AKL, window=7, structure_levels=1, structure_iterations=1, iterations=1),
}
