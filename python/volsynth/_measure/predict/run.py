"""`predict`: running the ensemble, and putting its figures together."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from volsynth._core import checks
from volsynth._core.cluster import Call, start_runner
from volsynth._core.job import Job, Progress
from volsynth._core.machine import available_memory, start_workers
from volsynth._core.messages import dimensions
from volsynth._core.overlap import run_overlapped
from volsynth._synthesis.in_memory import InMemory
from volsynth._synthesis.options import SynthesisOptions
from volsynth._synthesis.recipe import ExemplarLike, MaskLike, as_seed, as_shape
from ..properties.result import MODULI
from .ensemble import Key, Plan, Realisation, make_realisation
from .intervals import Ensemble, Estimate
from .pictures import Pictures, prepare_pictures
from .plan import make_plan
from .result import Prediction

# Smaller inputs get a note: the calibration had 300 or more independent samples, and volumes 10 or more features wide.
_FEW_SAMPLES, _FEW_FEATURES = 100, 7
# Two volumes are made and measured at once if this much memory is free for each voxel, which is twice what they need.
_BYTES_TO_OVERLAP = 600
# What must span the volume for each of these figures not to be 0.
_SPANNED = {"conductivity": "What conducts", "youngs_modulus": "What bears load"}


def predict(
    exemplar: ExemplarLike,
    shape: int | Sequence[int] | None = None,
    *,
    segment: int | str | None = None,
    strokes: Any = None,
    downscale: float | str = "auto",
    phases: Any = None,
    figures: str | Iterable[str] | None = None,
    axes: str | Iterable[str] | None = None,
    conductivities: Mapping[Any, float] | Sequence[float] | None = None,
    moduli: Mapping[Any, float | Sequence[float]] | Sequence[float | Sequence[float]] | None = None,
    pixel_size: float | str | None = None,
    fractions: Sequence[float] | None = None,
    members: int = 4,
    seed: int | None = None,
    symmetry: str = "auto",
    mask: MaskLike | None = None,
    pool: bool | None = None,
    segmented: bool | None = None,
    straighten: bool = True,
    channel_axis: int | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: Callable[[Progress], object] | None = None,
) -> Prediction:
    """Predict the 3D properties of the material that a micrograph shows, each with a 90% interval.

    A raw picture is segmented, and then several volumes are synthesized and measured, from every kind of body that
    its sections allow. An interval covers the doubt in that segmentation and among those kinds, the sampling error of
    the section and of the seeds, the size of the box, and the method's error on known volumes. It does not cover a
    wrong `symmetry`, or errors in labels that were made elsewhere.

    Parameters
    ----------
    exemplar
        A raw or segmented image, a list of them, or a mapping of views, as for `synthesize`.
    shape
        That of each volume. By default it is a cube of 128 to 192 voxels, chosen from the spacing of the features.
    segment, strokes
        The `phases` and `strokes` of `segment`. A raw picture with neither is segmented too, with a note.
    downscale
        How many of the picture's pixels make the side of a voxel. "auto" makes the thinnest phase about 8 voxels thick,
        if it is much thicker. Lengths do not change with it.
    phases, axes, conductivities, moduli
        As for `properties`. The solid's permeability is slow and seldom wanted, so name the phase.
    figures
        As for `properties`, but by default without the radii. Permeability and throats bring the diffusivity with them.
    pixel_size
        In metres, or as text such as "1.5 um"; by default that of the `Image`. With none, lengths are in pixels.
    fractions
        The share of each phase in ascending order of label, if it was measured in bulk. It is taken to be exact.
    members
        How many realisations (volumes) to make, at least 2. Under 4 may leave out a likely kind of body.
    seed
        The seed of the first volume; the others count up from it. With None it is drawn and logged.
    symmetry, mask, pool, segmented, straighten, channel_axis
        As for `synthesize`.
    threads
        By default there is one for each core, or one for each volume on a cluster. With several, and memory to spare,
        two volumes at a time share them. The figures are the same.
    client
        A Dask `Client`, or a scheduler's address, on which to make the volumes. The figures are the same.
    progress
        Called with a `Progress` as the work goes on. An exception raised in it stops the job.

    Returns
    -------
    Prediction
        It prints as a table, and `.to_dict()` gives JSON.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).random((48, 48)) < 0.3
    >>> found = vs.predict(image, 16, phases=0, figures="diffusivity", members=2, seed=0)
    >>> along_z = found.phases["0"]["diffusivity"]["z"]
    >>> 0 < along_z["low"] < along_z["value"] < along_z["high"] < 0.7
    True
    """
    members, progress = checks.whole("members", members, 2, 10_000), checks.callback("progress", progress)
    if (shape := None if shape is None else as_shape(shape)) and len(shape) != 3:
        raise ValueError(
            f"shape={shape} is an image, and properties are predicted from volumes; give one or three lengths"
        )
    threads = 1 if threads is None and client is not None else threads
    options = SynthesisOptions.among(locals())
    pictures = prepare_pictures(exemplar, shape, options, segment, strokes, downscale)
    plan, samples = make_plan(
        InMemory(pictures.exemplar, pictures.shape, replace(options, mask=None, pool=None, channel_axis=None)),
        factor=pictures.factor,
        seed=as_seed(seed),
        members=members,
        pixel_size=pixel_size,
        phases=phases,
        figures=figures,
        axes=axes,
        conductivities=conductivities,
        moduli=moduli,
        threads=threads,
    )
    as_seed(plan.seed + members - 1)
    realisations = _run(Job(start_workers(threads), plan.seed, progress), plan, members, client)
    return _prediction(plan, realisations, samples, pictures)


def _run(job: Job, plan: Plan, count: int, client: Any) -> list[Realisation]:
    if client is None:
        # The first realisation is measured again for each end of each fraction.
        efforts, titles = [1 + len(plan.ends)] + [1] * (count - 1), [f"volume {n + 1} of {count}" for n in range(count)]
        has_room = available_memory() > _BYTES_TO_OVERLAP * math.prod(plan.synthesis.recipe.shape)
        tasks = [partial(make_realisation, plan, number, workers=job.workers) for number in range(count)]
        return run_overlapped(job, tasks, efforts, titles, 2 if has_room and job.workers.threads > 1 else 1)
    done: dict[int, Realisation] = {}
    with start_runner(plan, client) as runner:
        job.report(0.0, "on the cluster")
        for number, realisation in runner({number: Call(make_realisation, (number,)) for number in range(count)}):
            done[number] = realisation
            job.report(len(done) / count, "on the cluster")
    return [done[number] for number in range(count)]


def _prediction(
    plan: Plan, realisations: list[Realisation], samples: dict[str, float], pictures: Pictures
) -> Prediction:
    estimates = Ensemble.of(plan, realisations, samples, pictures.coarseness).estimates()
    weights = [realisation.weight for realisation in realisations]
    tensors = [realisation.stiffness for realisation in realisations if realisation.stiffness]
    intervals = _nested({key: {"value": e.value, "low": e.low, "high": e.high} for key, e in estimates.items()})
    notes = [*_spanning_notes(realisations, estimates), *_size_notes(plan, samples)]
    notes += dict.fromkeys(text for realisation in realisations for text in realisation.notes)
    assert realisations[0].corner is not None
    return Prediction(
        shape=plan.synthesis.recipe.shape,
        members=len(realisations),
        seed=plan.seed,
        symmetry=plan.synthesis.problem.symmetry,
        pixel_size=plan.pixel_size,
        downscale=pictures.factor,
        converged=all(realisation.converged for realisation in realisations),
        **{name: intervals.get(name, {}) for name in ("phases", "conductivity", "interfaces", "triple_lines", *MODULI)},
        stiffness=np.average(tensors, 0, weights).tolist() if tensors else [],
        more_image=_nested({key: {"area": e.area_to_halve(), "floor": e.floor()} for key, e in estimates.items()}),
        errors=_nested({key: e.shares() for key, e in estimates.items()}),
        samples=samples,
        notes=notes,
        starts=_weights_by_name(plan),
        _shown=(plan.synthesis.recipe.exemplar.main, realisations[0].corner),
    )


def _weights_by_name(plan: Plan) -> dict[str, float]:
    names = dict.fromkeys(start.name for start, _ in plan.starts)
    return {name: sum(weight for start, weight in plan.starts if start.name == name) for name in names}


def _nested(flat: Mapping[Key, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for (*path, last), value in flat.items():
        branch = tree
        for part in path:
            branch = branch.setdefault(part, {})
        branch[last] = value
    return tree


def _spanning_notes(realisations: list[Realisation], estimates: Mapping[Key, Estimate]) -> Iterator[str]:
    axes: dict[str, list[str]] = {}
    for key, estimate in estimates.items():
        if (key[0] not in _SPANNED and key[2:3] != ("spanning",)) or estimate.low > 0:
            continue
        count = sum(realisation.figures[key] > 0 for realisation in realisations)
        text = f"Phase {key[1]}" if key[0] == "phases" else _SPANNED[key[0]]
        text += f" spans {count or 'none'} of the {len(realisations)} volumes along AXES"
        if not estimate.high:
            text += ", so it is loose" if key[0] in MODULI else ", so nothing passes"
            text += ". A section cannot rule out rare or thin paths, and this 0 has no interval."
        else:
            text += (
                ", and is near the fraction at which it starts to. Its intervals reach to 0, and are not calibrated."
            )
        axes.setdefault(text, []).append(key[-1])
    return (text.replace("AXES", ", ".join(names)) for text, names in axes.items())


def _size_notes(plan: Plan, samples: Mapping[str, float]) -> Iterator[str]:
    fewest = min(samples[plan.sample.names[phase]] for (phase,) in plan.request.phases)
    if fewest < _FEW_SAMPLES:
        yield (
            f"The pictures are worth only {fewest:.0f} independent samples, too few to tell their error. "
            "The intervals may be too narrow: add pictures, or take a wider one."
        )
    feature = math.sqrt(sum(picture.area for picture in plan.synthesis.recipe.exemplar.pictures) / fewest)
    if min(shape := plan.synthesis.recipe.shape) < _FEW_FEATURES * feature:
        yield (
            f"The pictures vary over about {feature:.0f} voxels, so volumes of {dimensions(shape)} are "
            "small beside the material's features: make larger ones, or downscale the pictures."
        )
