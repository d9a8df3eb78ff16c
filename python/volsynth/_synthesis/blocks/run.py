"""Blockwise synthesis from start to finish."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from volsynth._core import checks, machine
from volsynth._core.cluster import Call, Runner, start_runner
from volsynth._core.extras import extra
from volsynth._core.image import Image
from volsynth._core.job import Progress
from volsynth._core.messages import argument, note
from volsynth._core.units import as_bytes
from volsynth._io.files import as_path
from volsynth._io.read import read
from volsynth._io.records import new_record
from ..methods.settings import Method
from ..options import SynthesisOptions
from ..recipe import ExemplarLike, MaskLike, OrientationLike, Recipe, as_seed
from . import decoding, export, fields
from .plan import Plan
from .store import Store
from .tasks import perform

# This is not a share of the machine's memory, because the blocks, and so the result, must not depend on where the
# job runs.
DEFAULT_MEMORY = "1GB"
_STORES_AT_ONCE = 32


def synthesize_zarr(
    exemplar: ExemplarLike,
    path: str | os.PathLike[str],
    shape: int | Sequence[int] = 128,
    *,
    symmetry: str = "auto",
    method: str | Method = "optimize",
    seed: int | None = None,
    mask: MaskLike | None = None,
    pool: bool | None = None,
    graded: bool = False,
    grains: bool | None = None,
    segmented: bool | None = None,
    fractions: Sequence[float] | None = None,
    orientation: OrientationLike | None = None,
    thickness: float | str | None = None,
    periodic: bool = True,
    straighten: bool = True,
    channel_axis: int | None = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    client: Any = None,
    overwrite: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> Image:
    """Make a volume of any size block by block, into an OME-Zarr store. Needs the extra `cluster`.

    If it is stopped, the same call resumes from the finished blocks.

    Parameters
    ----------
    exemplar
        As for `synthesize`.
    path
        The store: a folder whose name ends in .zarr.
    shape, symmetry, method
        As for `synthesize`. Only method "optimize" works in blocks.
    seed
        As for `synthesize`. With None, an unfinished store resumes with the seed that it began with.
    mask, pool
        As for `synthesize`.
    graded
        Must be False: a trend is kept only by `synthesize`.
    grains
        Grains are made only by `synthesize`. False takes a map of ids for grey levels.
    segmented, fractions, orientation, thickness, periodic, straighten, channel_axis
        As for `synthesize`.
    threads
        How many threads work on each block: by default one for each core, or just one on a cluster.
    memory
        The most that a process may use for a block, in bytes or as in "4GB". It sets the size of the blocks, and
        is part of what a seed's bytes depend on.
    client
        A Dask `Client`, or a scheduler's address, to run the blocks on a cluster. Its workers must see `path`.
    overwrite
        Whether to replace a store of volsynth's that holds another job. It is kept until the new one is done.
    progress
        Called with a `Progress` after each block.

    Returns
    -------
    Image
        The store as `read` opens it, with its data still on disk.

    Examples
    --------
    >>> import tempfile
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     vs.synthesize_zarr(image, f"{folder}/volume.zarr", 16, seed=0).shape
    (16, 16, 16)
    """
    target = as_path(path)
    if target.suffix.lower() != ".zarr":
        raise ValueError(f"the store's name, {target}, must end in .zarr")
    options = SynthesisOptions.among(locals())
    blockwise = Blockwise(exemplar, [target], shape, options, seed, client, checks.flag("overwrite", overwrite))
    with blockwise.connected() as runner:
        blockwise.run(runner, {}, checks.callback("progress", progress))
    return read(target)


class Blockwise:
    """A job that fills one or more stores, with seeds counting up. Every check is made before a store is touched."""

    def __init__(
        self,
        exemplar: ExemplarLike,
        paths: list[Path],
        shape: int | Sequence[int],
        options: SynthesisOptions,
        seed: int | None,
        client: Any,
        overwrite: bool,
    ) -> None:
        with extra("cluster", "blockwise synthesis"):
            import filelock  # noqa: F401
            import zarr  # noqa: F401
        self._stores, self._client, self._overwrite = [Store(path) for path in paths], client, overwrite
        self.recipe = Recipe(exemplar, shape, options, in_blocks=True)
        for store in self._stores[:1]:
            store.require_space(2 * self.recipe.problem.channels * math.prod(self.recipe.period))
        memory = as_bytes("memory", DEFAULT_MEMORY if options.memory is None else options.memory)
        self._plan = Plan(self.recipe, memory, options.threads if client is None else options.threads or 1)
        if client is None:
            machine.require_memory(self._plan.peak_bytes, "a block", f"set {argument('memory')} to less")
        self.first_seed = as_seed(self._earlier_seed() if seed is None else seed)
        as_seed(self.first_seed + len(paths) - 1)
        self._identity = self._plan.identity()
        for number, store in enumerate(self._stores):
            store.is_done(self._job(number), overwrite)

    def _earlier_seed(self) -> int | None:
        """The seed of a run that drew its own and was stopped."""
        jobs = [store.started for store in self._stores]
        if not any(jobs) and not self._overwrite and not self._stores[-1].finished:
            jobs = [store.finished for store in self._stores]
        return next((max(job["seed"] - number, 0) for number, job in enumerate(jobs) if job), None)

    def record(self, number: int) -> dict[str, Any]:
        return self.recipe.record(self.first_seed + number, self._plan.chosen) | {"memory": self._plan.memory}

    def _job(self, number: int) -> dict[str, Any]:
        """What two runs must share for one to resume the other, as it reads back from JSON."""
        settings = self.recipe.record(self.first_seed + number, self._plan.chosen)
        settings |= settings.pop("settings")
        return dict(json.loads(json.dumps(settings | self._identity)))

    def connected(self) -> AbstractContextManager[Runner]:
        return start_runner(self._plan, self._client)

    def run(self, runner: Runner, source: Mapping[str, Any], progress: Callable[[Progress], object] | None) -> None:
        """Fill the stores. `source` describes the input files, and is added to each store's record."""
        note(self._plan.describe())
        count, batch = len(self._stores), 1 if self._client is None else _STORES_AT_ONCE

        def report(numbers: range, share: float, stage: str) -> None:
            if progress:
                progress(Progress(min((numbers.start + share * len(numbers)) / count, 1.0), stage, {}))

        for first in range(0, count, batch):
            numbers = range(first, min(first + batch, count))
            self._make(runner, numbers, source, partial(report, numbers))

    def _make(
        self, runner: Runner, numbers: range, source: Mapping[str, Any], report: Callable[[float, str], None]
    ) -> None:
        with ExitStack() as claims:
            folders = {}
            for number in numbers:
                store = self._stores[number]
                if folder := claims.enter_context(store.claimed(self._job(number), self._overwrite)):
                    folders[number] = folder
                if not folder or store.started == self._job(number):
                    note(f"{store.path}: {'going on from its finished blocks' if folder else 'finished already'}")
            try:
                self._fill(runner, folders, report)
                for number, folder in folders.items():
                    record = new_record(**self.record(number) | dict(source))
                    self._stores[number].finish(folder, export.image(self._plan), self._job(number), record)
            except ValueError as error:
                raise ValueError(f"{error}. Finished blocks are kept: the same command goes on from them") from error
        report(1, "done")

    def _fill(self, runner: Runner, folders: dict[int, Path], report: Callable[[float, str], None]) -> None:
        stages = list(fields.stages(self._plan))
        # A worker that has run out of blocks can make the arrays, while the last ones are finished.
        stages[-1].tasks.append(export.preparation())
        stages += [stage for passes in (decoding, export) for stage in passes.stages(self._plan) if stage.tasks]
        total, done = sum(stage.cost for stage in stages), 0.0
        for stage in stages:
            calls = {
                (number, task.name): Call(
                    perform, (folder, self.first_seed + number, task), [(number, name) for name in task.needs]
                )
                for number, folder in folders.items()
                for task in stage.tasks
                if not (folder / task.name).exists()
            }
            count = len(stage.tasks) * len(folders)
            for finished, _ in enumerate(runner(calls), count - len(calls) + 1):
                report((done + stage.cost * finished / count) / total, stage.title)
            done += stage.cost
