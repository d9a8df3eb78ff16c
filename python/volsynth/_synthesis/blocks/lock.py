"""Keeping a second job out of a store, without letting a killed job lock it for ever."""

import contextlib
import errno
import platform
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from volsynth._core.messages import note

LOCK_FILE = ".volsynth.lock"
# What Lustre, NFS and other cluster file systems answer when they are mounted without locks.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


def locked(store: Path) -> contextlib.AbstractContextManager[None]:
    """Hold the store's folder for this process. Raises ValueError if another job holds it."""
    file = store / LOCK_FILE
    return _system_lock(file) if _has_locks(file) else _signed(file)


def _in_use(file: Path) -> ValueError:
    return ValueError(f"another volsynth is working on {file.parent}; wait for it, or stop it")


def _has_locks(file: Path) -> bool:
    """Try a lock before filelock does: where locks fail, it falls back on a marker file that outlives a kill."""
    if sys.platform != "win32":
        import fcntl

        with file.open("a+b") as opened:
            try:
                fcntl.flock(opened.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.flock(opened.fileno(), fcntl.LOCK_UN)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True


@contextlib.contextmanager
def _system_lock(file: Path) -> Iterator[None]:
    """The operating system releases this lock when the process ends, however it ends."""
    import filelock

    lock = filelock.FileLock(file, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(file) from None
    try:
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            file.unlink()


@contextlib.contextmanager
def _signed(file: Path) -> Iterator[None]:
    """Write this process's name in the file. Only a process on the same machine can tell that it is still alive."""
    if _is_running(file.read_text("utf-8", errors="replace")):
        raise _in_use(file)
    note(f"{file.parent} is on a file system without locks; do not run it from two machines at once")
    file.write_text(_signature(psutil.Process()), "utf-8")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            file.unlink()


def _is_running(signature: str) -> bool:
    try:
        holder = psutil.Process(int(signature.partition(" ")[0]))
        return signature == _signature(holder) and holder.status() != psutil.STATUS_ZOMBIE
    except (ValueError, psutil.Error):
        return False


def _signature(process: psutil.Process) -> str:
    """The start time tells a process from a later one that was given the same number."""
    return f"{process.pid} {process.create_time():.0f} {platform.node()}"
