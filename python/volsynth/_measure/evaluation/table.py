"""An evaluation's figures as rows of text, for the terminal and the page."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from volsynth._core.units import readable_unit
from volsynth._present.table import Table, marked
from .comparison import Reading
from .verdict import GREY_ONLY, allowance, deviation, kind_of

# Each figure's name in tables, in the order of the rows.
_LABELS = {
    "layer_spacing": "layer spacing d002",
    "fringe_length": "fringe length L2",
    "straight_length": "straight length L1",
    "tortuosity": "fringe tortuosity",
    "bend_angle": "bend angle beta",
    "stack_width": "stack width La",
    "stack_height": "stack height Lc",
    "stack_layers": "layers in a stack N",
    "fraction": "fraction of",
    "unprepared_fraction": "fraction, before preparation, of",
    "interface": "interface per area",
    "mean": "mean",
    "channel_mean": "mean of channel",
    "mean_absolute_deviation": "mean absolute deviation",
    "std": "standard deviation",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
    "grey_divergence": "histogram divergence",
    "sharpness_down": "sharpness, down",
    "sharpness_across": "sharpness, across",
    "depth": "distance to interface in",
    "convexity": "convexity of",
    "eroded_euler": "Euler number of eroded",
    "connectedness": "connectedness of",
    "chord_down": "mean chord down of",
    "chord_across": "mean chord across of",
    "two_point_distance": "two-point distance of",
    "correlation_length_down": "correlation length, down",
    "correlation_length_across": "correlation length, across",
    "acf_distance": "autocorrelation distance",
    "coherence": "coherence",
    "energy": "gradient energy",
    "orientation_divergence": "orientation divergence",
    "orientation_acf_distance": "orientation autocorr. distance",
    "patch_gap": "gap to nearest patch",
    "copying": "verbatim copying",
}
_LENGTHS = ("correlation_length", "layer", "fringe", "chord", "depth", "straight", "stack_width", "stack_height")
# The figures that lead the report, for each kind of image.
_KEY_FOR_LABELS = ("fraction", "unprepared_fraction", "interface", "depth", "convexity", "connectedness")
_KEY_FOR_FRINGES = (
    *("layer_spacing", "fringe_length", "straight_length", "tortuosity"),
    *("bend_angle", "stack_width", "stack_height", "stack_layers"),
)
_KEY_FOR_GREYS = ("mean", "std", "sharpness_down", "sharpness_across", "depth", "convexity", "patch_gap")

Views = Mapping[str, Mapping[str, Reading]]


def length_power(name: str) -> int:
    """The power of length in a figure's unit."""
    return -1 if name.startswith("interface") else int(name.startswith(_LENGTHS))


def length_unit(pixel_size: float | None) -> tuple[str, float]:
    """The unit in which lengths are shown, and a pixel's size in it."""
    if pixel_size is None:
        return "px", 1.0
    name, metres = readable_unit(10 * pixel_size)
    return name, pixel_size / metres


def number(value: float) -> str:
    """Three digits, but four just above 1, where tortuosities lie. A dash if it was not measured."""
    if not math.isfinite(value):
        return "-"
    if 999 < abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:.4g}" if 1 < value < 1.2 else f"{value:.3g}"


def figure_label(name: str, unit: str) -> str:
    kind, _, part = name.partition("[")
    suffix = " (degrees)" if kind == "bend_angle" else {1: f" ({unit})", 0: "", -1: f" (1/{unit})"}[length_power(name)]
    return f"{_LABELS[kind]} {part.rstrip(']')}".strip() + suffix


def ordered(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: list(_LABELS).index(kind_of(name)))


def shown_figures(views: Views, segmented: bool) -> list[str]:
    """The figures that mean something for this kind of image."""
    return [name for name in ordered(next(iter(views.values()))) if not (segmented and kind_of(name) in GREY_ONLY)]


def key_figures(views: Views, segmented: bool) -> list[str]:
    """The few figures that matter most for this kind of image, and any others that are off."""
    names = shown_figures(views, segmented)
    kinds = _KEY_FOR_LABELS if segmented else _KEY_FOR_FRINGES if "layer_spacing" in names else _KEY_FOR_GREYS
    return [
        name for name in names if kind_of(name) in kinds or any(_is_off(name, view, views, segmented) for view in views)
    ]


def _is_off(name: str, view: str, views: Views, segmented: bool) -> bool:
    return abs(deviation(name, view, views[view], segmented)) > 1


def view_table(views: Views, names: list[str], pixel_size: float | None, segmented: bool) -> Table:
    """The named figures of views that share an exemplar, side by side. The allowance shown is the first view's."""
    unit, scale = length_unit(pixel_size)
    # An oblique cut through labels is not judged, and its staircases would only mislead.
    columns = [view for view in views if not (segmented and view == "oblique")] or list(views)
    first, rows = views[columns[0]], []
    for name in names:
        factor = scale ** length_power(name)
        own = [first[name].exemplar, allowance(name, columns[0], first, segmented)]
        cells = (
            marked(number(views[view][name].result * factor), _is_off(name, view, views, segmented)) for view in columns
        )
        rows.append([figure_label(name, unit), *(number(value * factor) for value in own), *cells])
    return Table(["", "exemplar", "allowed gap", *columns], rows)


def phase_table(volume: Mapping[str, Any], pixel_size: float | None, key: bool) -> Table:
    """The figures of each phase in the whole volume: the `key` ones, or the others."""
    unit, scale = length_unit(pixel_size)
    phases = volume["phases"].values()
    if key:
        rows = [["fraction", *(f"{phase['fraction']:.4f}" for phase in phases)]]
        rows += [
            [f"spanning share along {axis}", *(f"{one['spanning'][axis]:.3f}" for one in phases)] for axis in "zyx"
        ]
    else:
        rows = [["Euler number per million voxels", *(number(phase["euler_per_million_voxels"]) for phase in phases)]]
        for axis in "zyx":
            rows.append([f"mean chord along {axis} ({unit})", *(number(one["chord"][axis] * scale) for one in phases)])
        for other in volume["phases"]:
            areas = (phase["interface_per_volume"].get(other, math.nan) / scale for phase in phases)
            rows.append([f"interface with {other} per volume (1/{unit})", *map(number, areas)])
    return Table(["in 3D, phase", *volume["phases"]], rows)


def layer_table(layers: Mapping[str, float], pixel_size: float | None) -> Table:
    """The figures of the layers in the whole volume."""
    unit, scale = length_unit(pixel_size)
    names = {"d002": "layer spacing d002", "Lc": "stack height Lc", "La": "flat width La"}
    rows = [[f"{label} ({unit})", number(layers[name] * scale)] for name, label in names.items()]
    rows.append(["median angle of the normals to z (degrees)", number(layers["normal_spread_degrees"])])
    return Table(["layers", "in 3D"], rows)
