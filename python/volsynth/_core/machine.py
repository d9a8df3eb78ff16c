"""The cores, vector instructions and memory that a job may use."""

import contextlib
import os
import sys
from collections.abc import Iterator

import psutil
from threadpoolctl import threadpool_limits

from volsynth import _kernels
from . import cgroups, checks
from .messages import byte_size

VECTOR_PATH_VARIABLE = "VOLSYNTH_SIMD"


def start_workers(threads: int | None = None) -> _kernels.Workers:
    """A pool of `threads` threads, by default one for each core this process may use."""
    paths = _kernels.vector_paths()
    path = os.environ.get(VECTOR_PATH_VARIABLE, "").strip().lower() or paths[0]
    if path not in paths:
        raise ValueError(
            f"{VECTOR_PATH_VARIABLE}={path} is not a path that this CPU runs; choose from {', '.join(paths)}"
        )
    return _kernels.Workers(0 if threads is None else checks.whole("threads", threads, 1, 1024), path)


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep numpy's linear algebra on one thread.

    With more threads it sums in another order, which changes a seed's result, and idle ones take cores from ours.
    """
    with threadpool_limits(1, "blas"):
        yield


def available_memory() -> int:
    """Bytes that can be allocated without swapping, within the limits of a container, a SLURM job or a shell."""
    limits = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info()
    limits += cgroups.room_left(used.rss)
    if sys.platform == "linux":
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return max(min(limits), 0)


def require_memory(needed: int, what: str, way_out: str, limit: int | None = None) -> None:
    """Refuse `what` if it needs more bytes than are available, or than `limit`. The error ends with `way_out`."""
    available = available_memory()
    most = available if limit is None else min(available, limit)
    if needed > most:
        there = f"{byte_size(most)} is {'available' if most == available else 'allowed'}"
        raise ValueError(f"{what} needs about {byte_size(needed)} of memory and {there}; {way_out}")
