"""Gatan DigitalMicrograph files, through ncempy. That package is GPL, so it is an extra."""

import warnings
from pathlib import Path

import numpy as np

from .._base.extras import extra
from .._base.units import in_metres
from .stored import Stored, check_claim, check_length


def read(path: Path) -> Stored:
    with extra("gatan", "a Gatan file"):
        from ncempy.io import dm
    with path.open("rb") as raw:
        head = raw.read(12)
    check_length(int.from_bytes(head[4:8] if head[3] == 3 else head[4:], "big"), path.stat().st_size)
    with warnings.catch_warnings():
        # ncempy counts tags in bytes that overflow harmlessly.
        warnings.simplefilter("ignore")
        with dm.fileDM(path, on_memory=False) as file:
            for size in zip(file.zSize2, file.zSize, file.ySize, file.xSize, strict=False):
                check_claim(size, 4)
            dataset = file.getDataset(0)
    spacing = tuple(map(in_metres, dataset["pixelSize"], dataset["pixelUnit"]))
    return Stored(np.array(dataset["data"]), spacing=spacing)
