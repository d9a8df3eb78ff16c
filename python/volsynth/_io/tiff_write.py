"""Writing TIFF as Fiji and OME readers want it."""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from volsynth._core.lazy import is_lazy, slabs
from volsynth._core.units import readable_unit
from .stored import Stored

DTYPES = ("uint8", "uint16", "int16", "int8", "int32", "uint32", "float32", "float64")
_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
# A classic TIFF ends at 4 GB, and its tags need some of that room.
CLASSIC_LIMIT = 2**32 - 2**26


def write(path: Path, stored: Stored, *, ome: bool = False) -> None:
    """Write an ImageJ TIFF if that can hold the data, and otherwise an OME-TIFF, which is a BigTIFF when large."""
    data, size = stored.data, stored.spacing[-1]
    big, rgb = data.nbytes > CLASSIC_LIMIT, stored.colour and data.shape[-1] in (3, 4)
    # tifffile writes a broken ImageJ file for a volume that is one voxel wide.
    ome = ome or big or stored.size[-1] == 1 or data.dtype.name not in (("uint8",) if rgb else _IMAGEJ_DTYPES)
    spatial = axes = ("TYX" if stored.pooled else "ZYX")[-len(stored.size) :]
    if rgb:
        axes += "S"
    elif stored.colour:
        data, axes = np.moveaxis(data, -1, -3), axes.replace("YX", "CYX")
    metadata: dict[str, Any] = {"axes": axes}
    options: dict[str, Any] = {"photometric": "rgb" if rgb else "minisblack", "shape": data.shape, "dtype": data.dtype}
    if stored.record:
        metadata["Description" if ome else "Info"] = stored.record
    if size:
        unit, factor = readable_unit(size)
        if ome:
            for axis in spatial.lstrip("T"):
                metadata |= {f"PhysicalSize{axis}": size / factor, f"PhysicalSize{axis}Unit": unit}
        else:
            metadata |= {"unit": unit.replace("µ", "u"), "spacing": size / factor}
            options["resolution"] = (factor / size, factor / size)
    page_shape = data.shape[-3 if rgb else -2 :]
    pages = (page for slab in slabs(data) for page in slab.reshape(-1, *page_shape)) if is_lazy(data) else data
    tifffile.imwrite(path, pages, imagej=not ome, ome=ome, bigtiff=big, metadata=metadata, **options)
