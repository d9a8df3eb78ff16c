"""The `volsynth` command. Only the standard library loads until the arguments are parsed."""

import importlib
import os
import signal
import sys
from collections.abc import Sequence

from . import notes
from .parser import make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit code 0 when done, 2 for bad input, 130 when interrupted."""
    # As an exception, so that temporary files are removed.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        options = vars(make_parser().parse_args(arguments))
        with notes.collected():
            importlib.import_module(f".{options.pop('command')}", __name__).run(options)
        sys.stdout.flush()
    except ValueError as error:
        return _fail(str(error), 2)
    except MemoryError:
        return _fail("out of memory; close other programs or ask for a smaller size", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _fail(message: str, code: int) -> int:
    print("volsynth:", " ".join(message.splitlines()), file=sys.stderr)
    return code
