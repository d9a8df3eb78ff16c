"""Distributions, and errors sweep by sweep."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from volsynth._core.job import Progress
from volsynth._core.types import Array
from volsynth._present.canvas import new_figure
from .assessment import Assessment
from .comparison import Comparison, View
from .description import Description
from .fringes import common_window
from .grain_curves import grain_distributions
from .grains import GrainAssessment
from .table import length_unit

_ORIENTATIONS = "orientations: tilt (degrees)"


def _curves(
    side: Description, comparison: Comparison, view: View, pixel_size: float | None
) -> dict[str, tuple[Array, Array]]:
    """The (x, y) points of one side's curves. Each key is a panel's title, a colon, and the label of its x axis."""
    frame, (unit, scale) = comparison.frame, length_unit(pixel_size)
    lags, middle = np.arange(frame.lag + 1) * scale, frame.lag

    def centres(low: float, high: float, count: int) -> Array:
        return np.linspace(low, high, 2 * count + 1)[1::2]

    curves = {
        "histogram: grey level": (centres(*frame.span, frame.bins), side.curves["grey"]),
        _ORIENTATIONS: (centres(-90, 90, 36), side.curves["orientation"]),
        f"autocorrelation down: lag ({unit})": (lags, side.curves["acf"][middle:, middle]),
        f"autocorrelation across: lag ({unit})": (lags, side.curves["acf"][middle, middle:]),
        f"orientation autocorrelation: lag across ({unit})": (lags, side.curves["orientation_acf"][middle, middle:]),
    }
    if frame.phases is not None:
        del curves["histogram: grey level"]
    for name in frame.names()[:3]:
        curves[f"two-point function of {name}: lag ({unit})"] = (lags, side.curves[f"two_point[{name}]"].mean(0))
    if side.layers and frame.spacing:
        window = common_window(comparison.exemplar.layers, view.description.layers)
        lengths, tortuosities, weights = side.layers.sample(window)
        spans = {
            f"fringes: length L2 ({unit})": (lengths * scale, 0, 8 * frame.spacing * scale),
            "fringes: tortuosity": (tortuosities, 1, 1.24),
        }
        for name, (values, low, high) in spans.items():
            counts = np.histogram(values.clip(low, high), 12, (low, high), weights=weights)[0]
            curves[name] = (centres(low, high, 12), counts / (counts.sum() or 1))
    return curves


def distributions(evaluation: Assessment) -> Figure:
    """Draw each view's histograms and correlations over the exemplar's, and a map of the exemplar's use.

    Parameters
    ----------
    evaluation : Evaluation
        What `volsynth.evaluate` returns.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import evaluate, plots
    >>> first, second = np.random.default_rng(0).random((2, 32, 32))
    >>> figure = plots.distributions(evaluate(first, second))
    """
    if isinstance(evaluation, GrainAssessment):
        return grain_distributions(evaluation)
    lines: dict[str, list[tuple[Array, Array, Any]]] = {}
    groups, colours = evaluation._comparisons, itertools.cycle(["#0072b2", "#e69f00", "#009e73", "#cc79a7"])
    for group in groups:
        for index, (name, view) in enumerate(group.views.items()):
            colour = next(colours)
            own = (
                {"color": "black", "label": "exemplar"}
                if len(groups) == 1
                else {"color": colour, "label": f"{name} exemplar"}
            )
            sides = [(group.exemplar, own | {"linestyle": "--", "zorder": 3})] if index == 0 else []
            for side, style in [*sides, (view.description, {"color": colour, "label": name})]:
                for title, (x, y) in _curves(side, group, view, evaluation._pixel_size).items():
                    lines.setdefault(title, []).append((x, y, style))
    rows = math.ceil((len(lines) + len(groups)) / 4)
    figure = new_figure(13, 2.9 * rows)
    for index, (title, drawn) in enumerate(lines.items(), 1):
        axes = figure.add_subplot(rows, 4, index)
        for x, y, style in drawn:
            axes.plot(x, y, **style)
        axes.set(title=title.partition(": ")[0], xlabel=title.partition(": ")[2])
        if title == _ORIENTATIONS:
            # An even spread would otherwise be magnified into wild swings.
            axes.set_ylim(0, max(axes.get_ylim()[1], 2 / 36))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False, fontsize=8)
    for index, use in enumerate(evaluation._uses, len(lines) + 1):
        axes = figure.add_subplot(rows, 4, index, title="use of the exemplar", xticks=[], yticks=[])
        figure.colorbar(axes.imshow(use, "RdBu", vmin=0, vmax=2), ax=axes, label="over fair share")
    return figure


def convergence(history: Sequence[Progress]) -> Figure:
    """Draw a method's errors sweep by sweep, to show whether it has settled.

    Parameters
    ----------
    history : list of Progress
        The list that `volsynth.synthesize` fills when it is given ``progress=history.append``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots, synthesize
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> history = []
    >>> volume = synthesize(image, 16, seed=0, progress=history.append)
    >>> figure = plots.convergence(history)
    """
    if not history or not all(isinstance(step, Progress) for step in history):
        raise ValueError("convergence needs the list that synthesize fills through progress=history.append")
    figure = new_figure(9, 3.6)
    axes = figure.add_subplot(xlabel="sweep", ylabel="error", yscale="log")
    names = list(dict.fromkeys(name for step in history for name in step.errors))
    first = 1
    for stage, group in itertools.groupby(history, lambda step: step.stage):
        steps = list(group)
        for name in steps[0].errors:
            errors = [max(step.errors.get(name, math.nan), 1e-6) for step in steps]
            shown = name in axes.get_legend_handles_labels()[1]
            axes.plot(
                range(first, first + len(steps)),
                errors,
                ".-",
                color=f"C{names.index(name)}",
                label="" if shown else name,
            )
        axes.annotate(stage, (first, 1.02), xycoords=("data", "axes fraction"), fontsize=8)
        first += len(steps)
    figure.legend(loc="outside right center", frameon=False)
    return figure
