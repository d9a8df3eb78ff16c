"""The progress bar of every command. It shows on a terminal, and not in a pipe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from volsynth._core.job import Progress
from . import notes

Advance = Callable[[Progress], None]


@contextmanager
def progress_bar(title: str, history: list[Progress] | None = None, deferred: bool = False) -> Iterator[Advance]:
    """Show a bar, and print the notes held back so far. If `deferred`, both wait for the first step, so that a job
    that has yet to check its arguments can still be refused in one line."""
    with ExitStack() as stack:
        opened = cache(lambda: _open(title, stack))

        def advance(step: Progress) -> None:
            if history is not None:
                history.append(step)
            opened()(step)

        if not deferred:
            opened()
        yield advance


def _open(title: str, stack: ExitStack) -> Advance:
    notes.flush()
    if not sys.stderr.isatty():
        return lambda step: None
    from rich import console, progress

    columns = [progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()]
    text, terminal = progress.TextColumn("{task.description}", markup=False), console.Console(stderr=True)
    bar = stack.enter_context(
        progress.Progress(text, *columns, console=terminal, transient=True, redirect_stdout=False)
    )
    task = bar.add_task(title, total=1)
    return lambda step: bar.update(task, completed=step.fraction, description=f"{title}: {step.stage}")
