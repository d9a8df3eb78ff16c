"""The distributions of a polycrystal."""

import numpy as np
from matplotlib.figure import Figure

from volsynth._present.canvas import new_figure
from .grains import GrainAssessment
from .table import length_unit


def grain_distributions(evaluation: GrainAssessment) -> Figure:
    """The cumulative shares of the profiles' areas, neighbours and elongations, and the sizes in 3D."""
    unit, scale = length_unit(evaluation._pixel_size)
    figure = new_figure(12, 3.2)
    panels = figure.subplots(1, 3 + bool(evaluation._volume))
    exemplars = {index: view for view, index in reversed(evaluation._planes.items())}
    sides = {
        "exemplar" + f", {view}" * (len(exemplars) > 1): evaluation._exemplar_sides[index]
        for index, view in exemplars.items()
    }
    for name, side in (sides | evaluation._sides).items():
        whole = side.profiles
        style = {"color": "black", "linewidth": 2.2} if name in sides and len(sides) == 1 else {}
        for axes, values in zip(panels, (whole.areas * scale**2, whole.neighbours, whole.elongations), strict=False):
            if len(values):
                axes.ecdf(values, whole.weights, label=name, linestyle="--" if name in sides else "-", **style)
    panels[0].set(xlabel=f"section area ({unit}²)", ylabel="share of grains below", xscale="log")
    panels[1].set(xlabel="neighbours in a section")
    panels[2].set(xlabel="elongation")
    if panels[0].lines:
        panels[0].legend(fontsize=8)
    if evaluation._volume:
        census = evaluation._census
        diameters = census.diameters * scale
        for label, weights in (("by number", np.ones(len(diameters))), ("by volume", census.sizes)):
            panels[3].hist(diameters, 16, weights=weights / weights.sum(), histtype="step", label=label)
        panels[3].set(xlabel=f"diameter in 3D ({unit})", ylabel="share")
        panels[3].legend(fontsize=8)
    return figure
