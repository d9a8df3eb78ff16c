"""A progress bar on a terminal, and nothing in a pipe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from volsynth._core.job import Progress
from . import notes


@contextmanager
def progress_bar(title: str, history: list[Progress] | None = None) -> Iterator[Callable[[Progress], None]]:
    notes.flush()
    steps = [] if history is None else history
    if not sys.stderr.isatty():
        yield steps.append
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(title, total=1)

        def advance(step: Progress) -> None:
            steps.append(step)
            bar.update(task, completed=step.fraction, description=f"{title}: {step.stage}")

        yield advance
