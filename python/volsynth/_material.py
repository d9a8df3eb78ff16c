"""What is to be imitated: the user's exemplar, checked against a method and put in working values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._base.checks import choice, flag
from ._base.messages import note
from ._base.types import Array, Shape
from ._exemplar.arrays import as_image, as_picture, channels_first
from ._exemplar.phases import Phases, find_phases
from ._exemplar.symmetry import SYMMETRIES
from ._exemplar.tones import Tones
from ._exemplar.views import arrange
from ._fields.problem import Problem
from ._image import Image
from ._methods.parametric.method import Parametric
from ._methods.parametric.statistics import Statistics
from ._methods.settings import Method


@dataclass(frozen=True)
class Material:
    problem: Problem
    tones: Tones
    phases: Phases | None
    pictures: Mapping[str, Array]
    """By plane, (channel, row, column) in the exemplar's own values."""
    sample: Image
    """Has the result's dtype, channels and pixel size."""
    exemplar: Image | dict[str, Image] | None


def require(method: Method, ability: str, needed: bool) -> None:
    if needed and ability not in method._takes:
        other = "parametric" if ability == "saved statistics" else "optimize"
        raise ValueError(f"method {method.name} does not take {ability}; use method {other}")


def from_images(
    exemplar: Any,
    shape: Shape,
    dimensions: int,
    method: Method,
    *,
    symmetry: str,
    segmented: bool | None,
    fractions: Any,
    straighten: bool,
    channel_axis: int | None,
) -> Material:
    if not isinstance(exemplar, Mapping):
        image = as_image(exemplar, channel_axis, "exemplar")
        if image.data_bar is None and as_picture(image, None, solid=True).ndim == 4:
            return _from_solid(image, shape, dimensions, method, symmetry, segmented, fractions)
    views = arrange(exemplar, dimensions, symmetry, channel_axis, flag("straighten", straighten))
    distinct = {id(image): channels_first(image, None, "exemplar") for image in views.images.values()}
    pictures = {plane: distinct[id(image)] for plane, image in views.images.items()}
    require(method, "several views", len(distinct) > 1)
    require(method, "colour", views.main.channel_axis is not None)
    phases = _phases(list(distinct.values()), method, segmented, fractions)
    tones = Tones(list(distinct.values()))
    problem = Problem(pictures, shape, views.symmetry, luminance=tones.luminance()).with_pictures(
        (phases or tones).encode
    )
    return Material(
        problem, tones, phases, pictures, views.main, dict(views.images) if len(distinct) > 1 else views.main
    )


def _from_solid(
    image: Image, shape: Shape, dimensions: int, method: Method, symmetry: str, segmented: bool | None, fractions: Any
) -> Material:
    require(method, "a 3D exemplar", True)
    require(method, "colour", image.channel_axis is not None)
    if dimensions != 3 or choice("symmetry", symmetry, SYMMETRIES) != "auto":
        raise ValueError("a 3D exemplar gives a 3D result and needs no symmetry; otherwise pass one section of it")
    solid = channels_first(image, None, "exemplar")
    if method._takes_solids_whole:
        top, left, front = (max(length - 128, 0) // 2 for length in solid.shape[1:])
        pictures = {"solid": solid[:, top : top + 128, left : left + 128, front : front + 128].transpose(0, 2, 3, 1)}
    else:
        stacks = {"xz": solid.swapaxes(1, 2), "yz": solid.transpose(0, 3, 1, 2), "xy": solid}
        pictures = {}
        for plane, stack in stacks.items():
            count = min(max((1 << 16) // stack[0, 0].size, 4), stack.shape[1])
            pictures[plane] = stack[:, ((np.arange(count) + 0.5) * stack.shape[1] / count).astype(int)]
    distinct = [
        as_picture(np.moveaxis(picture, 0, -1).reshape(-1, picture.shape[-1], len(picture)), -1)
        for picture in pictures.values()
    ]
    phases, tones = _phases(list(pictures.values()), method, segmented, fractions), Tones(distinct)
    problem = Problem(pictures, shape, None, luminance=tones.luminance()).with_pictures((phases or tones).encode)
    return Material(problem, tones, phases, pictures, replace(image, data=image.data[0]), image)


def _phases(pictures: list[Array], method: Method, segmented: bool | None, fractions: Any) -> Phases | None:
    segmented = segmented if segmented is None else flag("segmented", segmented)
    require(method, "phases", segmented is True or fractions is not None)
    if fractions is not None and segmented is False:
        raise ValueError("fractions apply to phases, and segmented is false")
    values = find_phases(pictures, True if fractions is not None else segmented)
    if values is None:
        return None
    if "phases" not in method._takes:
        note(f"method {method.name} takes the {len(values)} labels for grey levels; optimize keeps phases apart")
        return None
    if segmented is None and fractions is None:
        note(f"segmented: {len(values)} phases")
    return Phases(values, pictures, fractions)


def from_statistics(statistics: Statistics, shape: Shape, dimensions: int, symmetry: str) -> Material:
    entries = statistics._entries
    tones, sample = Tones.restored(entries), statistics._sample()
    if choice("symmetry", symmetry, SYMMETRIES) == "auto" and dimensions == 3:
        symmetry = str(entries["symmetry"])
        note(f"symmetry: {symmetry}, as found when the statistics were measured")
    elif symmetry != "auto" and dimensions == 2:
        note(f"symmetry={symmetry} has no bearing on a 2D result, which follows the exemplar as it is")
    pictures = {"xz" if dimensions == 3 else "image": tones.encode(sample.data[None])}
    problem = Problem(pictures, shape, symmetry if dimensions == 3 else None, statistics=entries)
    return Material(problem, tones, None, {}, sample, None)


def method_for(statistics: Statistics, method: Method) -> Method:
    """The pyramid is the one that the statistics were measured with."""
    require(method, "saved statistics", True)
    assert isinstance(method, Parametric)
    measured = {name: getattr(statistics, name) for name in ("levels", "orientations", "window")}
    for name, value in measured.items():
        if getattr(method, name) not in (value, getattr(Parametric(), name)):
            raise ValueError(f"{name}={getattr(method, name)}, but the statistics were measured with {name}={value}")
    return replace(method, **measured)
