"""The statistics of a result, sweep by sweep, after figures 6.19 to 6.23 of Urs's thesis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from volsynth import analysis
from volsynth._core.image import Image
from volsynth._core.types import Array
from volsynth._exemplar.arrays import luminance
from volsynth._present.canvas import GreyScale, new_figure, show, unpack

_SECTIONS_PER_VIEW, _PICTURES_PER_RUN, _GREY_BINS = 4, 6, 32
_MOMENTS = {"std": "standard deviation", "skewness": "skewness", "kurtosis": "kurtosis"}
_LINE_STYLES = ("-", "--", ":")

States = Iterable[ArrayLike | None]


@dataclass(frozen=True)
class _State:
    """What is plotted of an exemplar, or of a result after one sweep."""

    sections: list[Array]
    moments: dict[str, float]
    greys: Array
    tilts: Array

    @classmethod
    def of(cls, grey: Array, span: tuple[float, float]) -> "_State":
        """A volume's orientations are those of its sections that contain z, as in the thesis."""
        sections = [grey]
        if grey.ndim == 3:
            places = {axis: np.arange(_SECTIONS_PER_VIEW) * grey.shape[axis] // _SECTIONS_PER_VIEW for axis in (1, 2)}
            sections = [grey.take(place, axis) for axis, along in places.items() for place in along]
        tilts = np.mean([analysis.orientation_histogram(analysis.structure_tensor(one))[0] for one in sections], 0)
        return cls(sections, analysis.moments(grey), analysis.histogram(grey, _GREY_BINS, span)[0], tilts)


def evolution(exemplar: ArrayLike | Image, states: States | Mapping[str, States]) -> Figure:
    """Show how a result's grey levels and orientations approach the exemplar's, sweep by sweep.

    The first row of curves follows the sweeps. The second compares the last state's distributions with the
    exemplar's, with lengths in pixels. Below are sections of each run as it goes on.

    Parameters
    ----------
    exemplar
        The 2D image that was imitated, with its layers level: `Synthesizer.exemplar`.
    states
        What `Progress.current` gave after each sweep; any None is skipped. To compare several runs, give a mapping
        from their names to such lists.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> states = []
    >>> volume = vs.synthesize(image, 16, method="kopf", seed=0, progress=lambda p: states.append(p.current()))
    >>> figure = vs.plots.evolution(image, states)
    """
    channel_axis = exemplar.channel_axis if isinstance(exemplar, Image) else None
    grey = _grey(exemplar, channel_axis)
    if grey.ndim != 2 or np.ptp(grey) == 0:
        raise ValueError(f"the exemplar must be a 2D image that is not constant; its shape is {grey.shape}")
    span = float(grey.min()), float(grey.max())
    named = states if isinstance(states, Mapping) else {"result": states}
    runs = {
        name: [_State.of(_grey(state, channel_axis), span) for state in run if state is not None]
        for name, run in named.items()
    }
    if not runs or not all(runs.values()):
        raise ValueError("a run has no states; collect them with progress=lambda p: states.append(p.current())")

    figure = new_figure(13, 5.6 + 1.9 * len(runs))
    halves = figure.add_gridspec(2, height_ratios=(5.6, 1.9 * len(runs)))
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    first, second = upper.subplots(2, 5)
    own = _State.of(grey, span)
    _plot_sweeps(first, own, runs)
    _plot_distributions(second, own, runs, span)
    second[-1].legend(*second[0].get_legend_handles_labels(), frameon=False, fontsize=8, loc="center")
    second[-1].set_axis_off()
    for axes in (*first, *second):
        axes.spines[["top", "right"]].set_visible(False)
    _show_sections(lower, grey, runs)
    return figure


def _grey(image: ArrayLike | Image, channel_axis: int | None) -> Array:
    return luminance(np.moveaxis(unpack(image, None, channel_axis)[0], -1, 0))


def _draw(axes: Axes, number: int | None, name: str, x: ArrayLike, y: ArrayLike) -> None:
    """Plot the curve of the run with this `number`, or the exemplar's if `number` is None."""
    if number is None:
        axes.plot(x, y, "k--", label=name, zorder=3)
    else:
        axes.plot(x, y, ".", color=f"C{number}", linestyle=_LINE_STYLES[number // 10 % 3], label=name, markersize=3)


def _plot_sweeps(row: Array, own: _State, runs: Mapping[str, list[_State]]) -> None:
    titles = [*_MOMENTS.values(), "divergence of grey levels", "divergence of orientations"]
    for number, (name, run) in enumerate(runs.items()):
        curves = [[state.moments[moment] for state in run] for moment in _MOMENTS]
        curves.append([analysis.divergence(own.greys, state.greys) for state in run])
        curves.append([analysis.divergence(own.tilts, state.tilts) for state in run])
        for axes, curve in zip(row, curves, strict=True):
            _draw(axes, number, name, range(1, len(run) + 1), curve)
    for axes, title in zip(row, titles, strict=True):
        axes.set(ylabel=title, xlabel="sweep")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes, moment in zip(row, _MOMENTS, strict=False):
        axes.axhline(own.moments[moment], color="black", linestyle="--")
    for axes in row[len(_MOMENTS) :]:
        axes.set_yscale("symlog", linthresh=1e-3)


def _plot_distributions(row: Array, own: _State, runs: Mapping[str, list[_State]], span: tuple[float, float]) -> None:
    spacing = max(analysis.layer_spacing(own.sections[0]), 2)
    panels = {
        "grey level": span,
        "tilt (degrees)": (-90, 90),
        "fringe length L2": (0, 8 * spacing),
        "fringe tortuosity": (1, 1.24),
    }
    last: list[tuple[int | None, str, _State]] = [(None, "exemplar", own)]
    last += [(number, name, run[-1]) for number, (name, run) in enumerate(runs.items())]
    tracked = [[analysis.track_fringes(one, spacing=spacing) for one in state.sections] for *_, state in last]
    # Long fringes more often cross a small section's edge and are dropped, so all are weighted for the smallest one.
    height, width = np.min([one.window for found in tracked for one in found], 0)
    for (number, name, state), found in zip(last, tracked, strict=True):
        weights = np.concatenate([one.weights((height, width)) for one in found])
        shares = [state.greys, state.tilts]
        for measure, limits in zip(("lengths", "tortuosities"), list(panels.values())[2:], strict=True):
            values = np.concatenate([getattr(one, measure) for one in found])
            counts = np.histogram(values.clip(*limits), 12, limits, weights=weights)[0]
            shares.append(counts / (counts.sum() or 1))
        for axes, limits, curve in zip(row, panels.values(), shares, strict=False):
            _draw(axes, number, name, np.linspace(*limits, 2 * len(curve) + 1)[1::2], curve)
    for axes, label in zip(row, panels, strict=False):
        axes.set(xlabel=label, ylabel="share")


def _show_sections(part: SubFigure, exemplar: Array, runs: Mapping[str, list[_State]]) -> None:
    scale, grid = GreyScale.of(exemplar), part.add_gridspec(len(runs), _PICTURES_PER_RUN + 1)
    for row, (name, run) in enumerate(runs.items()):
        height, width = run[0].sections[0].shape
        show(part.add_subplot(grid[row, 0]), scale.rgb(exemplar[:height, :width, None]), "exemplar")
        sweeps = np.unique(np.rint(np.linspace(0, len(run) - 1, _PICTURES_PER_RUN)).astype(int))
        for column, sweep in enumerate(sweeps, 1):
            picture = scale.rgb(run[sweep].sections[0][..., None])
            show(part.add_subplot(grid[row, column]), picture, f"{name}, {sweep + 1}")
