"""The two stages of method `structure`, tensors and then texture. Both use the neighbourhood-search engine."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.working import TOP
from volsynth.analysis._tensor_metrics import Features, as_parts, as_tensors, nearest_semidefinite
from ...fields import histograms, pyramids, sites
from ...fields.problem import Problem
from ...fields.windows import Tap, Window, as_bytes, in_field, repeated, table
from ..neighbourhood import BLUR, WeiLevoy
from .exemplar import Sample
from .projection import join, picture_axes, project

# Indexed by picture, then by rotated copy (there is one, unless an orientation is imposed), then by pyramid level.
Samples = list[list[list[Sample]]]

# Both stages use Wei and Levoy's rule: the mean of the views' matches, with no histogram to steer it.
_RULE = WeiLevoy(repeats=0)._rule()


@dataclass(frozen=True)
class Plan:
    """What a stage works from. Its lists run from the coarsest level to the finest."""

    levels: list[Problem]
    samples: Samples
    features: Features
    turns: list[Array] | None
    """With an orientation: for each level, which rotated copy of the exemplar each pixel searches."""
    search: str
    scan: str
    iterations: int

    @property
    def planes(self) -> Mapping[str, int]:
        return self.levels[-1].planes

    def finest(self, count: int, iterations: int) -> "Plan":
        """The plan for a stage that makes `iterations` sweeps on each of the finest `count` levels."""
        samples = [[levels[-count:] for levels in turns] for turns in self.samples]
        turns = self.turns and self.turns[-count:]
        return replace(self, levels=self.levels[-count:], samples=samples, turns=turns, iterations=iterations)

    def steer(self, engine: _kernels.Engine, index: int) -> _kernels.Engine:
        if self.turns:
            engine.steer(self.turns[index])
        return engine


def _tensor_taps(window: Window, count: int, own: int, above: int | None) -> list[Tap]:
    """The taps of a window of tensors, whose `count` components are the engine's layers from index `own` on.

    The coarser level's components start at `above`. Tensors vary smoothly, so a 3D window takes every second voxel.
    """
    offsets, parent_offsets = window.offsets(above is not None)
    if window.dimensions == 3:
        offsets, parent_offsets = (one[(one % step == 0).all(1)] for one, step in ((offsets, 2), (parent_offsets, 4)))
    return [
        (first + part, offset)
        for first, group in ((own, offsets), (above or 0, parent_offsets))
        for offset in group
        for part in range(count)
    ]


def _resized(tensors: Array, shape: Shape) -> Array:
    """Resize a periodic field of tensors. The interpolation is linear, which keeps them semi-definite."""
    parts = as_parts(tensors)
    for axis, length in enumerate(shape, 1):
        position = np.arange(length) * parts.shape[axis] / length
        share = np.expand_dims(position % 1, tuple(range(1, 4 - axis))).astype(np.float32)
        parts = (
            parts.take(position.astype(int), axis) * (1 - share)
            + parts.take(position.astype(int) + 1, axis, mode="wrap") * share
        )
    return as_tensors(parts)


def _match_energy(tensors: Array, exemplar: Array) -> None:
    """Give the tensors' traces the exemplar's histogram. Unlike the components, the trace is unchanged by rotation."""
    energy, wanted = (np.trace(one, axis1=-2, axis2=-1) for one in (tensors, exemplar))
    tensors *= (histograms.match_ranks(energy, wanted) / np.maximum(energy, 1e-9))[..., None, None]


class TensorStage:
    """Synthesizes a field of structure tensors; the finest `interpolated` levels are only enlarged."""

    def __init__(self, plan: Plan, window: Window, interpolated: int, workers: _kernels.Workers) -> None:
        self._plan, self._window = plan, window
        self._sources = [
            [[self._source(levels, index, workers) for levels in turns] for turns in plan.samples]
            for index in range(max(len(plan.levels) - interpolated, 1))
        ]

    def _taps(self, channels: int, index: int) -> list[Tap]:
        return _tensor_taps(self._window, self._plan.features.count, 0, channels if index else None)

    def _source(self, levels: list[Sample], index: int, workers: _kernels.Workers) -> _kernels.Source:
        features = self._plan.features
        layers = own = features.encode(levels[index].tensors)
        if index:
            layers = np.concatenate([own, repeated(features.encode(levels[index - 1].tensors), own.shape[1:])])
        margin = levels[index].margin + self._window.side // 2
        vectors = table(Picture.of(layers), self._taps(len(own), index), Picture.of(own), margin)
        return _kernels.Source(workers, *vectors, self._plan.search, 1, features.ranking(0, 1))

    def _start(self, plane: str, shape: Shape, rng: np.random.Generator) -> Array:
        """Start from random blocks of the exemplar's tensors, since white noise converges to the mean tensor."""
        coarsest = [levels[0] for levels in self._plan.samples[self._plan.planes[plane]]]
        inner = np.subtract(coarsest[0].picture.shape[1:], 2 * coarsest[0].margin)
        side = min(2 * self._window.side, int(inner.min()) // 2 + 1)
        places = np.indices(shape, sparse=True)
        along = places if len(inner) == 3 else [places[axis] for axis in picture_axes(plane)]
        corners = rng.integers(inner - side + 1, size=(*(length // side + 1 for length in shape), len(inner)))
        corners = corners[tuple(site // side for site in places)] + coarsest[0].margin
        picks = (corners[..., axis] + site % side for axis, site in enumerate(along))
        turn = self._plan.turns[0] if self._plan.turns else 0
        return np.asarray(np.array([sample.tensors for sample in coarsest])[turn, *picks])

    def __call__(self, job: Job) -> Array:
        plan, features, rng = self._plan, self._plan.features, np.random.default_rng(job.key("tensors"))
        shapes = [level.shape for level in plan.levels[: len(self._sources)]]
        tensors = join({plane: self._start(plane, shapes[0], rng) for plane in plan.planes})
        for index, (shape, part) in enumerate(zip(shapes, job.parts(shapes), strict=True)):
            above, tensors, engines = tensors, _resized(tensors, shape), {}
            for plane, picture in plan.planes.items():
                parent = repeated(as_bytes(features.encode(project(above, plane))), shape)
                views = [(0, in_field(plane, self._taps(len(parent), index)))]
                engine = _kernels.Engine(
                    np.concatenate([parent, parent]), self._sources[index][picture], views, _RULE, self._window.causal
                )
                engines[plane] = plan.steer(engine, index)
            for sweep in range(plan.iterations):
                seen, errors = {}, []
                for plane, engine in engines.items():
                    field = features.encode(project(tensors, plane))
                    errors.append(engine.sweep(job.workers, field, plan.scan, job.key("tensors", plane, index, sweep)))
                    if not plan.turns:
                        sample = plan.samples[plan.planes[plane]][0][index]
                        histograms.match(job.workers, field, [Picture.of(features.encode(sample.tensors))])
                    seen[plane] = features.decode(field)
                tensors = join(seen)
                if plan.turns:
                    _match_energy(tensors, plan.samples[0][0][index].tensors)
                part.report(
                    (sweep + 1) / plan.iterations,
                    f"tensors, level {index + 1}",
                    tensors=math.sqrt(np.mean(errors)) / TOP,
                )
        return _resized(nearest_semidefinite(tensors), plan.levels[-1].shape)


class TextureStage:
    """Wei and Levoy's search, with the guide's tensors as a fixed part of every neighbourhood (eq. 18)."""

    def __init__(self, plan: Plan, window: Window, weight: float, histogram: bool, workers: _kernels.Workers) -> None:
        self._plan, self._window, self._histogram = plan, window, histogram
        self._channels = plan.levels[0].channels
        # The grey and tensor distances are each divided by their mean between random sites, then weighted by p, 1 - p.
        grey_taps, tensor_taps = len(window.taps(1, False)), len(_tensor_taps(window, 1, 0, None))
        grey_spread = 2 * float(plan.levels[-1].main.pixels().var(1).sum())
        grey_weight = max(weight, 1e-12) / (grey_spread * grey_taps)
        tensor_weight = (1 - weight) / (plan.features.spread * max(tensor_taps, 1))
        scales = np.sqrt([grey_weight, tensor_weight])
        self._grey_scale, self._scale = (scales / scales.max()).tolist()
        self._sources = [
            [self._source(levels, index, workers) for turns in plan.samples for levels in turns]
            for index in range(len(plan.levels))
        ]

    def _taps(self, index: int, view: int) -> tuple[list[Tap], list[Tap]]:
        """The grey and the tensor taps. The engine's layers hold the grey, then each view's tensors, with parents."""
        count = self._plan.features.count
        first = 2 * self._channels + 2 * count * view
        return self._window.taps(self._channels, index > 0), _tensor_taps(
            self._window, count, first, first + count if index else None
        )

    def _guide(self, own: Array, above: Array) -> list[Array]:
        features = self._plan.features
        layers = [as_bytes(features.encode(tensors, self._scale)[: features.count]) for tensors in (own, above)]
        return [layers[0], repeated(layers[1], layers[0].shape[1:])]

    def _source(self, levels: list[Sample], index: int, workers: _kernels.Workers) -> _kernels.Source:
        own, above = levels[index], levels[max(index - 1, 0)]
        grey, (grey_taps, tensor_taps) = own.picture * np.float32(self._grey_scale), self._taps(index, 0)
        layers = np.concatenate(
            [grey, repeated(above.picture * self._grey_scale, grey.shape[1:]), *self._guide(own.tensors, above.tensors)]
        )
        vectors = table(
            Picture.of(layers), grey_taps + tensor_taps, Picture.of(grey), own.margin + self._window.side // 2
        )
        return _kernels.Source(
            workers, *vectors, self._plan.search, 1, self._plan.features.ranking(len(grey_taps), self._scale)
        )

    def __call__(self, job: Job, tensors: Array) -> Floats:
        plan, guides, scale = self._plan, [tensors], np.float32(self._grey_scale)
        for level in plan.levels[-2::-1]:
            blurred = ndimage.gaussian_filter(guides[0], BLUR, mode="wrap", axes=(0, 1, 2))
            guides.insert(0, _resized(blurred, level.shape))
        field = sites.starting_field(
            job.workers, plan.levels[0], "spectrum" if plan.turns else "noise", job.key("start")
        )
        for index, (level, part) in enumerate(
            zip(plan.levels, job.parts([level.shape for level in plan.levels]), strict=True)
        ):
            layers, views = [repeated(as_bytes(field * scale), level.shape)] * 2, []
            for view, (plane, picture) in enumerate(plan.planes.items()):
                layers += self._guide(project(guides[index], plane), project(guides[max(index - 1, 0)], plane))
                grey_taps, tensor_taps = self._taps(index, view)
                views.append((picture, in_field(plane, grey_taps + tensor_taps)))
            if index:
                field = pyramids.enlarge(job.workers, field, level.shape)
                histograms.match(job.workers, field, level.pictures)
            rule = _RULE | {"repeats": 3 * (len(views) > 1)}
            engine = plan.steer(
                _kernels.Engine(np.concatenate(layers), self._sources[index], views, rule, self._window.causal), index
            )
            for sweep in range(plan.iterations):
                field *= scale
                error = engine.sweep(job.workers, field, plan.scan, job.key(index, sweep))
                field /= scale
                if self._histogram:
                    histograms.match(job.workers, field, level.pictures)
                part.report(
                    (sweep + 1) / plan.iterations,
                    f"texture, level {index + 1}",
                    field.view,
                    neighbourhoods=math.sqrt(error) / TOP,
                )
        return field
