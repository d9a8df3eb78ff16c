"""The `volsynth` command. Only the standard library loads until the arguments are parsed."""

import codecs
import gc
import importlib.util
import io
import os
import signal
import sys
from collections.abc import Sequence

from volsynth._core.messages import ascii_spelling, names_flags
from ..parser import make_parser
from . import notes


def run() -> int:
    """Run `main` in a process that does nothing else, and so can be tuned to start and exit quickly."""
    # Linear algebra is kept to one thread anyway, and idle ones would spin on the cores that the job needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading modules makes many objects and no garbage, and at exit there is no need to look for any.
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()


def _load_numpy() -> None:
    """scipy asks numpy for all its names, which would load parts that we never use. Those are left until first used."""
    if "numpy" in sys.modules:
        return
    import numpy as np

    for name in {"f2py", "testing"} - vars(np).keys():
        if (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(np)[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code: 0 when done, 2 for bad input, 130 when interrupted."""
    _print_in_any_encoding()
    # SIGTERM is turned into an exception, so that temporary files are removed on the way out.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    spelling = names_flags.set(True)
    try:
        options = vars(make_parser().parse_args(arguments))
        _load_numpy()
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
        # The reader of our output has gone, as `head` does. Python would complain of that again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        names_flags.reset(spelling)
        signal.signal(signal.SIGTERM, previous)
    return 0


def _print_in_any_encoding() -> None:
    """Redirected output has the system's encoding, and those of Chinese, Japanese and Korean Windows lack µ."""

    def respell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return ascii_spelling(error.object[error.start : error.end]), error.end

    codecs.register_error("volsynth", respell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="volsynth")


def _fail(message: str, code: int) -> int:
    print("volsynth:", " ".join(message.splitlines()), file=sys.stderr)
    return code
