"""Pictures of a model: one sheet from above, and a slab as a microscope would show it."""

from collections import defaultdict, deque

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from volsynth._core.types import Array
from volsynth._present.canvas import GreyScale, add_scale_bar, new_figure, show
from .imaging import simulate_image
from .summary import LARGEST_RING, Summary
from .volume import Volume

_SHEET_RADIUS = 20.0
_RING_COLOURS = {"5 or fewer": "#4c8fd6", "6": "#e3e6e9", "7": "#e8843c", "8 or more": "#f2d264"}


def one_sheet(summary: Summary) -> list[Array]:
    """The outlines of the rings that are connected to one hexagon near the box's centre, seen along its normal.

    The picture ends 20 Å from that hexagon, and where the sheet turns by over 60 degrees or would cover itself.
    """
    sides, rings = summary.sides, summary.rings
    first_atoms = summary.positions[rings[:, 0]] - sides / 2
    near = np.linalg.norm(first_atoms, axis=1) < 2 * _SHEET_RADIUS
    members = [ring[ring >= 0] for ring in rings[near]]
    if not members:
        return []
    at_atom = defaultdict(list)
    for index, ring in enumerate(members):
        for atom in ring:
            at_atom[atom].append(index)

    def outline(index: int, beside: Array) -> Array:
        offsets = summary.positions[members[index]] - summary.positions[members[index][0]]
        corners = offsets - np.rint(offsets / sides) * sides + summary.positions[members[index][0]]
        return np.asarray(corners - np.rint((corners.mean(0) - beside) / sides) * sides)

    def frame(corners: Array) -> Array:
        return np.asarray(np.linalg.svd(corners - corners.mean(0))[2])

    distances = np.linalg.norm(first_atoms[near], axis=1) + _SHEET_RADIUS * np.array([len(one) != 6 for one in members])
    start = int(distances.argmin())
    corners = outline(start, sides / 2)
    axes, waiting, seen = frame(corners), deque([(start, corners)]), {start}
    outlines: list[Array] = []
    origin, middles = corners.mean(0), np.empty((0, 2))
    while waiting:
        index, corners = waiting.popleft()
        flat = (corners - origin) @ axes[:2].T
        if np.linalg.norm(flat.mean(0)) > _SHEET_RADIUS:
            continue
        if abs(frame(corners)[2] @ axes[2]) < 0.5 or (np.linalg.norm(middles - flat.mean(0), axis=1) < 1.4).any():
            continue
        outlines.append(flat)
        middles = np.vstack([middles, flat.mean(0)])
        for other in sorted({other for atom in members[index] for other in at_atom[atom]} - seen):
            seen.add(other)
            waiting.append((other, outline(other, corners.mean(0))))
    return outlines


def _draw_sheet(axes: Axes, summary: Summary) -> None:
    outlines, colours = one_sheet(summary), list(_RING_COLOURS.values())
    faces = [colours[np.clip(len(outline), 5, 8) - 5] for outline in outlines]
    axes.add_collection(PolyCollection(outlines, facecolors=faces, edgecolors="#30363c", linewidths=0.6))
    axes.autoscale()
    axes.set_aspect("equal")
    axes.set_title("one sheet, by ring size", fontsize=10)
    axes.set_axis_off()
    keys = [Patch(facecolor=colour, label=label) for label, colour in _RING_COLOURS.items()]
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize=7, frameon=False)


def overview(summary: Summary, volume: Volume, carbon: str) -> Figure:
    """The micrograph, the volume and the model's simulated image at one scale, and one sheet."""
    rows, _, columns = volume.grey.shape
    simulated = simulate_image(summary.positions, summary.sides, (rows, columns), volume.slab)
    simulated *= 1 if carbon == "dark" else -1
    panels = {} if volume.micrograph is None else {"micrograph": volume.micrograph[:rows, :columns]}
    panels["volume, averaged over the slab"] = volume.grey[:, : max(round(volume.slab / volume.voxel), 1)].mean(1)
    panels[f"simulated image of a {volume.slab:.3g} Å slab"] = simulated
    figure = new_figure(2.9 * len(panels) + 3.3, 3.4)
    *frames, last = figure.subplots(1, len(panels) + 1)
    for axes, (title, picture) in zip(frames, panels.items(), strict=True):
        show(axes, GreyScale.of(picture.astype(np.float64)).rgb(picture[..., None]), title)
        axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    add_scale_bar(frames[0], columns, volume.voxel * 1e-10)
    _draw_sheet(last, summary)
    return figure


def distributions(summary: Summary) -> Figure:
    """Ring sizes, the pair distribution and the powder pattern."""
    figure = new_figure(11, 3)
    rings, pairs, powder = figure.subplots(1, 3)
    counts = summary.ring_counts[3:]
    rings.bar_label(rings.bar(range(3, LARGEST_RING + 1), counts), fontsize=8)
    rings.set(xlabel="atoms in the ring", ylabel="rings")
    pairs.plot(*summary.pair_distribution())
    pairs.set(xlabel="r (Å)", ylabel="pair distribution, g(r)")
    shown = summary.waves > 0.8
    powder.plot(summary.waves[shown], summary.intensities[shown])
    powder.set(xlabel="q (1/Å)", ylabel="powder pattern, S(q)")
    return figure
