"""OME-Zarr: version 0.5 as blockwise jobs write it, and 0.4 or 0.5 from any program, read without loading it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import extra
from .._base.types import Array, Box, Shape
from .._base.units import in_metres, readable_unit
from .._kernels import __version__
from . import records
from .stored import Stored

FORMAT = 1
METADATA, UNFINISHED = "zarr.json", "volsynth-unfinished"
DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")
_UNITS = {"m": "meter", "mm": "millimeter", "µm": "micrometer", "nm": "nanometer"}
_COARSEST = 32


def read_entry(file: Path) -> dict[str, Any]:
    """What volsynth says of an unfinished job."""
    try:
        return _checked(json.loads(file.read_bytes()), file)
    except json.JSONDecodeError:
        raise ValueError(f"{file} is damaged; delete the folder {file.parent} to start again") from None


def our_entry(path: Path) -> dict[str, Any] | None:
    """What volsynth says of a finished store; None if there is none, or it is another program's."""
    try:
        entry = json.loads((path / METADATA).read_bytes())["attributes"]["volsynth"]
    except (FileNotFoundError, IsADirectoryError, LookupError, TypeError, ValueError):
        return None
    return _checked(entry, path)


def _checked(entry: Any, source: Path) -> dict[str, Any]:
    if (found := entry.get("format") if isinstance(entry, dict) else None) != FORMAT:
        raise ValueError(f"{source} has store format {found!r}, and this volsynth reads {FORMAT}; upgrade volsynth")
    if not isinstance(entry.get("job"), dict) or not isinstance(entry["job"].get("seed"), int):
        raise ValueError(f"{source} is damaged: it does not say how it was made")
    return dict(entry)


def has_group(path: Path) -> bool:
    return (path / METADATA).is_file() or (path / ".zgroup").is_file()


def is_store(path: Path) -> bool:
    return path.is_dir() and (has_group(path) or (path / UNFINISHED).is_dir())


def read(path: Path) -> Stored:
    """The finest level, as a Dask array."""
    with extra("cluster", "a Zarr store"):
        import dask.array
        import zarr

    if not has_group(path):
        raise ValueError("it is unfinished; the command that began it goes on from its finished blocks")
    ours, group = our_entry(path), zarr.open_group(path, mode="r")
    attributes: Any = group.attrs.asdict()
    if not (images := attributes.get("ome", attributes).get("multiscales")) or "axes" not in images[0]:
        raise ValueError("it is a Zarr group, but no OME-Zarr image of version 0.4 or 0.5")
    axes, finest = images[0]["axes"], images[0]["datasets"][0]
    array: Any = group[finest["path"]]
    # Zarr reads a missing chunk as zeros. We write every one.
    if ours and (missing := array.nchunks - array.nchunks_initialized):
        raise ValueError(f"{missing} of its {array.nchunks} chunks are missing; copy the whole folder")
    data = dask.array.from_array(_Guarded(array, path), array.chunks, name=False, meta=np.empty(0, array.dtype))
    transforms = [*finest["coordinateTransformations"], *images[0].get("coordinateTransformations", ())]
    scale = np.prod([one["scale"] for one in transforms if one["type"] == "scale"], axis=0)
    spatial = [place for place, axis in enumerate(axes) if axis.get("type") == "space"]
    others = [place for place in range(len(axes)) if place not in spatial and data.shape[place] > 1]
    if len(others) > 1 or any(axes[place].get("type") != "channel" for place in others):
        raise ValueError(f"it has axes {', '.join(axis['name'] for axis in axes)}; save one time point as a store")
    data = data[tuple(slice(None) if place in spatial + others else 0 for place in range(len(axes)))]
    data = np.moveaxis(data, sorted(spatial + others).index(others[0]), -1) if others else data
    spacing = tuple(in_metres(scale[place], axes[place].get("unit")) for place in spatial)
    return Stored(data, bool(others), spacing, record=records.to_text(ours["record"]) if ours else None)


class _Guarded:
    """Damage shows only when a chunk is read, long after the store was opened."""

    def __init__(self, array: Any, path: Path) -> None:
        self._array, self._path = array, path
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, index: Any) -> Any:
        try:
            return self._array[index]
        except (OSError, RuntimeError, ValueError) as error:
            raise ValueError(f"cannot read {self._path}: a chunk is damaged ({error})") from error


@dataclass(frozen=True)
class Multiscale:
    """An image or a volume with levels of half the size, each in an array named by its number."""

    shape: Shape
    dtype: np.dtype[Any]
    colours: int | None
    pixel_size: float | None
    averaged: bool
    """Whether a coarser voxel is the mean of those that it covers, or the first of them."""

    @property
    def shapes(self) -> list[Shape]:
        shapes = [self.shape]
        while len(shapes) < 2 or max(shapes[-1]) > _COARSEST:
            shapes.append(tuple((length + 1) // 2 for length in shapes[-1]))
        return shapes

    @property
    def chunk(self) -> int:
        return 128 if len(self.shape) == 3 else 1024

    def _axes(self, channel: Any, spatial: Any) -> tuple[Any, ...]:
        return (channel, *spatial) if self.colours else tuple(spatial)

    def create_arrays(self, folder: Path) -> None:
        import zarr
        from zarr.codecs import ZstdCodec

        for level, shape in enumerate(self.shapes):
            zarr.create_array(
                folder / str(level),
                shape=self._axes(self.colours, shape),
                chunks=self._axes(1, (min(self.chunk, length) for length in shape)),
                dtype=self.dtype,
                compressors=ZstdCodec(level=1, checksum=True),
                dimension_names=self._axes("c", "zyx"[-len(shape) :]),
                zarr_format=3,
                overwrite=True,
            )
            _sync(folder / str(level) / METADATA)

    def _array(self, folder: Path, level: int) -> Any:
        import zarr

        return zarr.open_array(folder / str(level), mode="r+").with_config({"write_empty_chunks": True})

    def read(self, folder: Path, level: int, channel: int, box: Box) -> Array:
        index = self._axes(channel, (slice(span.start, span.stop) for span in box))
        return np.asarray(_Guarded(self._array(folder, level), folder / str(level))[index])

    def write_chunk(self, folder: Path, level: int, channel: int, box: Box, values: Array) -> None:
        self._array(folder, level)[self._axes(channel, (slice(span.start, span.stop) for span in box))] = values
        _sync(folder.joinpath(str(level), "c", *map(str, self._axes(channel, (s.start // self.chunk for s in box)))))

    def metadata(self, job: Mapping[str, Any], record: Mapping[str, Any]) -> str:
        """The group's file, which is what makes the arrays an image."""
        unit, factor = readable_unit(self.pixel_size or 1)
        step, count = (self.pixel_size or 1) / factor, len(self.shape)
        units = {"unit": _UNITS[unit]} if self.pixel_size else {}
        axes = ({"name": axis, "type": "space", **units} for axis in "zyx"[-count:])
        datasets = [
            {
                "path": str(level),
                "coordinateTransformations": [
                    {"type": "scale", "scale": self._axes(1.0, [step * 2**level] * count)},
                    {
                        "type": "translation",
                        "translation": self._axes(0.0, [step * (2**level - 1) / 2 * self.averaged] * count),
                    },
                ],
            }
            for level in range(len(self.shapes))
        ]
        image = {
            "name": "volsynth",
            "axes": self._axes({"name": "c", "type": "channel"}, axes),
            "datasets": datasets,
            "type": "mean" if self.averaged else "nearest",
            "metadata": {"method": "volsynth", "version": __version__},
        }
        attributes = {
            "ome": {"version": "0.5", "multiscales": [image]},
            "volsynth": {"format": FORMAT, "job": job, "record": record},
        }
        return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=1)


def _sync(path: Path) -> None:
    """Onto the disk before it is marked as done."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
