"""Notes and warnings on standard error. They are held back until the work starts, so that a refusal is one line."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from volsynth._core.messages import logger


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.waiting: list[str] = []
        self.shown: set[str] = set()
        self.holds = True

    def emit(self, record: logging.LogRecord) -> None:
        self.add(record.getMessage())

    def add(self, line: str) -> None:
        self.waiting.append(line)
        if not self.holds:
            self.show()

    def show(self) -> None:
        for line in self.waiting:
            if line not in self.shown:
                self.shown.add(line)
                print(line, file=sys.stderr)
        self.waiting.clear()


def flush() -> None:
    """Call this when the work starts. It shows the notes held back so far, and later ones then appear at once."""
    for collector in logger.handlers:
        if isinstance(collector, _Collector):
            collector.holds = False
            collector.show()


@contextmanager
def collected() -> Iterator[None]:
    collector = _Collector()
    logger.addHandler(collector)
    # Dask's client logs a traceback for a lost scheduler, which we report in a line.
    dask = logging.getLogger("distributed.client")
    was_disabled, dask.disabled = dask.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: collector.add(f"warning: {message}")
            yield
        flush()
    finally:
        logger.removeHandler(collector)
        dask.disabled = was_disabled
