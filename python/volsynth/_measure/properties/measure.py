"""`properties`: choosing the figures, and working through them."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core import checks
from volsynth._core.image import Image
from volsynth._core.job import Job, Progress
from volsynth._core.machine import require_memory, start_workers
from volsynth._core.messages import dimensions, note
from volsynth._core.types import Array
from . import geometry, transport
from .result import Properties
from .sample import BYTES_PER_VOXEL, SMALLER, Sample, as_sample

FIGURES = ("diffusivity", "permeability", "throat_radius", "pore_radius", "surface", "triple_lines", "conductivity")
TOLERANCE = 1e-3
_PERCENTILES = (10, 50, 90)
# The bytes that a solver needs for each voxel that conducts, on top of `BYTES_PER_VOXEL`.
_SOLVER_BYTES = {"diffusivity": 60, "conductivity": 70, "permeability": 80}
# The time that a figure takes along one axis, roughly, to pace the progress. The rest count as 1.
_EFFORT = {"permeability": 15, "conductivity": 4}
# In a narrower throat the voxels' steps, and not the solver, decide the permeability.
_RESOLVED_THROAT = 2.0


def properties(
    volume: ArrayLike | Image,
    *,
    pixel_size: float | str | Sequence[float | str] | None = None,
    phases: Any = None,
    figures: str | Iterable[str] | None = None,
    axes: str | Iterable[str] | None = None,
    conductivities: Mapping[Any, float] | Sequence[float] | None = None,
    threshold: int | None = None,
    tolerance: float = TOLERANCE,
    channel_axis: int | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Properties:
    """Measure how a segmented volume conducts and lets fluid through, and the sizes of its pores and interfaces.

    Flux runs between two opposite faces, and the other four are closed. A phase that does not join the two gives 0.

    Parameters
    ----------
    volume
        (z, y, x) or (y, x), with at most 16 labels: numbers, booleans or colours.
    pixel_size
        In metres, or as text such as "1.5 um"; by default that of the `Image`. With none, lengths are in pixels.
        Given one for each axis, the volume is resampled to cubes of the smallest.
    phases
        The label of the phase to measure, or a list of them; by default all.
    figures
        Any of "diffusivity" (with the tortuosity factor), "permeability", "throat_radius", "pore_radius", "surface",
        "triple_lines" and "conductivity"; by default all that apply. Permeability takes most of the time.
    axes
        Such as "z" or "yx"; by default all.
    conductivities
        A conductivity for each label, or a list in ascending order of the labels. 0 is an insulator. The effective
        conductivity is in the same unit.
    threshold
        Split a grey volume into this many phases first, as `prepare.threshold` splits an image.
    tolerance
        The relative error, from 1e-5 to 0.1, at which the solvers stop.
    channel_axis
        An array's axis of colours.
    threads
        By default one for each core. The figures do not depend on it.
    progress
        Called with a `Progress` after each step of a solver.

    Returns
    -------
    Properties
        It prints as a table, and `.to_dict()` gives JSON.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> layers = np.zeros((8, 8, 8), np.uint8)
    >>> layers[2:] = 1
    >>> found = vs.properties(layers, conductivities={0: 1, 1: 3})
    >>> {axis: round(value, 3) for axis, value in found.phases["0"]["diffusivity"].items()}
    {'z': 0.0, 'y': 0.25, 'x': 0.25}
    >>> round(found.conductivity["z"], 2), round(found.conductivity["x"], 2)
    (2.0, 2.5)
    """
    tolerance = checks.real("tolerance", tolerance, 1e-5, 0.1)
    wanted = chosen_figures(figures, conductivities is not None)
    job = Job(start_workers(threads), 0, checks.callback("progress", progress))
    sample = as_sample(volume, pixel_size, channel_axis, threshold)
    chosen, directions = chosen_phases(phases, sample), chosen_axes(axes, sample)
    return Measurement(
        job, sample, chosen, wanted, directions, as_conductivities(conductivities, sample), tolerance
    ).run()


def chosen_phases(phases: Any, sample: Sample) -> list[int]:
    if phases is None:
        return list(range(len(sample.names)))
    return sorted({sample.find(one) for one in _listed("phases", phases, sample)})


def _listed(name: str, given: Any, sample: Sample | None = None) -> list[Any]:
    """One item or several, as a list. A colour is one item, though it has several channels."""
    is_colour = sample is not None and len(sample.values[0]) > 1
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError(f"{name}={given!r} is empty; name at least one, or leave it out for all")
    return [items] if is_colour and all(isinstance(item, int | float | np.number) for item in items) else items


def chosen_figures(figures: Any, has_conductivities: bool) -> set[str]:
    wanted = {
        checks.choice("figure", one, FIGURES) for one in _listed("figures", FIGURES if figures is None else figures)
    }
    if figures is not None and "conductivity" in wanted and not has_conductivities:
        raise ValueError("the figure conductivity needs conductivities, one for each phase")
    return wanted | {"conductivity"} if has_conductivities else wanted - {"conductivity"}


def chosen_axes(axes: Any, sample: Sample) -> str:
    if axes is None:
        return sample.axes
    letters = _listed("axes", list(axes.replace(",", "")) if isinstance(axes, str) else axes)
    wanted = {checks.choice("axis", letter, sample.axes) for letter in letters}
    return "".join(axis for axis in sample.axes if axis in wanted)


def as_conductivities(given: Any, sample: Sample) -> list[float]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        pairs = [(sample.find(label), value) for label, value in given.items()]
    else:
        pairs = list(enumerate(given if np.iterable(given) else [given]))
    if sorted(index for index, _ in pairs) != list(range(len(sample.names))):
        raise ValueError(f"conductivities={given!r} must give one value for each of the labels {sample.listing}")
    by_index = dict(pairs)
    return [checks.real(f"the conductivity of {name}", by_index[index], 0) for index, name in enumerate(sample.names)]


class Measurement:
    """One call's work. It keeps the notes, and the share of the work that is done."""

    def __init__(
        self,
        job: Job,
        sample: Sample,
        phases: list[int],
        figures: set[str],
        axes: str,
        conductivities: list[float],
        tolerance: float,
    ) -> None:
        self.job, self.sample, self.phases, self.figures = job, sample, phases, figures
        self.axes = {name: sample.axes.index(name) for name in axes}
        self.conductivities, self.tolerance = conductivities, tolerance
        self.counts = [int(np.count_nonzero(sample.indices == index)) for index in range(len(sample.names))]
        self.pixel = sample.pixel_size or 1.0
        self.notes: list[str] = []
        self.unconverged: list[str] = []
        """The notes on solvers that missed the tolerance."""
        self.unresolved: list[str] = []
        """The notes on throats that are too narrow for the voxels."""
        repeats = {"diffusivity": len(axes) * len(phases), "permeability": len(axes) * len(phases)}
        repeats |= {"throat_radius": len(phases), "pore_radius": len(phases), "conductivity": len(axes)}
        self.effort = sum(_EFFORT.get(figure, 1) * repeats.get(figure, 1) for figure in figures)
        self.done = 0

    def run(self) -> Properties:
        self._check_memory()
        phases = {self.sample.names[index]: self._phase(index) for index in self.phases}
        conductivity = self._conductivity() if "conductivity" in self.figures else {}
        areas = self._interfaces() if "surface" in self.figures else {}
        for index in self.phases if "surface" in self.figures else ():
            phases[self.sample.names[index]]["surface"] = math.fsum(areas[pair] for pair in areas if index in pair)
        lines = self._triple_lines() if "triple_lines" in self.figures else {}
        self.job.report(1.0, "done")
        return Properties(
            shape=self.sample.indices.shape,
            pixel_size=self.sample.pixel_size,
            tolerance=self.tolerance,
            converged=not self.unconverged,
            phases=phases,
            conductivity=conductivity,
            interfaces=self._named(areas),
            triple_lines=self._named(lines),
            notes=self.notes,
        )

    def _check_memory(self) -> None:
        """Refuse a job that is too large before any solver runs, so that no work is lost."""
        shape, largest = self.sample.indices.shape, max((self.counts[index] for index in self.phases), default=0)
        conducting = sum(count for count, value in zip(self.counts, self.conductivities, strict=False) if value)
        for figure in filter(self.figures.__contains__, _SOLVER_BYTES):
            nodes = conducting if figure == "conductivity" else largest
            needed = BYTES_PER_VOXEL * math.prod(shape) + _SOLVER_BYTES[figure] * nodes
            require_memory(needed, f"the {figure} of {dimensions(shape)} voxels", f"{SMALLER}, or choose fewer phases")

    def _begin(self, figure: str, stage: str) -> Job:
        """The part of the job that this figure fills."""
        start, self.done = self.done, self.done + _EFFORT.get(figure, 1)
        part = self.job.part(start / self.effort, self.done / self.effort)
        part.report(0.0, stage)
        return part

    def _solve(
        self, figure: str, subject: str, axis: str, solver: Callable[..., transport.Solution], *given: Any
    ) -> float:
        stage = f"{figure}{subject} along {axis}"
        found = solver(self._begin(figure, stage), stage, *given, self.axes[axis], self.tolerance)
        if not found.error <= self.tolerance:
            self.notes.append(f"The {stage} did not converge: it was still changing by {found.error:.1e} of its value.")
            self.unconverged.append(self.notes[-1])
            note(self.notes[-1])
        return found.value

    def _phase(self, index: int) -> dict[str, Any]:
        name = self.sample.names[index]
        found: dict[str, Any] = {"fraction": self.counts[index] / self.sample.indices.size}
        if self.figures & {"diffusivity", "permeability", "throat_radius"}:
            found |= self._transport(index, found["fraction"])
        if self.figures & {"throat_radius", "pore_radius"}:
            found |= self._sizes(index)
        if found["fraction"] == 1 and self.figures & {"permeability", "throat_radius", "pore_radius"}:
            self.notes.append(f"Phase {name} fills the volume: with no walls, its permeability and radii are infinite.")
        throats = [radius / self.pixel for radius in found.get("throat_radius", {}).values() if radius]
        if "permeability" in found and min(throats, default=math.inf) < _RESOLVED_THROAT:
            self.notes.append(
                f"Phase {name} has throats of radius {min(throats):.2g} px, too narrow for an accurate permeability."
            )
            self.unresolved.append(self.notes[-1])
        return found

    def _transport(self, index: int, fraction: float) -> dict[str, dict[str, float]]:
        name, found = self.sample.names[index], dict[str, dict[str, float]]()
        pieces = transport.Pieces(self.sample.indices == index)
        # One bit for each axis, so that the pieces' labels are freed before the solvers need the memory.
        spans = sum(pieces.paths(axis) * np.uint8(1 << axis) for axis in self.axes.values())
        del pieces
        for axis, number in self.axes.items():
            paths = np.asarray(spans & (1 << number) != 0)
            along = {"spanning": int(np.count_nonzero(paths)) / max(self.counts[index], 1)}
            if "diffusivity" in self.figures:
                flux = self._solve("diffusivity", f" of phase {name}", axis, transport.diffusivity, paths)
                along |= {"diffusivity": flux, "tortuosity": fraction / flux if flux else math.inf}
            if "permeability" in self.figures:
                flow = self._solve("permeability", f" of phase {name}", axis, transport.permeability, paths)
                along["permeability"] = flow * self.pixel**2
            for figure, value in along.items():
                found.setdefault(figure, {})[axis] = value
        if blocked := [axis for axis, share in found["spanning"].items() if not share]:
            self.notes.append(f"Phase {name} does not span the volume along {', '.join(blocked)}, so nothing passes.")
        return found

    def _sizes(self, index: int) -> dict[str, dict[str, float]]:
        balls, found = geometry.Balls(self.job.workers, self.sample.indices == index), {}
        if "throat_radius" in self.figures:
            self._begin("throat_radius", f"throats of phase {self.sample.names[index]}")
            radii = balls.throat_radii(list(self.axes.values()))
            found["throat_radius"] = {axis: radius * self.pixel for axis, radius in zip(self.axes, radii, strict=True)}
        if "pore_radius" in self.figures:
            self._begin("pore_radius", f"pores of phase {self.sample.names[index]}")
            radii = balls.pore_radii(_PERCENTILES)
            found["pore_radius"] = {str(key): size * self.pixel for key, size in zip(_PERCENTILES, radii, strict=True)}
        return found

    def _conductivity(self) -> dict[str, float]:
        given = (self.sample.indices, self.conductivities)
        found = {axis: self._solve("conductivity", "", axis, transport.conductivity, *given) for axis in self.axes}
        if blocked := [axis for axis, value in found.items() if not value]:
            self.notes.append(f"The phases that conduct do not span the volume along {', '.join(blocked)}.")
        return found

    def _without_flat_axes(self) -> Array:
        """The indices, as an image if the volume is one slice: along that axis no interface can be seen to run."""
        return np.atleast_2d(self.sample.indices.squeeze())

    def _interfaces(self) -> dict[tuple[int, ...], float]:
        from volsynth.analysis import interface_areas

        self._begin("surface", "surface")
        indices = self._without_flat_axes()
        return {pair: area / indices.size / self.pixel for pair, area in interface_areas(indices).items()}

    def _triple_lines(self) -> dict[tuple[int, ...], float]:
        job, indices, found = self._begin("triple_lines", "triple lines"), self._without_flat_axes(), {}
        triples = [one for one in itertools.combinations(range(len(self.counts)), 3) if set(one) & set(self.phases)]
        for done, triple in enumerate(triples, 1):
            found[tuple(triple)] = geometry.triple_line_length(indices, triple) / indices.size / self.pixel**2
            job.report(done / len(triples), "triple lines")
        return found

    def _named(self, figures: dict[tuple[int, ...], float]) -> dict[str, float]:
        """The figures that involve a chosen phase, keyed by their phases' names."""
        chosen = {group: value for group, value in figures.items() if set(group) & set(self.phases)}
        return {"|".join(self.sample.names[index] for index in group): value for group, value in chosen.items()}
