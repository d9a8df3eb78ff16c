"""Working through the figures of one volume."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from volsynth._core.job import Job
from volsynth._core.labels import OUTSIDE, among
from volsynth._core.machine import require_memory
from volsynth._core.messages import dimensions, note
from volsynth._core.pieces import Pieces, unmatched_axes
from volsynth._core.types import Array
from volsynth._io.fields import LABELS
from . import elasticity, geometry, transport
from .descent import Solution
from .request import Request
from .result import Properties
from .sample import BYTES_PER_VOXEL, SMALLER, Sample
from .specimen import Part, Specimen

Phase = tuple[int, ...]

_PERCENTILES = (10, 50, 90)
# The bytes that a solver needs for each of its voxels, on top of `BYTES_PER_VOXEL`.
_SOLVER_BYTES = {
    "diffusivity": 60,
    "electrode_tortuosity": 60,
    "conductivity": 70,
    "permeability": 80,
    "stiffness": 115,
}
# For each voxel of the box, the bytes of the fields along one axis, and those that it takes to make them.
_FIELD_BYTES, _BYTES_TO_MAKE_FIELDS = {"diffusivity": 16, "conductivity": 16, "permeability": 16, "stiffness": 28}, 70
# The time that a figure takes along one axis, roughly, to pace the progress. The rest count as 1.
_EFFORT = {"permeability": 15, "conductivity": 4, "stiffness": 40, "stress": 7}
# In a narrower throat the voxels' steps, and not the solver, decide the permeability.
_RESOLVED_THROAT = 2.0


class Measurement:
    """One call's work. It keeps the notes, the fields, and the share of the work that is done."""

    def __init__(self, job: Job, sample: Sample, request: Request) -> None:
        self.job, self.sample, self.request, self.figures = job, sample, request, request.figures
        self.axes = {name: sample.axes.index(name) for name in request.axes}
        self.specimen = Specimen(sample.indices, len(sample.names), request.periodic)
        self.pixel = sample.pixel_size or 1.0
        self.notes = [*sample.notes, *self.specimen.notes(sample.axes)]
        self.unconverged: list[str] = []
        """The notes on solvers that missed the tolerance."""
        self.unresolved: list[str] = []
        """The notes on what is too narrow for the voxels, or too soft for the solver."""
        self.fields: dict[str, Array] = {}
        axes, phases = len(self.axes), len(request.phases)
        self.repeats = {"diffusivity": axes * phases, "permeability": axes * phases, "conductivity": axes}
        self.repeats |= {"throat_radius": phases, "pore_radius": phases, "electrode_tortuosity": 2 * axes * phases}
        self.effort = sum(_EFFORT.get(figure, 1) * self.repeats.get(figure, 1) for figure in self.figures)
        self.effort += _EFFORT["stress"] * axes * (request.fields and "stiffness" in self.figures)
        self.done = 0

    def run(self) -> Properties:
        self._check_memory()
        self._check_faces()
        if self.request.fields:
            self.fields[LABELS] = self._label_field()
        phases = {self._name(phase): self._phase(phase) for phase in self.request.phases}
        conductivity = self._conductivity() if "conductivity" in self.figures else {}
        areas = self._interfaces() if "surface" in self.figures else {}
        for phase in self.request.phases if "surface" in self.figures else ():
            outer = (area for (first, second), area in areas.items() if (first in phase) != (second in phase))
            phases[self._name(phase)]["surface"] = math.fsum(outer)
        lines = self._triple_lines() if "triple_lines" in self.figures else {}
        elastic = self._stiffness() if "stiffness" in self.figures else {}
        self.job.report(1.0, "done")
        return Properties(
            shape=self.sample.indices.shape,
            pixel_size=self.sample.pixel_size,
            tolerance=self.request.tolerance,
            converged=not self.unconverged,
            phases=phases,
            conductivity=conductivity,
            interfaces=self._named(areas),
            triple_lines=self._named(lines),
            notes=self.notes,
            periodic=self.request.periodic,
            fields=self.fields,
            **elastic,
        )

    def _name(self, phase: Phase) -> str:
        return "+".join(self.sample.names[index] for index in phase)

    def _check_memory(self) -> None:
        """Refuse a job that is too large before any solver runs, so that no work is lost."""
        shape, whole, inner = self.sample.indices.shape, self.specimen.whole, self.specimen.inner.indices
        copies = math.prod(transport.Passage(inner.shape, 0, self.request.periodic).copies)
        largest = max(map(whole.count, self.request.phases), default=0) * copies
        conducting = whole.count([index for index, value in enumerate(self.request.conductivities) if value]) * copies
        per_voxel = BYTES_PER_VOXEL
        if self.request.fields:
            kept = (_FIELD_BYTES.get(figure, 0) * self.repeats.get(figure, len(self.axes)) for figure in self.figures)
            per_voxel += sum(kept) + _BYTES_TO_MAKE_FIELDS * copies
        for figure in filter(self.figures.__contains__, _SOLVER_BYTES):
            nodes = {"conductivity": conducting, "stiffness": inner.size}.get(figure, largest)
            what = f"the {figure.replace('_', ' ')} of {dimensions(shape)} voxels"
            needed = per_voxel * math.prod(shape) + _SOLVER_BYTES[figure] * nodes
            require_memory(needed, what, SMALLER + ", or choose fewer phases" * (figure != "stiffness"))

    def _check_faces(self) -> None:
        if not self.request.periodic and "stiffness" not in self.figures:
            return
        if unmatched := [self.sample.axes[axis] for axis in unmatched_axes(self.specimen.inner.indices)]:
            low = "figures that join them are" if self.request.periodic else "stiffness, which joins them, is"
            self.notes.append(
                f"Opposite faces do not match along {', '.join(unmatched)}, so the {low} too low: the more so, the "
                "smaller the box and the sparser the phase."
            )

    def _begin(self, figure: str, stage: str) -> Job:
        """The part of the job that this figure fills."""
        start, self.done = self.done, self.done + _EFFORT.get(figure, 1)
        part = self.job.part(start / self.effort, self.done / self.effort)
        part.report(0.0, stage)
        return part

    def _check_error(self, stage: str, error: float) -> None:
        if not error <= self.request.tolerance:
            self.notes.append(f"The {stage} did not converge: it was still changing by {error:.1e} of its value.")
            self.unconverged.append(self.notes[-1])
            note(self.notes[-1])

    def _solve(self, figure: str, phase: Phase, axis: str, solver: Callable[..., Solution], *given: Any) -> float:
        """A figure of transport along one axis, for the whole cross-section of the specimen."""
        stage = f"{figure.replace('_', ' ')}{f' of phase {self._name(phase)}' if phase else ''} along {axis}"
        part = self.specimen.along(self.axes[axis])
        way = transport.Passage(part.indices.shape, self.axes[axis], self.request.periodic)
        found = solver(self._begin(figure, stage), stage, way, self.request.tolerance, *given)
        self._check_error(stage, found.error)
        if self.request.fields:
            names = {"potential": "concentration"} if figure == "diffusivity" else {}
            fields = {names.get(name, name): values for name, values in found.fields().items()}
            self._keep(fields, f"{axis}_phase_{self._name(phase)}" if phase else axis, part)
        return found.value

    def _keep(self, fields: Mapping[str, Array], ending: str, part: Part) -> None:
        """Every field has the shape of the whole volume, and is NaN outside the part that was measured."""
        for name, values in fields.items():
            whole = np.full((*self.sample.indices.shape, *values.shape[len(part.box) :]), np.nan, np.float32)
            whole[part.box] = values
            whole[self.sample.indices == OUTSIDE] = np.nan
            self.fields[f"{name}_{ending}"] = whole

    def _label_field(self) -> Array:
        """Each voxel's label, or for colours its place among them."""
        table = np.full(OUTSIDE + 1, np.nan, np.float32)
        for index, value in enumerate(self.sample.values):
            table[index] = value[0] if len(value) == 1 and abs(value[0]) < 1e38 else index
        return np.asarray(table[self.sample.indices])

    def _phase(self, phase: Phase) -> dict[str, Any]:
        name = self._name(phase)
        found: dict[str, Any] = {"fraction": self.specimen.whole.fraction(phase)}
        if self.figures & {"diffusivity", "permeability", "throat_radius", "electrode_tortuosity"}:
            found |= self._transport(phase)
        if self.figures & {"throat_radius", "pore_radius"}:
            found |= self._sizes(phase)
        if found["fraction"] == 1 and self.figures & {"permeability", "throat_radius", "pore_radius"}:
            self.notes.append(f"Phase {name} fills the volume: with no walls, its permeability and radii are infinite.")
        throats = [radius / self.pixel for radius in found.get("throat_radius", {}).values() if radius]
        if "permeability" in found and min(throats, default=math.inf) < _RESOLVED_THROAT:
            self.notes.append(
                f"Phase {name} has throats of radius {min(throats):.2g} px, too narrow for an accurate permeability."
            )
            self.unresolved.append(self.notes[-1])
        return found

    def _spans(self, phase: Phase) -> dict[Part, Array]:
        """For each part, a bit for each axis in the voxels that span it. The pieces' labels are not kept in memory."""
        spans = {}
        for part in {self.specimen.along(axis) for axis in self.axes.values()}:
            pieces = Pieces(among(part.indices, phase), [self.request.periodic] * part.indices.ndim)
            spans[part] = np.asarray(sum(pieces.paths(axis) * np.uint8(1 << axis) for axis in self.axes.values()))
        return spans

    def _transport(self, phase: Phase) -> dict[str, dict[str, float]]:
        spans, found = self._spans(phase), dict[str, dict[str, float]]()
        for axis, number in self.axes.items():
            part = self.specimen.along(number)
            paths, share = np.asarray(spans[part] & (1 << number) != 0), part.count(phase) / part.indices.size
            along = {"spanning": int(np.count_nonzero(paths)) / max(part.count(phase), 1)}
            if "diffusivity" in self.figures:
                flux = self._solve("diffusivity", phase, axis, transport.diffusivity, paths)
                along |= {"diffusivity": flux / part.filled, "tortuosity": share / flux if flux else math.inf}
            if "permeability" in self.figures:
                given = (paths, self.pixel, self.request.rough_flow)
                flow = self._solve("permeability", phase, axis, transport.permeability, *given)
                along["permeability"] = flow / part.filled
            if "electrode_tortuosity" in self.figures:
                along |= self._electrode(phase, axis, part, share)
            for figure, value in along.items():
                found.setdefault(figure, {})[axis] = value
        if blocked := ", ".join(axis for axis, share in found["spanning"].items() if not share):
            self.notes.append(f"Phase {self._name(phase)} does not span the volume along {blocked}, so nothing passes.")
        return found

    def _electrode(self, phase: Phase, axis: str, part: Part, share: float) -> dict[str, float]:
        """The electrode tortuosity factor, with the separator at the first face and at the last."""
        pores = among(part.indices, phase)
        sides = {"electrode_tortuosity": pores, "electrode_tortuosity_reversed": np.flip(pores, self.axes[axis])}
        return {
            name: self._solve("electrode_tortuosity", phase, axis, transport.electrode_resistivity, side) * (share or 1)
            for name, side in sides.items()
        }

    def _sizes(self, phase: Phase) -> dict[str, dict[str, float]]:
        found = {}
        balls = geometry.Balls(self.job.workers, among(self.specimen.inner.indices, phase), self.request.periodic)
        if "throat_radius" in self.figures:
            self._begin("throat_radius", f"throats of phase {self._name(phase)}")
            radii = balls.throat_radii(list(self.axes.values()))
            found["throat_radius"] = {axis: radius * self.pixel for axis, radius in zip(self.axes, radii, strict=True)}
        if "pore_radius" in self.figures:
            self._begin("pore_radius", f"pores of phase {self._name(phase)}")
            radii = balls.pore_radii(_PERCENTILES)
            found["pore_radius"] = {str(key): size * self.pixel for key, size in zip(_PERCENTILES, radii, strict=True)}
        return found

    def _conductivity(self) -> dict[str, float]:
        found = {}
        for axis, number in self.axes.items():
            part = self.specimen.along(number)
            given = (part.indices, self.request.conductivities)
            found[axis] = self._solve("conductivity", (), axis, transport.conductivity, *given) / part.filled
        if blocked := [axis for axis, value in found.items() if not value]:
            self.notes.append(f"The phases that conduct do not span the volume along {', '.join(blocked)}.")
        return found

    def _stiffness(self) -> dict[str, Any]:
        job, part = self._begin("stiffness", "stiffness"), self.specimen.inner
        solid = elasticity.Solid(job, part.indices, self.request.moduli, self.request.tolerance)
        found = solid.stiffness(job)
        self._check_error("stiffness", found.error)
        for index in solid.too_soft:
            self.notes.append(
                f"Phase {self.sample.names[index]} is so much softer than the rest that it counts as empty."
            )
            self.unresolved.append(self.notes[-1])
        bulk, shear = found.bulk_and_shear()
        if not bulk:
            loose = ", ".join(axis for axis in "zyx" if not found.youngs_modulus(axis))
            how = f"along {loose}, so Young's modulus there and" if loose else "under shear, so"
            self.notes.append(f"The solid does not hold together {how} the bulk and shear moduli are 0.")
        for axis in self.axes if self.request.fields else ():
            stage = f"stress under a pull along {axis}"
            stress = solid.stress(self._begin("stress", stage), stage, found, axis)
            self._check_error(stage, stress.error)
            self._keep(stress.fields(), axis, part)
        youngs = {axis: found.youngs_modulus(axis) for axis in self.axes}
        return {
            "stiffness": found.tensor.tolist(),
            "youngs_modulus": youngs,
            "bulk_modulus": bulk,
            "shear_modulus": shear,
        }

    def _without_flat_axes(self) -> Array:
        """The indices, as an image if the volume is one slice: along that axis no interface can be seen to run."""
        return np.atleast_2d(self.specimen.inner.indices.squeeze())

    def _interfaces(self) -> dict[tuple[int, ...], float]:
        from volsynth.analysis import interface_areas

        self._begin("surface", "surface")
        indices = self._without_flat_axes()
        return {pair: area / indices.size / self.pixel for pair, area in interface_areas(indices).items()}

    def _triple_lines(self) -> dict[tuple[int, ...], float]:
        job, indices, found = self._begin("triple_lines", "triple lines"), self._without_flat_axes(), {}
        triples = [one for one in itertools.combinations(range(len(self.sample.names)), 3) if self._involves(one)]
        for done, triple in enumerate(triples, 1):
            found[tuple(triple)] = geometry.triple_line_length(indices, triple) / indices.size / self.pixel**2
            job.report(done / len(triples), "triple lines")
        return found

    def _named(self, figures: dict[tuple[int, ...], float]) -> dict[str, float]:
        """The figures that involve a chosen phase, keyed by their phases' names."""
        chosen = {group: value for group, value in figures.items() if self._involves(group)}
        return {"|".join(self.sample.names[index] for index in group): value for group, value in chosen.items()}

    def _involves(self, labels: tuple[int, ...]) -> bool:
        return any(set(labels) & set(phase) for phase in self.request.phases)
