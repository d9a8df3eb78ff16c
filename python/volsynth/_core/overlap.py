"""Running long tasks side by side, so that one's kernels fill the cores that another's serial steps leave idle."""

import contextvars
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from .job import Job, Progress
from .machine import serial_blas

T = TypeVar("T")
Task = Callable[[Callable[[Progress], None]], T]

# A wait without a limit cannot be interrupted on Windows.
_WAIT_SECONDS = 0.1


def run_overlapped(
    job: Job, tasks: Sequence[Task[T]], efforts: Sequence[float], titles: Sequence[str], at_once: int
) -> list[T]:
    """The tasks' results. Each task is given a function to report to, and `efforts` weigh their progress.

    The job's callback is called from this thread alone. After an error in it or in any task, the others stop at their
    next report.
    """
    fractions, stages = [0.0] * len(tasks), [""] * len(tasks)

    def report(number: int, done: Progress) -> None:
        fractions[number], stages[number] = done.fraction, done.stage
        # To name the tasks in turn would make a progress bar flicker.
        shown = next(other for other, stage in enumerate(stages) if other == number or (stage and fractions[other] < 1))
        share = sum(fraction * effort for fraction, effort in zip(fractions, efforts, strict=True)) / sum(efforts)
        job.report(share, f"{titles[shown]}, {stages[shown]}")

    if at_once == 1:
        return [task(partial(report, number)) for number, task in enumerate(tasks)]
    news, is_over = queue.SimpleQueue[tuple[int, Progress] | Future[T]](), threading.Event()

    def send(number: int, done: Progress) -> None:
        if is_over.is_set():
            raise CancelledError
        news.put((number, done))

    # The limit on linear algebra is global. Set out here, it cannot be lifted by one task while another relies on it.
    with serial_blas():
        pool = ThreadPoolExecutor(at_once)
        try:
            futures = [
                pool.submit(contextvars.copy_context().run, task, partial(send, number))
                for number, task in enumerate(tasks)
            ]
            for future in futures:
                future.add_done_callback(news.put)
            results: dict[Future[T], T] = {}
            while len(results) < len(tasks):
                try:
                    item = news.get(timeout=_WAIT_SECONDS)
                except queue.Empty:
                    continue
                if isinstance(item, Future):
                    results[item], stages[futures.index(item)] = item.result(), ""
                else:
                    report(*item)
            return [results[future] for future in futures]
        finally:
            is_over.set()
            pool.shutdown(cancel_futures=True)
