"""Work in a thread, with its notes, progress and errors delivered to the window's thread."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, Signal

from volsynth._core.job import Progress
from volsynth._core.messages import logger, names_flags

Report = Callable[[Progress], None]


class _Cancelled(Exception):
    pass


class Worker(QObject):
    """Runs one task at a time. A new task cancels the one before it, whose notes and result are then dropped."""

    noted, failed, progressed = Signal(str), Signal(str), Signal(object)
    _posted = Signal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, "volsynth", names_flags.set, (True,))
        # It holds the running task's token. Emptying it cancels the task, even after Qt has deleted this object.
        self._current: list[object] = []
        self._posted.connect(self._deliver)
        current = self._current
        self.destroyed.connect(lambda: current.clear())
        QCoreApplication.instance().aboutToQuit.connect(self.cancel)

    def cancel(self) -> None:
        self._current.clear()

    def start(self, task: Callable[[Report], Any], done: Callable[[Any], None]) -> None:
        self._current[:] = [token := object()]
        self._thread.submit(self._run, token, task, done)

    def warm_up(self, task: Callable[[], Any]) -> None:
        """Do something that a later task would have to wait for, without cancelling the running one."""
        self._thread.submit(task)

    def _run(self, token: object, task: Callable[[Report], Any], done: Callable[[Any], None]) -> None:
        def post(receiver: Callable[[Any], None], value: Any) -> None:
            if token in self._current:
                self._posted.emit(token, receiver, value)

        def report(step: Progress) -> None:
            if token not in self._current:
                raise _Cancelled
            post(self.progressed.emit, step)

        try:
            report(Progress(0, "preparing", {}))
            with _notes_to(lambda line: post(self.noted.emit, line)):
                post(done, task(report))
        except _Cancelled:
            pass
        except ValueError as error:
            post(self.failed.emit, str(error))
        except MemoryError:
            post(self.failed.emit, "out of memory; close other programs or ask for a smaller size")
        except Exception as error:
            # This is a bug in volsynth. The window must become usable again, and the terminal gets the traceback.
            logger.exception("unexpected error")
            post(self.failed.emit, f"unexpected {type(error).__name__}: {error}")

    def _deliver(self, token: object, receiver: Callable[[Any], None], value: Any) -> None:
        if token in self._current:
            receiver(value)


@contextmanager
def _notes_to(receiver: Callable[[str], None]) -> Iterator[None]:
    """Catch this thread's notes and warnings, and leave those of napari's threads alone."""
    thread, show_elsewhere = threading.get_ident(), warnings.showwarning

    def take(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            receiver(record.getMessage())
        return record.thread != thread

    def show(message: Any, *where: Any, **more: Any) -> None:
        if threading.get_ident() == thread:
            receiver(f"warning: {message}")
        else:
            show_elsewhere(message, *where, **more)

    logger.addFilter(take)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeFilter(take)
