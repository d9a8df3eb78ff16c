"""MRC 2014, whose voxel size is in ångströms."""

import math
import warnings
from pathlib import Path

import mrcfile
import numpy as np

from .._units import in_metres
from .stored import Stored, check_claim, check_length

DTYPES = ("int16", "uint16", "int8", "float32")


def read(path: Path) -> Stored:
    with warnings.catch_warnings():
        # Instruments often leave out the format's stamps; the sizes are checked here instead.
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
    # Sections, rows and columns may run along any of the cell's axes.
    stored_axes = [3 - int(axis) for axis in (header.maps, header.mapr, header.mapc)]
    if sorted(stored_axes) == [0, 1, 2]:
        data = data.transpose(np.argsort(stored_axes))
    return Stored(data, spacing=tuple(spacing))


def write(path: Path, stored: Stored) -> None:
    with mrcfile.new(path, stored.data) as file:
        file.voxel_size = (stored.spacing[-1] or 0) * 1e10
        # The default label holds the time, and would make equal volumes differ.
        file.header.label[0] = b"volsynth"
