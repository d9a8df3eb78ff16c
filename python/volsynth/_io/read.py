"""Opening any supported file as it is displayed."""

import importlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.colour import LUMINANCE
from .._base.messages import dimensions, note
from .._base.resample import resize
from .._base.types import Array
from .._base.units import as_pixel_size, format_length
from .._image import Image
from . import npy, ome_zarr, records
from .data_bar import find_data_bar
from .files import as_path, settings_path
from .stored import Stored, check_claim

# Content decides, not the name: files get renamed.
_SIGNATURES = {
    "tiff.read": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "pictures.read": (b"\x89PNG", b"\xff\xd8\xff", b"BM"),
    "npy.read": (b"\x93NUMPY",),
}
_SUFFIXES = {
    "mrc.read": (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
    "gatan.read": (".dm3", ".dm4"),
    "raw.read_mhd": (".mhd",),
    "raw.read_vti": (".vti",),
}
_MOST_SETTINGS_BYTES = 1 << 20


def read(path: str | os.PathLike[str], *, pixel_size: float | str | None = None) -> Image:
    """Open a micrograph or a stack: TIFF, PNG, JPEG, BMP, MRC, dm3, dm4, .npy, .mhd, .vti or OME-Zarr.

    A store's data stay on disk, as a Dask array: `evaluate` and `write` stream it, and `np.asarray` loads it.
    Palettes and inversions are applied, and grey stored as colour becomes grey. Pixels more than 1% from
    square are resampled to the finer spacing. A data bar is kept, and its place given in `.data_bar`.

    `pixel_size`, in metres or as text such as "0.35 A", replaces the file's calibration. A missing, damaged
    or oversized file raises ValueError.
    """
    size = as_pixel_size(pixel_size)
    return to_image(read_stored(path), path, size)


def to_image(stored: Stored, path: str | os.PathLike[str], size: float | None = None) -> Image:
    """With square pixels, unless their `size` is given."""
    data, data_bar = stored.data, stored.data_bar
    if size is None and stored.pixel_size:
        size = stored.pixel_size[1]
        spacing = [step or size for step in (None, *stored.spacing)[-len(stored.size) :]]
        if max(spacing) > 1.01 * min(spacing):
            size = min(spacing)
            shape = tuple(round(length * step / size) for length, step in zip(stored.size, spacing, strict=True))
            steps = " x ".join(map(format_length, spacing))
            try:
                check_claim(shape, 12)
            except ValueError:
                raise ValueError(
                    f"{path} is too large once its pixels of {steps} are made square; give a pixel size"
                ) from None
            note(f"pixels of {steps} are not square; resampled to {dimensions(shape)} at {format_length(size)}")
            data_bar = data_bar and data_bar * shape[-2] // stored.size[-2]
            data = resize(np.asarray(data), shape)
    return Image(data, size, -1 if stored.colour else None, data_bar)


def read_stored(source: str | os.PathLike[str]) -> Stored:
    """The file's picture at its stored resolution."""
    return _guarded(as_path(source), _read)


def _read(path: Path) -> Stored:
    stored = _reader(path)(path)
    return _tidy(_with_settings(path, stored)) if isinstance(stored.data, np.ndarray) else stored


def npy_array(path: Path) -> Array:
    """Just as it was saved, for data that are no picture."""
    return _guarded(path, npy.read).data


def _guarded(path: Path, reader: Callable[[Path], Stored]) -> Stored:
    try:
        return reader(path)
    except OSError as error:
        reason = error.strerror or f"it is truncated or damaged ({error})"
        culprit = f" ({error.filename})" if error.filename and Path(error.filename) != path else ""
        raise ValueError(f"cannot read {path}: {reason}{culprit}") from error
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    except Exception as error:  # Decoders meet damage with every kind of exception.
        raise ValueError(f"cannot read {path}: it is truncated or damaged ({type(error).__name__}: {error})") from error


def read_settings(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The settings in a TOML file, or those stored with a result."""
    path = as_path(source)
    try:
        _reader(path)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except ValueError:
        if not path.is_file() or path.stat().st_size > _MOST_SETTINGS_BYTES:
            raise ValueError(f"{path} is neither a TOML file nor a result of volsynth") from None
        return records.from_bytes(path.read_bytes(), str(path))
    if (text := read_stored(path).record) is None:
        raise ValueError(f"{path} holds no volsynth settings")
    return records.from_bytes(text.encode(), str(path))


def _reader(path: Path) -> Callable[[Path], Stored]:
    if ome_zarr.is_store(path):
        return ome_zarr.read
    if path.exists() and not path.is_file():
        raise ValueError("it is a folder or a device, not a file")
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise ValueError("it is empty")
    found = [name for name, signatures in _SIGNATURES.items() if head.startswith(signatures)]
    if head[208:212] == b"MAP ":
        found.insert(0, "mrc.read")
    found += [name for name, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes]
    if not found or (found[0] == "gatan.read" and head[:4] not in (b"\0\0\0\3", b"\0\0\0\4")):
        raise ValueError("it is not a TIFF, PNG, JPEG, BMP, MRC, dm3, dm4, .npy, .mhd or .vti file")
    module, function = found[0].split(".")
    reader: Callable[[Path], Stored] = getattr(importlib.import_module(f".{module}", __package__), function)
    return reader


def _with_settings(path: Path, stored: Stored) -> Stored:
    """The record, inside the file or beside it, supplies what the format cannot hold."""
    beside = settings_path(path)
    if isinstance(stored.record, str) and stored.record.startswith(records.HEADING):
        text, record = stored.record, records.from_bytes(stored.record.encode(), str(path))
    elif beside.is_file():
        text = records.to_text(record := records.from_bytes(beside.read_bytes(), str(beside)))
    else:
        return replace(stored, record=None)
    spacing = stored.spacing if stored.pixel_size else (as_pixel_size(record.get("pixel_size_m")),) * 3
    colour = record.get("colour", stored.colour) if stored.data.ndim == 3 else stored.colour
    return replace(stored, record=text, spacing=spacing, colour=colour)


def _tidy(stored: Stored) -> Stored:
    data, colour = stored.data, stored.colour
    if data.dtype.kind not in "buif":
        raise ValueError(f"it holds {data.dtype} values, not real numbers")
    while data.ndim - colour > 2 and len(data) == 1:
        data = data[0]
    if data.ndim - colour not in (2, 3):
        raise ValueError(f"it has shape {data.shape}, which is neither an image nor a volume")
    # A result is left as it was made: with all its channels, and however pale.
    if colour and stored.record is None and data.shape[-1] in (3, 4):
        data = data[..., :3]
        if _is_grey(data):
            data, colour = _luminance(data), False
    data = np.ascontiguousarray(data, data.dtype.newbyteorder("="))
    data_bar = stored.data_bar
    if data_bar is None and data.ndim - colour == 2 and stored.record is None:
        data_bar = find_data_bar(data[..., 1] if colour else data)
    return replace(stored, data=data, colour=colour, data_bar=data_bar)


def _is_grey(data: Array) -> bool:
    """Whether under 1% of the pixels, such as a scale mark, have more colour than JPEG's rounding gives."""
    pixels = data.reshape(-1, data.shape[-1])
    pixels = pixels[:: len(pixels) // 10**6 + 1].astype(np.float64)
    return bool(np.mean(np.ptp(pixels, axis=1) > np.ptp(pixels) / 120) < 0.01)


def _luminance(data: Array) -> Array:
    grey = data[..., 1].copy()
    tinted = (data[..., 0] != grey) | (data[..., 2] != grey)
    mixed = (data[tinted] * LUMINANCE).sum(-1)
    grey[tinted] = mixed if data.dtype.kind == "f" else np.rint(mixed)
    return grey
