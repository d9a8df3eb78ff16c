"""MRC 2014, whose voxel size is in ångströms."""

import math
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from volsynth._core.lazy import slabs
from volsynth._core.units import in_metres
from .contents import Pick
from .stored import Stored, check_claim, check_length, write_voxels

DTYPES = ("int16", "uint16", "int8", "float32")
_IMOD_STAMP = 1146047817
# By custom these endings mark a movie or a tilt series, whose sections are separate pictures.
_PICTURE_SERIES = (".mrcs", ".st", ".ali")


def read(path: Path, image: Pick) -> Stored:
    with warnings.catch_warnings():
        # Instruments often leave out the map ID and machine stamp, so the header's sizes are checked here instead.
        warnings.simplefilter("ignore")
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
            size = [int(header.nz), int(header.ny), int(header.nx)]
            itemsize = mrcfile.utils.data_dtype_from_header(header).itemsize
            check_claim(size, itemsize)
            check_length(1024 + int(header.nsymbt) + math.prod(size) * itemsize, path.stat().st_size)
        with mrcfile.open(path, permissive=True) as file:
            data = np.array(file.data).reshape(size)
            spacing = [in_metres(file.voxel_size[axis], "A") for axis in "zyx"]
    if data.dtype == np.int8 and _has_unsigned_bytes(header):
        data = data.view(np.uint8)
    # Sections, rows and columns may run along any of the cell's axes.
    stored_axes = [3 - int(axis) for axis in (header.maps, header.mapr, header.mapc)]
    if sorted(stored_axes) == [0, 1, 2]:
        data = data.transpose(np.argsort(stored_axes))
    return Stored(data, spacing=tuple(spacing), pooled=len(data) > 1 and path.suffix.lower() in _PICTURE_SERIES)


def _has_unsigned_bytes(header: Any) -> bool:
    """Whether 8-bit values run from 0 to 255, although the standard has them signed.

    IMOD writes unsigned bytes unless it sets a flag. For other programs, the evidence is a header maximum above 127.
    """
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, offset=152)
    return bool(not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and header.dmax > 127)


def write(path: Path, stored: Stored) -> None:
    """Let mrcfile make the header, and write the voxels here, a slab at a time.

    mrcfile would need them all in memory, or else a memory map, which crashes the process when the disk is full.
    """
    data = stored.data
    with mrcfile.new(path, np.zeros((1,) * data.ndim, data.dtype.newbyteorder("<"))) as file:
        header = file.header.copy()
    for axis, length in zip("zyx", (1, *data.shape)[-3:], strict=True):
        header[f"n{axis}"] = header[f"m{axis}"] = length
        header.cella[axis] = (stored.spacing[-1] or 0) * 1e10 * length
    # The default label holds the time, and would make equal volumes differ.
    header.label[0] = b"volsynth"
    figures = []
    with path.open("wb") as output:
        output.seek(header.nbytes)
        for slab in slabs(data):
            write_voxels(output, slab)
            figures += [(part.min(), part.max(), part.mean(dtype=float), part.var(dtype=float)) for part in slab]
        low, high, means, variances = np.array(figures, np.float64).T
        header.dmin, header.dmax, header.dmean = low.min(), high.max(), means.mean()
        header.rms = np.sqrt(variances.mean() + means.var())
        output.seek(0)
        output.write(header.tobytes())
