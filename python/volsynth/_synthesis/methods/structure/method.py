"""Structure-guided synthesis: Akl et al., "Structure tensor based synthesis of directional textures for virtual
material design"."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from volsynth import _kernels
from volsynth._core.checks import choice, flag, odd, real, whole
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from volsynth._exemplar.checked import Geometry
from volsynth._exemplar.period import dominant_wave
from volsynth.analysis._tensor_metrics import METRICS, Features
from volsynth.analysis._tensors import TensorField
from ...fields import pyramids, sites
from ...fields.orientation import Orientation, stretched, turned_side, turned_tiles
from ...fields.problem import Problem
from ...fields.windows import Window
from ..neighbourhood import BLUR, WeiLevoy, check_causal
from ..settings import ONE_LEVEL, Ability, Analysis, Method, setting
from .exemplar import GRADIENT_SIGMA, ROOM, rotation, samples, usable_lengths
from .stages import Plan, TensorStage, TextureStage

_TENSOR_STAGE = ("structure_window", "structure_levels", "structure_iterations", "interpolate")
_TURNED_SIDE = 128


@dataclass(frozen=True, kw_only=True)
class Structure(Method):
    """First make a field of structure tensors like the exemplar's, then a texture that follows it.

    A structure tensor gives the direction and strength of the edges around a pixel. This is the method of Akl et al.,
    "Structure tensor based synthesis of directional textures for virtual material design".

    Parameters
    ----------
    window, levels, iterations
        For the texture stage: the side of a neighbourhood (by default 9, and 5 in a 3D exemplar), the number of
        pyramid levels (by default three, if they fit), and the sweeps on each level.
    structure_window, structure_levels, structure_iterations
        The same three settings for the tensor stage. Each is by default that of the texture stage.
    scan, causal, search
        As for `WeiLevoy`, in both stages.
    weight
        How much grey levels count against tensors in a match (the paper's p). A lower one follows the tensors more
        closely. At 1 this is plain `WeiLevoy`.
    histogram
        Whether each sweep of the texture ends by restoring the exemplar's histogram, which the paper does not do.
        Without it the grey levels drift. It is on by default, except in plain `WeiLevoy`.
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
        With an orientation, the angle in degrees between the rotated copies of the exemplar.
    constraint
        With an orientation, where the guiding tensors come from: "synthesis" makes them from the rotated copies,
        "modulation" rotates the exemplar's own tensors by the local angle, and "guide" takes those of the guide.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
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
    structure_levels: int | None = setting(None, whole, 1, 8)
    structure_iterations: int | None = setting(None, whole, 1, 1000)
    scan: str = setting("random", choice, sites.SCANS)
    causal: bool = setting(False, flag)
    search: str = setting("tsvq", choice, ("tsvq", "pca", "exhaustive"))
    weight: float = setting(0.6, real, 0, 1)
    histogram: bool | None = setting(None, flag)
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

    def _is_plain(self, problem: Problem) -> bool:
        is_wei_levoys_job = problem.orientation is None and problem.geometry is not Geometry.FROM_VOLUME
        return self.weight == 1 and not self.histogram and is_wei_levoys_job

    def _makes_tensors(self, problem: Problem) -> bool:
        """Whether the first stage runs. Otherwise the orientation supplies the tensors."""
        return problem.orientation is None or (self.constraint == "synthesis" and _is_turned(problem))

    def _idle_settings(self, problem: Problem) -> dict[str, str]:
        if self.weight == 1:
            # Unless the run is plain `WeiLevoy`, sigma still sets the width of the exemplar's unused border.
            unused = (*_TENSOR_STAGE, "metric", "alpha", "colour", *(["sigma"] if self._is_plain(problem) else []))
            unused += ("constraint",) if _is_turned(problem) else ()
            return self._changed("at weight=1, where tensors do not count", *unused)
        idle: dict[str, str] = {}
        if not self._makes_tensors(problem):
            idle |= self._changed("when the orientation supplies the tensors", *_TENSOR_STAGE)
        elif self.interpolate and self.interpolate >= (count := self._level_counts(problem)[1]):
            if count == 1:
                idle["interpolate"] = ONE_LEVEL
            else:
                idle["interpolate"] = f"beyond {count - 1}, as the coarsest of its {count} levels must be searched"
        if problem.luminance is None:
            idle |= self._changed("with a grey exemplar", "colour")
        return idle

    def _for_tensors_alone(self) -> "Structure":
        """The method for `synthesize_tensors`, after a warning of any setting that only the texture stage reads."""
        overridden = [name for name in ("window", "levels", "iterations") if getattr(self, f"structure_{name}")]
        self._warn_of(self._changed("when only the tensors are made", "weight", "histogram", *overridden))
        return replace(self, weight=Structure.weight)

    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Analysis:
        self._check_turn_settings(problem)
        if self._is_plain(problem):
            return self._plain(problem)._analyse(problem, workers)
        plan, tensor_plan = self._plans(problem)
        tensors = self._guide(tensor_plan, workers)
        window = self._window(problem, self._side(problem))
        texture = TextureStage(plan, window, self.weight, self.histogram is not False, workers)
        return Analysis(lambda job: texture(job.part(0.4, 1), tensors(job.part(0, 0.4))))

    def _check_turn_settings(self, problem: Problem) -> None:
        if _is_turned(problem) or not (idle := self._changed("without an orientation", "angle_step", "constraint")):
            return
        if not self._is_plain(problem):
            raise ValueError("angle_step and constraint apply only with an orientation")
        self._warn_of(idle)

    def _plans(self, problem: Problem) -> tuple[Plan, Plan]:
        """The plans of the texture stage and of the tensor stage, which share the exemplar's pyramid."""
        turned, count = _is_turned(problem), 2 * round(180 / self.angle_step)
        # A quintic spline comes as close to an ideal, band-limited rotation as a finite image allows.
        copies = [
            list(turned_tiles(one, count, (1, 1), _TURNED_SIDE, order=5)) if turned else [one.whole()]
            for one in problem.pictures
        ]
        counts = self._level_counts(problem)
        levels = pyramids.pyramid(problem, max(counts), BLUR)
        stages = list(zip(counts, self._sides(problem), strict=True))
        windows = [max(side for depths, side in stages if depth < depths) for depth in range(len(levels))]
        weights = problem.luminance if self.colour == "luminance" else None

        def grey(tile: Floats) -> Floats:
            return tile if weights is None else np.einsum("c,c...->...", weights, tile)[None].astype(np.float32)

        found = [[samples(tile, grey(tile), windows, self.sigma, BLUR) for tile in tiles] for tiles in copies]
        finest = [turn[-1].tensors for turns in found for turn in turns]
        features = Features.fit(
            np.concatenate([one.reshape(-1, *one.shape[-2:]) for one in finest]), self.metric, self.alpha
        )
        turns = None
        if turned and problem.orientation:
            turns = [
                (np.rint(_angles(problem.orientation, level) / math.tau * count) % count).astype(np.uint16)
                for level in levels
            ]
        plan = Plan(levels, found, features, turns, self.search, self.scan, self.iterations)
        tensor_sweeps = self.structure_iterations or self.iterations
        return plan.finest(counts[0], self.iterations), plan.finest(counts[1], tensor_sweeps)

    def _sides(self, problem: Problem) -> tuple[int, int]:
        """The windows of the texture stage and of the tensor stage."""
        side = self._side(problem)
        return side, (self.structure_window if self._makes_tensors(problem) else None) or side

    def _level_counts(self, problem: Problem) -> tuple[int, int]:
        """The numbers of levels in the texture stage and in the tensor stage."""
        turned, sides = _is_turned(problem), self._sides(problem)
        lengths = (length for picture in problem.pictures for length in picture.whole().shape[1:])
        shortest = turned_side(problem.main, _TURNED_SIDE) if turned else min(lengths)
        usable = {n: usable_lengths(shortest, n, GRADIENT_SIGMA, self.sigma, BLUR)[-1] for n in range(1, 9)}
        if usable[1] <= max(sides):
            raise ValueError(
                f"window={max(sides)} does not fit the {max(usable[1], 0)} usable pixels at level 1; "
                "use a smaller window or sigma or a larger crop"
            )
        roomy = max((n for n, length in usable.items() if length >= max(sides) + ROOM), default=1)
        # Rotated layers come out too far apart if synthesis starts on a level that barely resolves them.
        wanted = max(1, math.floor(math.log2(dominant_wave(problem.main.whole()[:1]) / 2.5))) if turned else 3
        texture = self.levels or min(wanted, roomy, pyramids.levels_that_fit(min(problem.lengths), max(sides)))
        own = self.structure_levels if self._makes_tensors(problem) else None
        counts = texture, own or texture
        for name, count, side in zip(("levels", "structure_levels" if own else "levels"), counts, sides, strict=True):
            if count > (most := pyramids.levels_that_fit(shortest, side + 1)):
                raise ValueError(
                    f"window={side} does not fit the {-(-shortest >> count - 1)} pixels of the exemplar at level "
                    f"{count}; use {name}={most} or a larger crop"
                )
        return counts

    def _guide(self, plan: Plan, workers: _kernels.Workers) -> Callable[[Job], Array]:
        """The function that makes the guiding tensors. It is the first stage, unless the orientation supplies them."""
        problem = plan.levels[-1]
        orientation = problem.orientation
        if orientation is None or self._makes_tensors(problem):
            interpolated = int(not problem.is_image) if self.interpolate is None else self.interpolate
            return TensorStage(plan, self._window(problem, self._sides(problem)[1]), interpolated, workers)
        if orientation.tensors is not None and (orientation.is_tensor_field or self.constraint == "guide"):
            tensors = _in_field_order(
                stretched(orientation.tensors, orientation.shape, np.ix_(*orientation.positions(problem.shape)))
            )
            tensors = tensors / max(float(TensorField(tensors).energy.mean()), 1e-300) * plan.features.energy
        else:
            level = plan.samples[0][0][-1]
            own = level.tensors[(slice(level.margin, -level.margin or None),) * 2]
            if self.constraint == "guide":
                own = own.mean((0, 1), keepdims=True)
            own = np.pad(own, [(0, problem.shape[0]), (0, problem.shape[2]), (0, 0), (0, 0)], "symmetric")
            turn = rotation(_angles(orientation, problem))
            tensors = turn @ own[: problem.shape[0], None, : problem.shape[2]] @ turn.swapaxes(-1, -2)
        return lambda _: tensors.astype(np.float32)

    def _tensors(self, problem: Problem, job: Job) -> Array:
        """The first stage alone, in the result's axis order."""
        tensors = self._guide(self._plans(problem)[1], job.workers)(job)
        return tensors[:, 0] if problem.is_image else np.moveaxis(np.roll(tensors, 1, (-2, -1)), 2, 0)


def _is_turned(problem: Problem) -> bool:
    """Whether each pixel searches a copy of the exemplar that is rotated to the angle asked for there."""
    return problem.orientation is not None and not problem.orientation.is_tensor_field


def _angles(orientation: Orientation, level: Problem) -> Array:
    normals = orientation.at(level.shape).astype(np.float32)
    return np.asarray(np.arctan2(normals[2], normals[0]))


def _in_field_order(tensors: Array) -> Array:
    return tensors[:, None] if tensors.shape[-1] == 2 else np.moveaxis(np.roll(tensors, -1, (-2, -1)), 0, 2)
