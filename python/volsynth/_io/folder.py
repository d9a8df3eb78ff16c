"""A folder of pictures as the slices of a stack."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from volsynth._core.messages import dimensions, note, spelled
from volsynth._core.units import format_length
from .contents import Entry, Pick, find, load_entry
from .stored import Stored, check_claim
from .tidy import with_data_bar

_ENDINGS = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp", ".dm3", ".dm4", ".mrc", ".npy")
_NUMBER = re.compile(r"(\d+)")

SliceReader = Callable[[Path], Stored]


def pictures_in(folder: Path) -> list[Path]:
    """The folder's pictures in natural order, in which 2 comes before 10. Hidden files do not count."""
    files = (file for file in folder.iterdir() if file.suffix.lower() in _ENDINGS and not file.name.startswith("."))
    return sorted((file for file in files if not file.is_dir()), key=_natural_order)


def _natural_order(file: Path) -> tuple[list[int | str], str]:
    parts = _NUMBER.split(file.stem.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.name


def read(folder: Path, image: Pick, read_slice: SliceReader) -> Stored:
    """Stack the files whose names differ only in their numbers, which keeps out a preview or a second detector."""
    files = pictures_in(folder)
    if not files:
        raise ValueError("it is a folder with no TIFF, PNG, JPEG, BMP, MRC, dm3, dm4 or .npy slices, and no OME-Zarr")
    stacks: dict[str, list[Path]] = {}
    for file in files:
        stacks.setdefault(_NUMBER.sub("#", file.name.casefold()).replace(".tiff", ".tif"), []).append(file)
    is_one_stack = len(stacks) in (1, len(files))
    if image is not None and (is_one_stack or image in [file.name for file in files]):
        names = tuple(file.name for file in files)
        index = find("image", image, names)
        return replace(read_slice(files[index]), contents=names, picked=index)
    if is_one_stack:
        if len(stacks) > 1 and len(endings := sorted({file.suffix.lower() for file in files})) > 1:
            raise ValueError(f"it is a folder of {', '.join(endings)} files, not of one kind of slice; name a file")
        return _stack(files, read_slice)
    entries = [Entry(name, (len(some),), partial(_stack, some, read_slice)) for name, some in stacks.items()]
    described = tuple(f"{name}, {len(some)} file{'s' * (len(some) > 1)}" for name, some in stacks.items())
    return replace(load_entry(entries, image), contents=described)


def _stack(files: list[Path], read_slice: SliceReader) -> Stored:
    first = last = read_slice(files[0])
    if len(files) == 1:
        return first
    if len(first.size) != 2:
        raise ValueError(f"{files[0].name} is a stack itself, not a slice; name that file")
    check_claim((len(files), *first.size), first.data[0, 0].nbytes)
    data, mask = np.empty((len(files), *first.data.shape), first.data.dtype.newbyteorder("=")), None
    for place, file in enumerate(files):
        last = read_slice(file) if place else first
        sizes = first.pixel_size and last.pixel_size and (first.pixel_size, last.pixel_size)
        if _layout(last) != _layout(first) or (sizes and not np.allclose(*sizes, rtol=0.01, atol=0)):
            unlike = f"{files[0].name} is {_describe(first)} and {file.name} is {_describe(last)}"
            raise ValueError(f"its pictures do not make a stack: {unlike}; {spelled('image=', '--image')} picks one")
        data[place] = last.data
        if last.mask is not None:
            mask = np.ones((len(files), *first.size), bool) if mask is None else mask
            mask[place] = last.mask
    note(f"{files[0].parent}: a stack of {len(files)} slices, from {files[0].name} to {files[-1].name}")
    _note_gap(files)
    bars = {with_data_bar(one).data_bar for one in (first, last)}
    bar = bars.pop() if len(bars) == 1 else None
    return replace(first, data=data, mask=mask, data_bar=bar, record=None, contents=(), picked=None)


def _layout(stored: Stored) -> tuple[object, ...]:
    return stored.data.shape, stored.data.dtype.name, stored.colour


def _describe(stored: Stored) -> str:
    size = f" at {format_length(stored.pixel_size[1])} a pixel" if stored.pixel_size else ""
    return f"{dimensions(stored.data.shape)} {stored.data.dtype.name}{size}"


def _note_gap(files: list[Path]) -> None:
    """Warn of missing slices if one number in the file names counts them and its steps are uneven."""
    counters = [
        column for column in zip(*(_NUMBER.findall(f.stem) for f in files), strict=False) if len(set(column)) > 1
    ]
    if len(counters) == 1:
        steps = [int(after) - int(before) for before, after in itertools.pairwise(counters[0])]
        if max(steps) > min(steps):
            place = steps.index(max(steps))
            note(f"slices may be missing: {files[place].name} is followed by {files[place + 1].name}")
