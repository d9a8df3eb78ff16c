"""Running calls here or on a Dask cluster. Scheduling, retries and transport are Dask's."""

import concurrent.futures
import contextlib
import importlib
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from volsynth._kernels import __version__
from .extras import extra
from .messages import note

_CONNECT_SECONDS, _PATIENCE_SECONDS = 10, 3


@dataclass(frozen=True)
class Call:
    """A call of `function(shared, *arguments)`. It waits for those of its `needs` that were submitted with it."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    needs: Sequence[Hashable] = ()


# A runner takes calls by name, each listed after those that it needs, and yields (name, result) as they finish.
Runner = Callable[[Mapping[Any, Call]], Iterator[tuple[Any, Any]]]


@contextlib.contextmanager
def start_runner(shared: Any, client: Any) -> Iterator[Runner]:
    """`client` is a Dask client, a scheduler's address, or None for this process. `shared` is sent once."""
    if client is None:
        yield lambda calls: ((name, call.function(shared, *call.arguments)) for name, call in calls.items())
        return
    with extra("cluster", "a cluster"):
        import cloudpickle
        import distributed  # noqa: F401

    with _connected(client) as connection, contextlib.ExitStack() as running:
        try:
            message = cloudpickle.dumps(shared)
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(f"the job cannot be sent to workers, as a part of it cannot be pickled: {error}") from None
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker. As a task's argument it stays with the scheduler.
            warnings.filterwarnings("ignore", "Sending large graph")
            there = connection.submit(_received, __version__, message, pure=False)
        running.callback(there.release)
        _spread(connection, there, type(shared).__module__)
        yield lambda calls: running.enter_context(contextlib.closing(_run(connection, there, calls)))


@contextlib.contextmanager
def _connected(client: Any) -> Iterator[Any]:
    import distributed

    if isinstance(client, distributed.Client):
        if client.status != "running" or client.asynchronous:
            raise ValueError("the Dask client is closed or asynchronous; give a running, blocking one")
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise ValueError(f"client={client!r} must be a Dask Client or a scheduler's address, such as tcp://HOST:8786")
    connect: Any = partial(distributed.Client, timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        connection = connect(client)
    except Exception as error:  # Dask raises many kinds of exception for a bad address.
        raise ValueError(f"no Dask scheduler answers at {client} ({error}); start one with `dask scheduler`") from error
    with connection:
        yield connection


def _spread(client: Any, shared: Any, module: str) -> None:
    """Have all workers load `module` at once, and fetch `shared`. Dask would give its first holder all the first calls.

    This only saves time, so failures and slow workers are ignored.
    """
    deadline, copies = time.monotonic() + _PATIENCE_SECONDS, []
    with contextlib.suppress(concurrent.futures.CancelledError, OSError, RuntimeError):
        for address in client.nthreads():
            submit = partial(client.submit, _load, module, workers=[address], allow_other_workers=True, pure=False)
            copies.append(submit(submit(), shared))
        for copy in copies:
            copy.exception(max(deadline - time.monotonic(), 0.01))


def _load(module: str, *_: Any) -> None:
    importlib.import_module(module)


def _received(version: str, message: bytes) -> Any:
    _require_version(version)
    return pickle.loads(message)


def _call(version: str, call: Call, shared: Any, *_: Any) -> Any:
    _require_version(version)
    return call.function(shared, *call.arguments)


def _require_version(version: str) -> None:
    if version != __version__:
        raise ValueError(f"a worker has volsynth {__version__} and the client {version}; install the same on all")


def _run(client: Any, shared: Any, calls: Mapping[Any, Call]) -> Generator[tuple[Any, Any], None, None]:
    import distributed

    futures: dict[Any, Any] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        for name, call in calls.items():
            needs = [futures[need] for need in dict.fromkeys(call.needs) if need in futures]
            futures[name] = client.submit(_call, __version__, call, shared, *needs, pure=False)
            futures[name].add_done_callback(lambda _, name=name: ended.put(name))
        while futures:
            name = _next(client, ended)
            result = futures[name].result()
            futures.pop(name).release()
            yield name, result
    except distributed.KilledWorker as error:
        raise ValueError("workers died again and again on one task; give them more memory, or the job less") from error
    except ImportError as error:
        raise ValueError(f"the scheduler and every worker need volsynth[cluster] installed ({error})") from error
    except (concurrent.futures.CancelledError, OSError, RuntimeError) as error:
        raise ValueError(f"the Dask scheduler was lost or gave up the job ({error})") from error
    finally:
        for future in futures.values():
            future.release()


def _next(client: Any, ended: "queue.SimpleQueue[Any]") -> Any:
    """The name of the next call to end. Workers may sit in a batch queue for hours, so this waits without limit."""
    told = False
    while True:
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=_PATIENCE_SECONDS)
        if client.status != "running":
            raise ConnectionError("the connection closed")
        if not told and (told := not client.nthreads()):
            note("the scheduler has no workers; waiting for one (start it with `dask worker ADDRESS`)")
