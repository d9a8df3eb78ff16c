"""TIFF: as microscopes save it, and as Fiji and OME readers want it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._base.lazy import is_lazy, slabs
from .._base.types import Array
from .._base.units import in_metres, readable_unit
from .stored import Stored, check_claim, check_length

DTYPES = ("uint8", "uint16", "int16", "int8", "int32", "uint32", "float32", "float64")
_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
CLASSIC_LIMIT = 2**32 - 2**26

Spacing = tuple[float | None, ...]


def read(path: Path) -> Stored:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        first: Any = file.pages.first
        check_claim((first.imagelength, first.imagewidth), first.samplesperpixel * -(-first.bitspersample // 8))
        series: Any = file.series[0]
        page = series.keyframe
        size = [length for length, axis in zip(series.shape, series.axes, strict=True) if axis != "S"]
        check_claim(size, series.dtype.itemsize * page.samplesperpixel)
        for part in series.pages if series.dataoffset is None else ():
            ends = [start + count for start, count in zip(part.dataoffsets, part.databytecounts, strict=True)]
            check_length(max(ends), part.parent.filehandle.size)
        if series.dataoffset is not None:
            check_length(series.dataoffset + series.nbytes, file.filehandle.size)
        data, colour = _as_displayed(_arrange(series.asarray(), series.axes), page)
        ome = _ome_image(file)
        spacing = _spacing(file, page, ome)
        orientation = int(page.tags.valueof("Orientation", 1))
        if orientation >= 5 and len(spacing) >= 2:
            spacing = (*spacing[:-2], spacing[-1], spacing[-2])
        data = _turn(data, orientation)
        record = (file.imagej_metadata or {}).get("Info") or ome.get("Description")
        return Stored(data if colour else data[..., 0], colour, spacing, _fei_data_bar(file, page), record)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns the slices before the break."""
    damage, thread = [], threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        message = record.getMessage()
        if any(sign in message for sign in ("page offset", "corrupted", "failed to read", "missing", "first page")):
            damage.append(message.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if damage:
        raise ValueError(f"it is truncated or damaged ({damage[0]})")


def _arrange(data: Array, axes: str) -> Array:
    """The data as ([z,] y, x, sample)."""
    kept = [index for index, axis in enumerate(axes) if data.shape[index] > 1 or axis in "YX"]
    data, axes = data.reshape([data.shape[index] for index in kept]), "".join(axes[index] for index in kept)
    channels = "S" if "S" in axes else "C" if "C" in axes and data.shape[axes.index("C")] == 3 else None
    data = np.moveaxis(data, axes.index(channels), -1) if channels else data[..., None]
    if data.ndim > 4:
        raise ValueError(f"it has axes {axes}; save one channel or one time point as its own stack")
    return data


def _as_displayed(data: Array, page: Any) -> tuple[Array, bool]:
    kind = tifffile.PHOTOMETRIC(page.photometric).name
    if kind == "PALETTE":
        palette = page.colormap.T
        return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[data[..., 0].astype(np.uint16)], True
    if kind == "SEPARATED" and data.shape[-1] >= 4 and data.dtype.kind == "u":
        light = np.iinfo(data.dtype).max - data
        return np.rint(light[..., :3] * (light[..., 3:4] / np.iinfo(data.dtype).max)).astype(data.dtype), True
    if kind == "MINISWHITE":
        if data.dtype.kind == "u":
            data = (2**page.bitspersample - 1) - data
        else:
            data = data.max() + data.min() - data if data.dtype.kind == "f" else ~data
    elif kind not in ("MINISBLACK", "RGB") and not (kind == "YCBCR" and page.compression in (6, 7)):
        raise ValueError(f"its colour space, {kind}, is not supported; save it as grey or RGB")
    return (data[..., :4], True) if data.shape[-1] >= 3 else (data[..., :1], False)


def _turn(data: Array, orientation: int) -> Array:
    """Apply the Orientation tag to (..., y, x, sample) data."""
    if orientation >= 5:
        data = data.swapaxes(-3, -2)
    flipped = {2: (-2,), 3: (-3, -2), 4: (-3,), 6: (-2,), 7: (-3, -2), 8: (-3,)}
    return np.flip(data, flipped.get(orientation, ()))


def _ome_image(file: tifffile.TiffFile) -> dict[str, Any]:
    images = tifffile.xml2dict(file.ome_metadata).get("OME", {}).get("Image", {}) if file.ome_metadata else {}
    return dict(images[0] if isinstance(images, list) else images)


def _spacing(file: tifffile.TiffFile, page: Any, ome: dict[str, Any]) -> Spacing:
    """From the first kind of metadata that gives a length."""
    pixels = ome.get("Pixels", {})
    imagej, fei, sis, zeiss = (
        metadata or {} for metadata in (file.imagej_metadata, file.fei_metadata, file.sis_metadata, file.sem_metadata)
    )
    ratios = [page.tags.valueof(name, (0, 0)) for name in ("YResolution", "XResolution")]
    y, x = (units / count if count else 0 for count, units in ratios)
    unit = imagej.get("unit")
    tagged = {3: "cm", 4: "mm", 5: "um"}.get(int(page.tags.valueof("ResolutionUnit", 1)))
    candidates = [
        [in_metres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "ZYX"],
        [
            in_metres(imagej.get("spacing"), imagej.get("zunit", unit)),
            in_metres(y, imagej.get("yunit", unit)),
            in_metres(x, unit),
        ],
        [in_metres(fei.get("Scan", {}).get(name), "m") for name in ("PixelHeight", "PixelWidth")],
        [in_metres(sis.get(name), "m") if sis.get(name) != 1 else None for name in ("pixelsizey", "pixelsizex")],
        [_zeiss_pixel(zeiss, page.imagewidth)] * 2,
        # No printer or scanner has dots under a micrometre: a resolution that fine is a calibration.
        [size if (size := in_metres(length, tagged)) and size < 1e-6 else None for length in (y, x)],
    ]
    return next((tuple(spacing) for spacing in candidates if spacing[-1] and spacing[-2]), ())


def _zeiss_pixel(metadata: dict[str, Any], width: int) -> float | None:
    if len(entry := metadata.get("ap_image_pixel_size", ())) == 3:
        return in_metres(entry[1], entry[2])
    # The other entries are for a frame 1024 pixels wide, whatever was stored.
    numbers, entry = metadata.get("", ()), metadata.get("ap_pixel_size", ())
    size = in_metres(numbers[3], "m") if len(numbers) > 3 else in_metres(*entry[1:]) if len(entry) == 3 else None
    return size * 1024 / width if size else None


def _fei_data_bar(file: tifffile.TiffFile, page: Any) -> int | None:
    scanned = (file.fei_metadata or {}).get("Image", {})
    rows = scanned.get("ResolutionY")
    fits = isinstance(rows, int) and 0 < rows < page.imagelength and scanned.get("ResolutionX") == page.imagewidth
    return rows if fits else None


def write(path: Path, stored: Stored, *, ome: bool = False) -> None:
    """ImageJ's own flavour where it can hold the data; else OME, as BigTIFF when large."""
    data, size = stored.data, stored.spacing[-1]
    big = data.nbytes > CLASSIC_LIMIT
    ome = ome or big or data.dtype.name not in (("uint8",) if stored.colour else _IMAGEJ_DTYPES)
    axes = "ZYX"[-len(stored.size) :]
    metadata: dict[str, Any] = {"axes": axes + "S" * stored.colour}
    options: dict[str, Any] = {"photometric": "rgb" if stored.colour else "minisblack"}
    if stored.record:
        metadata["Description" if ome else "Info"] = stored.record
    if size:
        unit, factor = readable_unit(size)
        if ome:
            for axis in axes:
                metadata |= {f"PhysicalSize{axis}": size / factor, f"PhysicalSize{axis}Unit": unit}
        else:
            metadata |= {"unit": unit.replace("µ", "u"), "spacing": size / factor}
            options["resolution"] = (factor / size, factor / size)
    pages = (page for slab in slabs(data) for page in slab) if is_lazy(data) else data
    options |= {"shape": data.shape, "dtype": data.dtype}
    tifffile.imwrite(path, pages, imagej=not ome, ome=ome, bigtiff=big, metadata=metadata, **options)
