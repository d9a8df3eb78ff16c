"""Gatan DigitalMicrograph files, read by ncempy. That package is GPL, so it is an optional dependency."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from volsynth._core.extras import extra
from volsynth._core.units import in_metres
from .contents import Entry, Pick, load_entry
from .stored import Stored, check_claim, check_length, unsupported

_TIME_UNITS = ("s", "ms", "µs", "min", "frame", "frames")


def read(path: Path, image: Pick) -> Stored:
    with extra("gatan", "a Gatan file"):
        from ncempy.io import dm
    with path.open("rb") as raw:
        head = raw.read(12)
    # The header gives the file's length, in four bytes for dm3 and in eight for dm4.
    check_length(int.from_bytes(head[4:8] if head[3] == 3 else head[4:], "big"), path.stat().st_size)
    with warnings.catch_warnings():
        # ncempy counts tags in 8-bit integers, whose overflow raises a warning but does no harm.
        warnings.simplefilter("ignore")
        with dm.fileDM(path, on_memory=False) as file:
            sizes = list(zip(file.zSize2, file.zSize, file.ySize, file.xSize, strict=False))
            if not sizes:
                raise unsupported("a Gatan file with no image")
            # In a file of several objects, ncempy takes the first for the thumbnail and numbers the others from 0.
            first = int(len(sizes) > 1)
            entries = [
                Entry(
                    str(file.allTags.get(f".ImageList.{first + index + 1}.Name", "")),
                    tuple(int(length) for length in size if length > 1),
                    partial(_load, file, index, size),
                )
                for index, size in enumerate(sizes[first:])
            ]
            return load_entry(entries, image)


def _load(file: Any, index: int, size: tuple[int, ...]) -> Stored:
    check_claim(size, 4)
    dataset = file.getDataset(index)
    data, units = np.array(dataset["data"]), list(dataset["pixelUnit"])
    spacing = tuple(map(in_metres, dataset["pixelSize"], units))
    if data.ndim == 3 and units[0] in ("eV", "keV"):
        return Stored(np.moveaxis(data, 0, -1), True, spacing[1:], channels=("",) * len(data))
    return Stored(data, spacing=spacing, pooled=data.ndim == 3 and units[0] in _TIME_UNITS)
