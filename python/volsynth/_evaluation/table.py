"""An evaluation's figures as rows of text, for the terminal and the page."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._base.units import readable_unit
from .comparison import Reading
from .verdict import deviation

_LABELS = {
    "mean": "mean",
    "channel_mean": "mean of channel",
    "mean_absolute_deviation": "mean absolute deviation",
    "std": "standard deviation",
    "skewness": "skewness",
    "kurtosis": "kurtosis",
    "grey_divergence": "histogram divergence",
    "sharpness_down": "sharpness, down",
    "sharpness_across": "sharpness, across",
    "correlation_length_down": "correlation length, down",
    "correlation_length_across": "correlation length, across",
    "acf_distance": "autocorrelation distance",
    "coherence": "coherence",
    "energy": "gradient energy",
    "orientation_divergence": "orientation divergence",
    "orientation_acf_distance": "orientation autocorr. distance",
    "layer_spacing": "layer spacing d002",
    "fringe_length": "fringe length L2",
    "tortuosity": "fringe tortuosity",
    "patch_gap": "gap to nearest patch",
    "copying": "verbatim copying",
    "fraction": "fraction of",
    "interface": "interface per area",
    "chord_down": "mean chord down of",
    "chord_across": "mean chord across of",
    "two_point_distance": "two-point distance of",
}


def length_power(name: str) -> int:
    """The power of length in a figure's unit."""
    return (
        -1 if name.startswith("interface") else int(name.startswith(("correlation_length", "layer", "fringe", "chord")))
    )


def length_unit(pixel_size: float | None) -> tuple[str, float]:
    """The unit in which lengths are shown, and a pixel's size in it."""
    if pixel_size is None:
        return "px", 1.0
    name, metres = readable_unit(10 * pixel_size)
    return name, pixel_size / metres


@dataclass(frozen=True)
class Table:
    heading: list[str]
    rows: list[list[str]]
    """A cell that is out of bounds ends with " !"."""

    def __str__(self) -> str:
        lines = [[cell if cell.endswith("!") else cell + "  " for cell in row] for row in (self.heading, *self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join((row[0].ljust(first) + " ".join(map(str.rjust, row[1:], widths))).rstrip() for row in lines)


def number(value: float) -> str:
    return (
        "-"
        if not math.isfinite(value)
        else f"{value:.0f}"
        if 999 < abs(value) < 1e7
        else f"{value:.4g}"
        if 1 < value < 1.2
        else f"{value:.3g}"
    )


def figure_label(name: str, unit: str) -> str:
    kind, _, part = name.partition("[")
    suffix = {1: f" ({unit})", 0: "", -1: f" (1/{unit})"}[length_power(name)]
    return f"{_LABELS[kind]} {part.rstrip(']')}".strip() + suffix


def ordered(names: Any) -> list[str]:
    return sorted(names, key=lambda name: list(_LABELS).index(name.partition("[")[0]))


def view_table(views: Mapping[str, Mapping[str, Reading]], pixel_size: float | None, segmented: bool) -> Table:
    """Views that share an exemplar, side by side."""
    unit, scale = length_unit(pixel_size)
    first, rows = next(iter(views.values())), []
    for name in ordered(first):
        factor = scale ** length_power(name)
        cells = [
            figure_label(name, unit),
            number(first[name].exemplar * factor),
            number(first[name].variation * factor),
        ]
        for view, readings in views.items():
            cells.append(
                number(readings[name].result * factor) + " !" * (abs(deviation(name, view, readings, segmented)) > 1)
            )
        rows.append(cells)
    return Table(["", "exemplar", "its variation", *views], rows)


def phase_table(volume: Mapping[str, Any], pixel_size: float | None) -> Table:
    unit, scale = length_unit(pixel_size)
    phases = volume["phases"]
    rows = [
        ["fraction", *(f"{phase['fraction']:.4f}" for phase in phases.values())],
        ["Euler number per million voxels", *(number(phase["euler_per_million_voxels"]) for phase in phases.values())],
    ]
    for axis in "zyx":
        rows.append([f"spanning share along {axis}", *(f"{phase['spanning'][axis]:.3f}" for phase in phases.values())])
    for axis in "zyx":
        rows.append(
            [f"mean chord along {axis} ({unit})", *(number(phase["chord"][axis] * scale) for phase in phases.values())]
        )
    for other in phases:
        areas = (phase["interface_per_volume"].get(other, math.nan) / scale for phase in phases.values())
        rows.append([f"interface with {other} per volume (1/{unit})", *map(number, areas)])
    return Table(["in 3D, phase", *phases], rows)
