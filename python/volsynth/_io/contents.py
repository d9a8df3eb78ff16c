"""Files that hold several images or channels: listing them, and picking by number or name."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from volsynth._core.messages import dimensions
from volsynth._core.types import Array, Shape
from .stored import Stored

Pick = int | str | None
ChannelPick = int | str | Sequence[int | str] | None

_MOST_LISTED = 24


@dataclass(frozen=True)
class Entry:
    """One image or volume of a file, before its pixels are read."""

    name: str
    size: Shape
    load: Callable[[], Stored]
    preview: bool = False
    """Whether the file marks it as a reduced copy of another."""
    merit: tuple[int, ...] = ()
    """The tie-break between images of the same size: the one with the higher merit is the main image."""
    pixel_type: str = ""
    """A description such as "8-bit colour", which lets the user tell apart images that have no names."""

    def __str__(self) -> str:
        return " ".join(filter(None, (self.name, dimensions(self.size), self.pixel_type, "preview" * self.preview)))


def load_entry(entries: Sequence[Entry], wanted: Pick) -> Stored:
    """The image asked for, or else the main one: the first of the largest that is not a preview."""
    if len(entries) == 1:
        return entries[0].load()
    contents = tuple(map(str, entries))
    if wanted is None:
        ranks = [(not entry.preview, math.prod(entry.size), entry.merit) for entry in entries]
        index = ranks.index(max(ranks))
    else:
        index = find("image", wanted, [entry.name for entry in entries], contents)
    return replace(entries[index].load(), contents=contents, picked=index)


def find(kind: str, wanted: object, names: Sequence[str], shown: Sequence[str] | None = None) -> int:
    """The index in `names` of `wanted`, which is a number from 0 or a name in any case. An error lists `shown`."""
    text = str(wanted).strip().casefold() if isinstance(wanted, str | numbers.Integral) else ""
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    places = [place for place, name in enumerate(names) if text and name.casefold() == text]
    if len(places) != 1:
        problem = f"several {kind}s named" if places else f"no {kind}"
        raise ValueError(f"it has {problem} {wanted!r}; choose from {listing(shown or names)}")
    return places[0]


def listing(names: Sequence[str]) -> str:
    """List the numbers that the user may pick, each with its name if it has one."""
    if not any(names):
        return f"0 to {len(names) - 1}" if len(names) > 1 else "0"
    items = [f"{place} ({name})" if name else str(place) for place, name in enumerate(names)]
    return ", ".join(items if len(items) <= _MOST_LISTED else [*items[: _MOST_LISTED - 1], "...", items[-1]])


def pick_page(stored: Stored, wanted: Pick) -> Stored:
    """Pick one page of a file that holds a single stack."""
    is_stack = len(stored.size) == 3
    index = find("image", wanted, [""] * (stored.size[0] if is_stack else 1))
    if not is_stack:
        return stored
    mask = None if stored.mask is None else stored.mask[index]
    return replace(stored, data=stored.data[index].copy(), mask=mask, pooled=False, spacing=stored.spacing[-2:])


def pick_channels(stored: Stored, wanted: ChannelPick) -> Stored:
    """Pick one channel as a grey image, or several channels. A string may list several, as in "Fe,Ni"."""
    names = stored.channel_names
    if isinstance(wanted, str) and wanted not in names:
        wanted = wanted.split(",")
    several = list(wanted) if isinstance(wanted, list | tuple) and wanted else [wanted]
    places = [find("channel", one, names) for one in several]
    if not stored.colour:
        return stored
    if len(places) == 1:
        return replace(stored, data=stored.data[..., places[0]], colour=False, channels=())
    return replace(stored, data=stored.data[..., places], channels=tuple(names[place] for place in places))


def entries_by_axes(whole: Entry, axes: str) -> list[Entry]:
    """Make images or volumes of an array whose axes are named by letters, as in "TZCYX".

    `whole` has the array's full shape, and loads it as it is stored. C, S (a pixel's samples) and E (wavelength)
    become channels. Depth is Z, or else the last axis with no known meaning. Any other axis, such as time (T), indexes
    separate images: 2D ones are pooled in one entry, and each volume gets its own entry.
    """
    long = [place for place, length in enumerate(whole.size) if length > 1 and axes[place] not in "YX"]
    channels = [place for place in long if axes[place] in "CSE"]
    depth = [place for place in long if axes[place] == "Z"] or [place for place in long if axes[place] in "QI"][-1:]
    spatial = [*depth, axes.index("Y"), axes.index("X")]
    separate = [place for place in range(len(axes)) if place not in spatial + channels]
    count, channel_count = (math.prod(whole.size[place] for place in part) for part in (separate, channels))
    size = tuple(whole.size[place] for place in spatial)

    def load(index: int | None) -> Stored:
        stored = whole.load()

        def arranged(data: Array, last: Shape) -> Array:
            data = np.transpose(data, separate + spatial + channels).reshape(count, *size, *last)
            return data if index is None else data[index]

        data = arranged(stored.data, (channel_count,) if channels else ())
        spacing = stored.spacing if depth else stored.spacing[-2:]
        return replace(stored, data=data, colour=bool(channels), spacing=spacing, pooled=index is None)

    if count == 1:
        return [replace(whole, size=size, load=partial(load, 0))]
    if not depth:
        return [replace(whole, size=(count, *size), load=partial(load, None))]
    word = "time" if "T" in axes else "volume"
    return [
        replace(whole, name=f"{whole.name} {word} {index}".strip(), size=size, load=partial(load, index))
        for index in range(count)
    ]
