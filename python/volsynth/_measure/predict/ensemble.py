"""Making and measuring one realisation of the ensemble, here or on a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.image import Image
from volsynth._core.job import Job, Progress
from volsynth._core.machine import start_workers
from volsynth._core.types import Array
from volsynth._exemplar.phases import label
from volsynth._synthesis.in_memory import InMemory
from volsynth._synthesis.starts.choice import Start
from ..properties.geometry import depths
from ..properties.measurement import Measurement
from ..properties.request import Request
from ..properties.result import MODULI, Properties
from ..properties.sample import Sample

# The solvers may stop sooner than in `properties`, since the intervals are many times wider than this.
TOLERANCE = 5e-3
_SHOWN_SIDE = 128
# The noise that chooses where an interface moves repeats after this many voxels.
_NOISE_SIDE = 53
# The sections rule out a start whose weight is less than this share of the best one's.
_LEAST_WEIGHT = 0.15

# Where a number stands in the JSON of `properties`, such as ("phases", "0", "diffusivity", "z").
Key = tuple[str, ...]
Figures = dict[Key, float]


@dataclass(frozen=True)
class Plan:
    """What every realisation needs."""

    synthesis: InMemory
    labels: Array
    """Each phase's value in the exemplar, as (phase, channel)."""
    sample: Sample
    """The phases' names and the pixel size. Its `indices` are only a placeholder."""
    pixel_size: float | None
    request: Request
    alike: list[str]
    """The groups of axes that the symmetry makes the same, such as "z" and "yx"."""
    ends: dict[int, tuple[float, float]]
    """For each phase whose fraction is uncertain and matters, the ends of that fraction's interval."""
    doubts: dict[str, float]
    """For each phase, the standard error that our segmentation leaves in its fraction. Empty if it is not ours."""
    seed: int
    threads: int | None
    starts: Sequence[tuple[Start, float]]
    """For each realisation, its start and its weight in the means."""


@dataclass(frozen=True)
class Realisation:
    figures: Figures
    fractions: dict[str, float]
    """The volume fraction of every phase, including those that were not chosen for measuring."""
    recut: dict[str, list[Figures]] = field(default_factory=dict)
    """For each phase, the figures once it is shrunk to the lower end of its fraction, and grown to the upper."""
    converged: bool = True
    notes: list[str] = field(default_factory=list)
    corner: Image | None = None
    """A part of the first realisation, to show."""
    start: int = 0
    """The rank of its start among those that the sections allow."""
    weight: float = 1.0
    stiffness: list[list[float]] = field(default_factory=list)


def allot_starts(starts: Sequence[Start], count: int) -> list[tuple[Start, float]]:
    """Each likely start gets one of `count` realisations, and the rest go where they are most lacking."""
    likely = [start for start in starts if start.weight >= _LEAST_WEIGHT * starts[0].weight][:count]
    ranks = list(range(len(likely)))
    while len(ranks) < count:
        ranks.append(max(range(len(likely)), key=lambda rank: likely[rank].weight / (ranks.count(rank) + 1)))
    total = sum(start.weight for start in likely)
    return [(likely[rank], likely[rank].weight / total / ranks.count(rank)) for rank in ranks]


def make_realisation(
    plan: Plan,
    number: int,
    progress: Callable[[Progress], object] | None = None,
    workers: _kernels.Workers | None = None,
) -> Realisation:
    job = Job(workers or start_workers(plan.threads), plan.seed + number, progress)
    making = job.part(0, 0.5 if number else 0.25)
    indices, channel_axis = synthesize_phases(making, plan, number), plan.synthesis.channel_axis
    realisation = measure_realisation(job.part(making.span[1], 1), plan, number, indices)
    if number:
        return realisation
    corner = plan.labels[indices[:_SHOWN_SIDE, :_SHOWN_SIDE, :_SHOWN_SIDE]]
    return replace(
        realisation, corner=Image(corner[..., 0]) if channel_axis is None else Image(corner, channel_axis=-1)
    )


def synthesize_phases(job: Job, plan: Plan, number: int) -> Array:
    """The volume of one realisation, as the numbers of its phases."""
    synthesis = plan.synthesis.starting_from(plan.starts[number][0])
    volume, axis = (
        synthesis.sample(job.seed, lambda step: job.report(step.fraction, "synthesis"), job.workers),
        synthesis.channel_axis,
    )
    return label(volume[None] if axis is None else np.moveaxis(volume, axis, 0), plan.labels)


def measure_realisation(job: Job, plan: Plan, number: int, indices: Array) -> Realisation:
    """Measure a realisation. Only the first is measured at other fractions too: differences vary little by seed."""
    # Where the symmetry makes several axes equivalent, each realisation measures one of them, in turn.
    asked = plan.request
    groups = {group[number % len(group)]: group for group in plan.alike if set(group) & set(asked.axes)}
    stands_for = {axis: [one for one in group if one in asked.axes] for axis, group in groups.items()}
    ends = {} if number else plan.ends
    parts, results = iter(job.parts([(1,)] * (1 + 2 * len(ends)))), list[Measurement]()

    def measure(voxels: Array, phases: Sequence[tuple[int, ...]]) -> Properties:
        request = replace(asked, phases=list(phases), axes="".join(sorted(groups, reverse=True)), rough_flow=True)
        results.append(Measurement(next(parts), replace(plan.sample, indices=voxels), request))
        return results[-1].run()

    found, recut = measure(indices, asked.phases), {}
    figures = _flattened(found, stands_for)
    for phase, fractions in ends.items():
        volumes, own = with_fractions(job.workers, indices, phase, fractions), [(phase,)] * ((phase,) in asked.phases)
        recut[plan.sample.names[phase]] = [_flattened(measure(one, own), stands_for) for one in volumes]
        if len(plan.labels) == 2:
            # Moving the other phase makes much the same two volumes, so the slow stiffness is not found again.
            asked = replace(asked, figures=asked.figures - {"stiffness"})
    unconverged = [text for one in results for text in one.unconverged]
    # Throats are alike in all realisations, so only the first one's note is kept.
    notes = unconverged + ([] if number else results[0].unresolved)
    shares = np.bincount(indices.ravel(), minlength=len(plan.labels)) / indices.size
    named, (start, weight) = dict(zip(plan.sample.names, shares.tolist(), strict=True)), plan.starts[number]
    rank = [one for one, _ in plan.starts].index(start)
    return Realisation(
        figures, named, recut, not unconverged, notes, start=rank, weight=weight, stiffness=found.stiffness
    )


def _flattened(found: Properties, stands_for: dict[str, list[str]]) -> Figures:
    named: dict[Key, float | dict[str, float]] = {
        ("phases", phase, name): figure for phase, figures in found.phases.items() for name, figure in figures.items()
    }
    named |= {(name,): getattr(found, name) for name in ("conductivity", "interfaces", "triple_lines")}
    named |= {(name,): getattr(found, name) for name in MODULI if found.stiffness}
    flat: Figures = {}
    for key, figure in named.items():
        if isinstance(figure, dict):
            flat |= {(*key, one): value for part, value in figure.items() for one in stands_for.get(part, [part])}
        else:
            flat[key] = figure
    return flat


def with_fractions(workers: _kernels.Workers, indices: Array, phase: int, fractions: tuple[float, ...]) -> list[Array]:
    """The volume with the phase's interface moved in or out, until the phase has each of the `fractions`."""
    inside = indices == phase
    if inside.all() or not inside.any():
        return [indices] * len(fractions)
    # Where only part of a layer of voxels must change, smooth noise chooses it in patches. Choosing voxel by voxel
    # would roughen the interface.
    white = np.random.default_rng(0).standard_normal(np.minimum(indices.shape, _NOISE_SIDE), np.float32)
    noise = ndimage.gaussian_filter(white, 3, mode="wrap", truncate=3)
    margins = [(0, length - side) for length, side in zip(indices.shape, noise.shape, strict=True)]
    heights = np.pad(0.45 * np.tanh(noise / noise.std()), margins, "wrap")
    heights += depths(workers, inside) - depths(workers, ~inside)
    others = [other for other in range(int(indices.max()) + 1) if other != phase]
    # What the phase gives up goes to the nearest other one.
    without, nearest = np.full_like(indices, others[0]), np.full(indices.shape, np.inf, np.float32)
    for other in others if len(others) > 1 else ():
        distances = depths(workers, indices != other)
        without[distances < nearest] = other
        np.minimum(nearest, distances, out=nearest)
    levels = np.quantile(heights, np.subtract(1, fractions))
    return [np.where(heights >= level, np.uint8(phase), without) for level in levels]
