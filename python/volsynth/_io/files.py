"""Output files that appear whole or not at all."""

import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from volsynth._core.messages import argument


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise ValueError(f"{path!r:.60} is not a file name")
    return Path(path).expanduser()


def as_page_path(path: str | os.PathLike[str]) -> Path:
    if (page := as_path(path)).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"the report {page} is a web page, so its name must end in .html")
    return page


def settings_path(path: Path) -> Path:
    """The file beside `path` that holds its settings, for a format that has no room for them."""
    return path.with_name(path.name + ".toml")


def _temporary(path: Path) -> Path:
    return path.with_name(f".volsynth-{secrets.token_hex(6)}.part")


def another_name() -> str:
    return f"choose another name, or pass {argument('overwrite', True)}"


def _exists(path: Path) -> ValueError:
    return ValueError(f"{path} exists; {another_name()}")


def check_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Raise any error that writing these files would raise, so that a job fails before its work and not after."""
    for path in paths:
        try:
            if not path.parent.is_dir():
                raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
            if path.exists() and not path.is_file():
                raise ValueError(f"cannot write {path}: it is a folder or a device")
            if os.path.lexists(path) and not overwrite:
                raise _exists(path)
            probe = _temporary(path)
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from error


def sync(path: Path) -> None:
    """Force a file onto the disk, so that a power cut cannot lose it once it counts as written."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def write_files(writers: Mapping[Path, Callable[[Path], object]], overwrite: bool) -> None:
    """Write every file under a temporary name, then rename them in order."""
    check_writable(writers, overwrite)
    parts = {path: _temporary(path) for path in writers}
    try:
        for path, writer in writers.items():
            writer(parts[path])
            sync(parts[path])
        check_writable(writers, overwrite)
        for path, part in parts.items():
            _publish(part, path, overwrite)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or f'the disk may be full ({error})'}") from error
    finally:
        for part in parts.values():
            part.unlink(missing_ok=True)


def _publish(part: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            # Unlike a rename, a link fails if another process has taken the name meanwhile.
            return path.hardlink_to(part)
        except FileExistsError:
            raise _exists(path) from None
        except (OSError, NotImplementedError):
            pass  # The file system has no links.
    part.replace(path)


def write_text(path: Path, text: str, overwrite: bool) -> None:
    write_files({path: lambda part: part.write_text(text, encoding="utf-8", errors="replace")}, overwrite)
