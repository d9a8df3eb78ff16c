"""Tasks that run side by side."""

import contextvars
import threading
import time
from functools import partial

import pytest

from volsynth._core.job import Job, Progress
from volsynth._core.overlap import run_overlapped


@pytest.mark.parametrize("at_once", [1, 2])
def test_results_keep_their_order_and_progress_rises_in_the_callers_thread(at_once, workers):
    variable, meeting, steps = contextvars.ContextVar("variable"), threading.Barrier(at_once), []
    variable.set(10)

    def task(number, report):
        report(Progress(0.5, "half", {}))
        meeting.wait(30)
        report(Progress(1.0, "done", {}))
        return number + variable.get()

    job = Job(workers, 0, lambda step: steps.append((step.fraction, step.stage, threading.current_thread())))
    assert run_overlapped(job, [partial(task, n) for n in range(2)], [3, 1], "ab", at_once) == [10, 11]
    fractions, stages, threads = zip(*steps, strict=True)
    assert (list(fractions), fractions[-1]) == (sorted(fractions), 1)
    assert fractions[0] in (3 / 8, 1 / 8)
    assert "a, half" in stages
    assert set(threads) == {threading.current_thread()}


@pytest.mark.parametrize("culprit", ["task", "callback"])
def test_an_error_stops_the_other_tasks(culprit, workers):
    before, ended = threading.active_count(), []

    def long(report):
        for _ in range(3000):
            report(Progress(0.0, "", {}))
            time.sleep(0.01)
        ended.append(True)

    def fail(_):
        raise KeyError(culprit)

    job = Job(workers, 0, fail if culprit == "callback" else None)
    with pytest.raises(KeyError, match=culprit):
        run_overlapped(job, [long, fail if culprit == "task" else long, long], [1] * 3, "abc", 2)
    assert not ended
    assert threading.active_count() <= before
