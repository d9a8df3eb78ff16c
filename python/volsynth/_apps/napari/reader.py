"""Files, samples and results, as the tuples from which napari makes layers."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from volsynth._core.image import Image
from volsynth._core.types import Array
from volsynth._core.units import readable_unit
from volsynth._exemplar.arrays import channels_of
from volsynth._grains.crystals import GrainMap
from volsynth._io import records
from volsynth._io.read import read_stored, to_image
from volsynth._io.samples import draw_sample

LayerData = tuple[Any, dict[str, Any], str]
# The key, in a layer's metadata, of the file that it was read from.
FILE = "volsynth_file"


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """napari passes a list to open several files as one stack, which is left to other readers."""
    return None if isinstance(path, list) else read_layers


def read_layers(source: str | os.PathLike[str]) -> list[LayerData]:
    path = Path(source)
    stored = read_stored(path)
    record = records.from_bytes(stored.record.encode(), str(path)) if stored.record else {}
    image = to_image(stored, path)
    data, options, kind = as_layer(image, path.stem, holds_labels(record) or isinstance(image, GrainMap))
    return [(data, options | {"metadata": {FILE: path.resolve()}}, kind)]


def holds_labels(record: dict[str, Any]) -> bool:
    return bool(record.get("segmented") or record.get("grains"))


def calibration(pixel_size: float | None, axes: int) -> dict[str, Any]:
    if pixel_size is None:
        return {}
    unit, metres = readable_unit(pixel_size)
    return {"scale": (pixel_size / metres,) * axes, "units": (unit,) * axes}


def as_layer(image: Image, name: str, labels: bool = False) -> LayerData:
    data, colour = image.data, image.channel_axis is not None
    # napari draws colours in 2D only. Otherwise each channel becomes a layer.
    rgb = colour and data.ndim == 3 and data.shape[-1] in (3, 4)
    options = {"name": name, **calibration(image.pixel_size, data.ndim - colour)}
    if labels and not colour and data.dtype.kind in "biu":
        return data, options | {"opacity": 1.0}, "labels"
    if labels and isinstance(data, np.ndarray):
        # A labels layer holds whole numbers, so colours and fractions are numbered in ascending order.
        numbers = sum((_ranks(channel) * 16**place for place, channel in enumerate(channels_of(image)[::-1])), 0)
        return _ranks(numbers).astype(np.uint8), options | {"opacity": 1.0}, "labels"
    if colour and not rgb:
        colours = {"colormap": ["red", "green", "blue"]} if data.shape[-1] == 3 else {}
        return data, options | {"channel_axis": -1, "rendering": "translucent", **colours}, "image"
    # The default projection of maxima would show a solid as a white box.
    return data, options | {"rgb": rgb, "rendering": "translucent"}, "image"


def _ranks(values: Any) -> Any:
    return np.searchsorted(np.unique(values), values)


def _sample(name: str) -> list[LayerData]:
    return [as_layer(draw_sample(name), name)]


fringes, rock, electrode, polycrystal = (
    partial(_sample, name) for name in ("fringes", "rock", "electrode", "polycrystal")
)


def as_points(positions: Array, name: str, metadata: dict[str, str]) -> LayerData:
    """A layer of atoms, from their (x, y, z) positions in ångström."""
    style = {"size": 0.12, "shading": "spherical", "border_width": 0, "units": ["nm"] * 3}
    return positions[:, ::-1] / 10, style | {"name": name, "metadata": metadata}, "points"
