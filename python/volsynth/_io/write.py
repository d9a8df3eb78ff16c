"""Saving an image or a volume with its voxel size and settings."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole
from .._base.lazy import as_array, loaded
from .._base.messages import unknown
from .._base.types import Array
from .._base.units import as_pixel_size
from .._image import Image
from . import mrc, npy, pictures, raw, records, tiff
from .files import as_path, check_writable, settings_path, write_files
from .stored import Stored, convert, storable_dtype


@dataclass(frozen=True)
class _Format:
    name: str
    write: Callable[[Path, Stored], None]
    dtypes: tuple[str, ...] = ()
    """Empty if it holds any."""
    holds_record: bool = False
    holds_spacing: bool = True
    holds_volumes: bool = True
    channels: tuple[int, ...] = tuple(range(1, 9))


_TIFF = _Format("TIFF", tiff.write, tiff.DTYPES, holds_record=True, channels=(1, 3, 4))
_OME = _Format("TIFF", partial(tiff.write, ome=True), tiff.DTYPES, holds_record=True, channels=(1, 3, 4))
_META = _Format("MetaImage", raw.write_raw, raw.DTYPES)
_FORMATS = {
    ".ome.tif": _OME,
    ".ome.tiff": _OME,
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".png": _Format("PNG", pictures.write, pictures.DTYPES, True, False, holds_volumes=False, channels=(1, 3, 4)),
    ".npy": _Format("NumPy", npy.write, holds_spacing=False),
    ".mrc": _Format("MRC", mrc.write, mrc.DTYPES, channels=(1,)),
    ".vti": _Format("VTK", raw.write_vti, raw.DTYPES),
    ".mhd": _META,
    ".raw": _META,
}
_ENDINGS = (*_FORMATS, ".zarr")


def write(
    path: str | os.PathLike[str],
    data: ArrayLike | Image,
    *,
    pixel_size: float | str | None = None,
    channel_axis: int | Literal["auto"] | None = "auto",
    record: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Save an image or a volume. The file appears whole or not at all.

    Parameters
    ----------
    data
        A Dask array, such as `read` gives for a Zarr store, is written a slab at a time.
    path
        Its ending picks the format: .tif (ImageJ), .ome.tif, .png, .npy, .mrc, .vti, or .mhd with .raw.
    pixel_size
        In metres, or as text such as "0.35 A". By default an `Image`'s own.
    channel_axis
        The axis of colour channels, or None for grey. "auto" takes a last axis of length 3 or 4 for colour.
    record
        Settings to store with the result, from `Synthesizer.record`.
    overwrite
        Without it an existing file raises ValueError.
    """
    target = as_path(path)
    if isinstance(data, Image):
        pixel_size = data.pixel_size if pixel_size is None else pixel_size
        channel_axis = data.channel_axis if channel_axis == "auto" else channel_axis
    size = as_pixel_size(pixel_size)
    array, colour = _channels_last(as_array(data), channel_axis)
    form = _checked_format(target, array, array.ndim - colour, colour)
    array = loaded(array, "image") if array.ndim - colour == 2 else array
    array = convert(array, form.dtypes, form.name) if form.dtypes else array

    text = None
    if record is not None or (size and not form.holds_spacing):
        text = records.to_text({**(record or {}), "pixel_size_m": size, "colour": colour})
    stored = Stored(array, colour, (size,), record=text)
    files = _files(target, form)
    writers: dict[Path, Callable[[Path], object]] = {files[0]: lambda part: form.write(part, stored)}
    if form is _META:
        writers[files[1]] = lambda part: raw.write_mhd(part, stored, data_file=files[0].name)
    # Settings left from an overwritten file must not pass for this one's.
    if not form.holds_record and (text or files[-1].exists()):
        writers[files[-1]] = lambda part: part.write_text(text or records.to_text({}))
    write_files(writers, overwrite)


def check_output(path: Path, sample: Array, dimensions: int, colour: bool, overwrite: bool) -> list[Path]:
    """Raise now what `write` would, for a result with the values of `sample`. Returns the files it makes."""
    files = _files(path, _checked_format(path, sample, dimensions, colour))
    check_writable(files, overwrite)
    return files


def split_suffix(path: Path) -> tuple[str, str]:
    """The stem and the format's ending, which may be double."""
    for suffix in _ENDINGS:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], path.name[-len(suffix) :]
    raise unknown("output format", path.suffix or path.name, _ENDINGS)


def _files(path: Path, form: _Format) -> list[Path]:
    files = [path]
    if form is _META:
        files = [path if path.suffix.lower() == suffix else path.with_suffix(suffix) for suffix in (".raw", ".mhd")]
    return files if form.holds_record else [*files, settings_path(files[-1])]


def _checked_format(path: Path, sample: Array, dimensions: int, colour: bool) -> _Format:
    if not (form := _FORMATS.get(split_suffix(path)[1].lower())):
        raise ValueError("a .zarr store is made by synthesis alone (synthesize_zarr in Python); choose another format")
    if dimensions == 3 and not form.holds_volumes:
        raise ValueError(f"{form.name} holds one 2D image, not a volume; write .tif")
    if colour and sample.shape[-1] not in form.channels:
        raise ValueError(f"{form.name} cannot hold {sample.shape[-1]} colour channels; write .npy, .vti or RGB .tif")
    if form.dtypes:
        storable_dtype(sample, form.dtypes, form.name)
    return form


def _channels_last(array: Array, channel_axis: int | str | None) -> tuple[Array, bool]:
    if channel_axis == "auto":
        channel_axis = -1 if array.ndim == 4 or (array.ndim == 3 and array.shape[-1] in (3, 4)) else None
    colour = channel_axis is not None
    if array.dtype.kind not in "buif" or array.size == 0 or array.ndim - colour not in (2, 3):
        raise ValueError(
            f"cannot write {array.dtype} values of shape {array.shape}; give an image or a volume of numbers"
        )
    if colour:
        array = np.moveaxis(array, whole("channel_axis", channel_axis, -array.ndim, array.ndim - 1), -1)
    return (array[..., 0], False) if colour and array.shape[-1] == 1 else (array, colour)
