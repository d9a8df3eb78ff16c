"""Structure-guided synthesis: Akl et al., "Structure tensor based synthesis of directional textures for virtual
material design"."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._base.checks import choice, flag, odd, real, whole
from ..._base.job import Job
from ..._base.types import Array, Floats
from ..._exemplar.checked import Geometry
from ..._exemplar.period import dominant_wave
from ..._fields import pyramids, sites
from ..._fields.orientation import Orientation, stretched, turned_tiles
from ..._fields.problem import Problem
from ..._fields.windows import Window
from ...analysis._tensor_metrics import METRICS, Features
from ...analysis._tensors import TensorField
from ..neighbourhood import BLUR, WeiLevoy, check_causal
from ..settings import Ability, Method, Sampler, setting
from .exemplar import GRADIENT_SIGMA, rotation, samples, usable_lengths
from .stages import Plan, TensorStage, TextureStage


@dataclass(frozen=True, kw_only=True)
class Structure(Method):
    """First make a field of structure tensors like the exemplar's, then the texture under it.

    A structure tensor gives the direction and strength of the edges around a pixel. This is the method of Akl et al.,
    "Structure tensor based synthesis of directional textures for virtual material design".

    Parameters
    ----------
    window, structure_window
        The side of a neighbourhood in the texture stage (by default 9, and 5 in a 3D exemplar), and in the
        tensor stage (by default the same).
    levels, iterations, scan, causal, search
        As for `WeiLevoy`, in both stages.
    weight
        How much grey levels count against tensors in a match (the paper's p). At 1 this is plain `WeiLevoy`.
    metric, alpha
        How two tensors are compared; see `analysis.tensor_distance`.
    sigma
        The width, in pixels, of the Gaussian over which a tensor is averaged. Start near a quarter of the
        layer spacing.
    interpolate
        How many of the finest levels of the tensor field are interpolated, not searched. By default none in an
        image and one in a volume.
    colour
        Whether a colour image's tensors are those of its "luminance", or the "sum" over its channels.
    angle_step
        With an orientation: degrees between the turned copies of the exemplar.
    constraint
        With an orientation, the tensors that guide the texture: a "synthesis" from the turned copies, the
        exemplar's own after "modulation" by the angle, or the "guide"'s.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> method = vs.Structure(window=5, iterations=1)
    >>> vs.synthesize(image, (24, 24), method=method, seed=0).shape
    (24, 24)
    """

    name = "structure"
    _takes = frozenset({Ability.COLOUR, Ability.VIEWS, Ability.VOLUME, Ability.ORIENTATION_2D, Ability.TENSOR_FIELD})
    _takes_volumes_whole = True

    window: int | None = setting(None, odd, 3, 31)
    structure_window: int | None = setting(None, odd, 3, 31)
    levels: int | None = setting(None, whole, 1, 8)
    iterations: int = setting(3, whole, 1, 1000)
    scan: str = setting("random", choice, sites.SCANS)
    causal: bool = setting(False, flag)
    search: str = setting("tsvq", choice, ("tsvq", "pca", "exhaustive"))
    weight: float = setting(0.6, real, 0, 1)
    metric: str = setting("squared-euclidean", choice, METRICS)
    alpha: float = setting(0.5, real, 0, 1)
    sigma: float = setting(1.5, real, 0.5, 50)
    interpolate: int | None = setting(None, whole, 0, 7)
    colour: str = setting("sum", choice, ("sum", "luminance"))
    angle_step: float = setting(10.0, real, 1, 90)
    constraint: str = setting("synthesis", choice, ("synthesis", "modulation", "guide"))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_causal(self.causal, self.scan)
        if self.alpha != 0.5 and self.metric != "shape-orientation":
            raise ValueError(f"alpha belongs to metric=shape-orientation, not {self.metric}")

    def _side(self, problem: Problem) -> int:
        return self.window or (5 if problem.geometry is Geometry.FROM_VOLUME else 9)

    def _plain(self, problem: Problem) -> WeiLevoy:
        return WeiLevoy(
            window=self._side(problem),
            levels=self.levels,
            iterations=self.iterations,
            scan=self.scan,
            causal=self.causal,
            search=self.search,
        )

    def _bytes_per_voxel(self, problem: Problem) -> float:
        return 260 + 20 * problem.channels

    def _cost(self, problem: Problem) -> tuple[float, str]:
        seconds, way_out = self._plain(problem)._cost(problem)
        return seconds * (self._side(problem) / 2 if problem.geometry is Geometry.FROM_VOLUME else 4), way_out

    def _window(self, problem: Problem, side: int) -> Window:
        return Window(side, side // 2 | 1, self.causal, len(problem.main.size))

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Sampler:
        if self.weight == 1 and problem.orientation is None and problem.geometry is not Geometry.FROM_VOLUME:
            return self._plain(problem)._analyse(problem, workers)
        plan = self._plan(problem)
        tensors = self._guide(plan, workers)
        texture = TextureStage(plan, self._window(problem, self._side(problem)), self.weight, BLUR, workers)
        return lambda job: texture(job.part(0.4, 1), tensors(job.part(0, 0.4)))

    def _plan(self, problem: Problem) -> Plan:
        turned = problem.orientation is not None and not problem.orientation.is_tensor_field
        if not turned and (self.angle_step, self.constraint) != (Structure.angle_step, Structure.constraint):
            raise ValueError("angle_step and constraint apply only with an orientation")
        count = round(180 / self.angle_step)
        # A quintic spline is as near to a band-limited rotation as a finite image allows.
        copies = [
            list(turned_tiles(one, count, (1, 1), 128, order=5)) if turned else [one.whole()]
            for one in problem.pictures
        ]
        levels = pyramids.pyramid(
            problem, self._levels(problem, min(min(tiles[0].shape[1:]) for tiles in copies), turned), BLUR
        )
        weights = problem.luminance if self.colour == "luminance" else None

        def grey(tile: Floats) -> Floats:
            return tile if weights is None else np.einsum("c,c...->...", weights, tile)[None].astype(np.float32)

        found = [[samples(tile, grey(tile), len(levels), self.sigma, BLUR) for tile in tiles] for tiles in copies]
        finest = [turn[-1].tensors for turns in found for turn in turns]
        features = Features.fit(
            np.concatenate([one.reshape(-1, *one.shape[-2:]) for one in finest]), self.metric, self.alpha
        )
        turns = None
        if turned and problem.orientation:
            turns = [
                (np.rint(_angles(problem.orientation, level) / np.pi * count) % count).astype(np.uint8)
                for level in levels
            ]
        return Plan(levels, found, features, turns, self.search, self.scan, self.iterations)

    def _levels(self, problem: Problem, shortest: int, turned: bool) -> int:
        side = max(self._side(problem), self.structure_window or 0)
        fitting = [n for n in range(1, 9) if usable_lengths(shortest, n, GRADIENT_SIGMA, self.sigma, BLUR)[-1] > side]
        if (self.levels or 1) not in fitting:
            left = max(usable_lengths(shortest, self.levels or 1, GRADIENT_SIGMA, self.sigma, BLUR)[-1], 0)
            way_out = f"levels={fitting[-1]}" if fitting else "a smaller window or sigma"
            raise ValueError(
                f"window={side} does not fit the {left} usable pixels at level {self.levels or 1}; "
                f"use {way_out} or a larger crop"
            )
        roomy = [n for n in fitting if usable_lengths(shortest, n, GRADIENT_SIGMA, self.sigma, BLUR)[-1] >= side + 8]
        # Turned layers come out too far apart if they are laid on a level that barely resolves them.
        wanted = max(1, math.floor(math.log2(dominant_wave(problem.main.whole()[:1]) / 2.5))) if turned else 3
        return self.levels or min(wanted, max(roomy, default=1), pyramids.levels_that_fit(min(problem.lengths), side))

    def _guide(self, plan: Plan, workers: _kernels.Workers) -> Callable[[Job], Array]:
        """What makes the guiding tensors: the first stage, unless the orientation supplies them."""
        problem = plan.levels[-1]
        orientation = problem.orientation
        if orientation is None or (self.constraint == "synthesis" and not orientation.is_tensor_field):
            interpolated = int(not problem.is_image) if self.interpolate is None else self.interpolate
            return TensorStage(
                plan, self._window(problem, self.structure_window or self._side(problem)), interpolated, workers
            )
        if orientation.tensors is not None and (orientation.is_tensor_field or self.constraint == "guide"):
            tensors = _in_field_order(
                stretched(orientation.tensors, orientation.shape, np.ix_(*orientation.positions(problem.shape)))
            )
            tensors = tensors / max(float(TensorField(tensors).energy.mean()), 1e-300) * plan.features.energy
        else:
            level = plan.samples[0][0][-1]
            own = level.tensors[level.margin : -level.margin, level.margin : -level.margin]
            if self.constraint == "guide":
                own = own.mean((0, 1), keepdims=True)
            own = np.pad(own, [(0, problem.shape[0]), (0, problem.shape[2]), (0, 0), (0, 0)], "symmetric")
            turn = rotation(_angles(orientation, problem))
            tensors = turn @ own[: problem.shape[0], None, : problem.shape[2]] @ turn.swapaxes(-1, -2)
        return lambda _: tensors.astype(np.float32)

    def _tensors(self, problem: Problem, job: Job) -> Array:
        """The first stage alone, in the result's axis order."""
        tensors = self._guide(self._plan(problem), job.workers)(job)
        return tensors[:, 0] if problem.is_image else np.moveaxis(np.roll(tensors, 1, (-2, -1)), 2, 0)


def _angles(orientation: Orientation, level: Problem) -> Array:
    normals = orientation.at(level.shape).astype(np.float32)
    return np.asarray(np.arctan2(normals[2], normals[0]))


def _in_field_order(tensors: Array) -> Array:
    return tensors[:, None] if tensors.shape[-1] == 2 else np.moveaxis(np.roll(tensors, -1, (-2, -1)), 0, 2)
