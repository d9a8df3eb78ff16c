"""The unit of blockwise work."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volsynth._core.job import Job

if TYPE_CHECKING:
    from .plan import Plan


@dataclass(frozen=True)
class Task:
    """`work(plan, job, path, *arguments)` makes the file `name`. Its bytes depend on the seed alone."""

    name: str
    work: Callable[..., None]
    arguments: tuple[Any, ...] = ()
    needs: Sequence[str] = ()
    """Tasks that must be done first. Those of earlier stages always are."""


@dataclass(frozen=True)
class Stage:
    """Tasks in an order that respects their needs. A stage starts when the one before has ended."""

    title: str
    tasks: list[Task]
    cost: float
    """The work of the whole stage, as voxels times sweeps, for the progress bar."""


def perform(plan: "Plan", folder: Path, seed: int, task: Task) -> None:
    if not folder.is_dir():
        raise ValueError(f"{folder} is not to be found; every worker must see the store under the same path")
    if not (path := folder / task.name).exists():
        try:
            task.work(plan, Job(plan.workers(), seed), path, *task.arguments)
        except OSError as error:
            culprit = f" ({Path(error.filename).name})" if error.filename else ""
            raise ValueError(f"cannot work in {folder}: {error.strerror or error}{culprit}") from error
