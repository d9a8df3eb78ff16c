"""The folder of a blockwise job: which job it holds, whether that can resume, and the step that completes the store.

Until that step everything lies in one inner folder, and no reader of Zarr finds a group or an array.
"""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from volsynth._core.messages import byte_size
from volsynth._io import ome_zarr
from volsynth._io.files import another_name, write_text
from .lock import LOCK_FILE, locked

Identity = Mapping[str, Any]


class Store:
    def __init__(self, path: Path) -> None:
        """Refuses a path that is not free or ours."""
        self.path = path
        self._work = path / ome_zarr.UNFINISHED
        self._job_file = self._work / "job.json"
        self._look()

    def _look(self) -> None:
        with self._explaining():
            if not self.path.parent.is_dir():
                raise ValueError(f"cannot write {self.path}: the folder {self.path.parent} does not exist")
            if (self.path.is_symlink() and not self.path.exists()) or (self.path.exists() and not self.path.is_dir()):
                raise ValueError(f"cannot write {self.path}: it is not a folder; choose another name")
            entry = ome_zarr.our_entry(self.path)
            self.finished: Identity | None = entry and entry["job"]
            entry = ome_zarr.read_entry(self._job_file) if self._job_file.exists() else None
            self.started: Identity | None = entry and entry["job"]
            others = {one.name for one in self.path.glob("*")} - {LOCK_FILE, ome_zarr.UNFINISHED}
            if others and not self.finished and (not self.started or ome_zarr.has_group(self.path)):
                raise ValueError(f"{self.path} holds files that volsynth did not make; choose another name")

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ValueError(f"cannot write {self.path}: {error.strerror or error}") from error

    def is_done(self, job: Identity, overwrite: bool) -> bool:
        """Whether the store holds this job's result already. Refuses one that holds another's."""
        if overwrite:
            return False
        for state, found in (("a finished", self.finished), ("an unfinished", self.started)):
            if found and (different := [name for name in {**found, **job} if found.get(name) != job.get(name)]):
                made = f"it is {state} store, and differs in {', '.join(different)}"
                raise ValueError(f"{self.path} exists: {made}; {another_name()} to start again")
            if found:
                return found is self.finished
        return False

    def require_space(self, needed: int) -> None:
        with self._explaining():
            free = shutil.disk_usage(self.path if self.path.exists() else self.path.parent).free
            free += sum(file.stat().st_size for file in self._work.glob("*/level*"))
        if needed > free:
            sizes = f"over {byte_size(needed)} of disk space while it is made, and {byte_size(free)} is free"
            raise ValueError(f"{self.path} needs {sizes}; free some, or choose another disk or a smaller size")

    @contextlib.contextmanager
    def claimed(self, job: Identity, overwrite: bool) -> Iterator[Path | None]:
        """The folder for the job's files, with what an earlier run left in it; None if there is nothing to do."""
        with contextlib.ExitStack() as held:
            with self._explaining():
                self.path.mkdir(exist_ok=True)
                held.enter_context(locked(self.path))
            self._look()
            if self.is_done(job, overwrite):
                if self.started in (None, job):
                    self._clear_work()
                yield None
                return
            # Named for the job, so that a worker which outlived an abandoned one cannot write into this one.
            folder = self._work / hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:16]
            with self._explaining():
                if self.started != job:
                    self._clear_work()
                    self._work.mkdir()
                    write_text(self._job_file, json.dumps({"format": ome_zarr.FORMAT, "job": job}), False)
                folder.mkdir(exist_ok=True)
                for leftover in folder.glob(".*.part"):
                    leftover.unlink(missing_ok=True)
            yield folder.resolve()

    def _clear_work(self) -> None:
        # The job file goes first, so that if the process is killed, what is left of the folder is ignored.
        self._job_file.unlink(missing_ok=True)
        if self._work.exists():
            shutil.rmtree(self._work)

    def finish(self, folder: Path, image: ome_zarr.Multiscale, job: Identity, record: Mapping[str, Any]) -> None:
        """Put the arrays in place, and then the metadata. After a kill at any point it can be called again."""
        names = [str(level) for level in range(len(image.shapes))]
        with self._explaining():
            # Written first, so that a full disk is met while a result that is being replaced is still whole.
            write_text(folder / "group", image.metadata(job, record), True)
            (self.path / ome_zarr.METADATA).unlink(missing_ok=True)
            for old in self.path.iterdir():
                is_level = old.name.isdigit() and (old / ome_zarr.METADATA).exists()
                if (folder / old.name).is_dir() or (is_level and old.name not in names):
                    old.rename(folder / f"replaced-{old.name}")
            for name in (name for name in names if (folder / name).is_dir()):
                for leftover in list((folder / name).rglob("*.partial")):
                    leftover.unlink()
                (folder / name).rename(self.path / name)
            (folder / "group").rename(self.path / ome_zarr.METADATA)
        self._clear_work()
