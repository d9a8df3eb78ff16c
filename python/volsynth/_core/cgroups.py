"""Memory limits that Linux sets through control groups, as containers and SLURM do.

Groups nest, and the limit of every group above a process binds it too. SLURM sets its limit on the job's group,
and runs the process some levels further down, in a group with no limit of its own.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")

# These tables are keyed by the file system's type: "cgroup2" for version 2 and "cgroup" for version 1.
_USUAL_MOUNT = {"cgroup2": "/sys/fs/cgroup", "cgroup": "/sys/fs/cgroup/memory"}
_LIMIT_FILE = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
# Cached files are not counted as used, because the kernel drops them to make room.
_USED = {"cgroup2": ("anon", "shmem"), "cgroup": ("total_rss", "total_shmem")}


def room_left(own_use: int) -> Iterator[int]:
    """The bytes that remain under each limit on this process, which itself uses `own_use` bytes."""
    for kind, folder in set(_enclosing_groups()):
        # A group with no limit has no such file, or the word "max" in it.
        with contextlib.suppress(OSError, ValueError):
            limit = int((folder / _LIMIT_FILE[kind]).read_text())
            figures = (line.partition(" ") for line in _lines(folder / "memory.stat"))
            yield limit - max(own_use, sum(int(value) for name, _, value in figures if name in _USED[kind]))


def _enclosing_groups() -> Iterator[tuple[str, Path]]:
    """The folders of this process's group and of all the groups above it."""
    own = {}
    for line in _lines(ROOT / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for kind, top, mount in _mounts():
        group_path = own.get(kind, PurePosixPath(top))
        below = group_path.relative_to(top).parts if group_path.is_relative_to(top) else ()
        for depth in range(len(below) + 1):
            yield kind, ROOT.joinpath(mount.lstrip("/"), *below[:depth])


def _mounts() -> Iterator[tuple[str, str, str]]:
    """Each mount's type, the group at its top, and its folder. A container sees only a branch of the tree."""
    for kind, folder in _USUAL_MOUNT.items():
        yield kind, "/", folder
    for line in _lines(ROOT / "proc/self/mountinfo"):
        place, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in _USUAL_MOUNT:
            top, folder = place.split()[3:5]
            yield kind, top, folder


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
