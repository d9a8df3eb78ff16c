"""Notes and warnings on standard error. They wait until the work starts, so that a refusal is one line."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_waiting: list[str] = []


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _waiting.append(record.getMessage())


def flush() -> None:
    for line in dict.fromkeys(_waiting):
        print(line, file=sys.stderr)
    _waiting.clear()


@contextmanager
def collected() -> Iterator[None]:
    logger, collector = logging.getLogger("volsynth"), _Collector()
    logger.addHandler(collector)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _waiting.append(f"warning: {message}")
            yield
        flush()
    finally:
        logger.removeHandler(collector)
        _waiting.clear()
