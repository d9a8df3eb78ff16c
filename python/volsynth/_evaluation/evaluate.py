"""How far a result can be trusted."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import flag
from .._base.messages import dimensions, note, printable, unknown
from .._base.types import Array
from .._base.units import as_pixel_size, format_length
from .._exemplar.arrays import as_image, as_picture, channels_first, channels_of, luminance
from .._exemplar.phases import find_phases, label
from .._exemplar.symmetry import alignment, choose_symmetry
from .._exemplar.views import arrange, working_values
from .._image import Image
from .._io.files import as_path, write_text
from .comparison import Reading, Reference
from .description import Description, describe
from .sections import cut, wraps
from .table import Table, length_power, length_unit, ordered, phase_table, view_table
from .verdict import Finding, judge
from .volume import describe_volume

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_SMALLEST, _LARGEST_SHOWN = 16, 256
_ASSUMPTIONS = {
    "layered": "Layered: every section that contains z is assumed to look like the exemplar.",
    "isotropic": "Isotropic: every section, at any angle, is assumed to look like the exemplar.",
    None: "Nothing is assumed beyond the given views; other sections are inferred.",
}


@dataclass(frozen=True)
class View:
    reference: Reference
    description: Description
    readings: dict[str, Reading]
    matches: Array


class Evaluation:
    """What `evaluate` returns. Print it for a table; in a notebook it shows itself.

    Attributes
    ----------
    good
        Whether no figure is off.
    verdict
        One sentence.
    findings
        What is off: each has `.measure`, `.views`, `.text` and `.advice`.
    """

    def __init__(
        self, exemplars: Mapping[str, Image], result: Image, symmetry: str | None, views: dict[str, View]
    ) -> None:
        self._exemplars, self._result, self._symmetry, self._views = exemplars, result, symmetry, views
        self._frame = next(iter(views.values())).reference.frame
        self._segmented, self._pixel_size = self._frame.phases is not None, result.pixel_size
        data = channels_of(result)
        self._volume = describe_volume(data, self._frame.phases, self._frame.names()) if data.ndim == 4 else None
        self.findings: list[Finding] = judge({name: view.readings for name, view in views.items()}, self._segmented)
        self.good = not self.findings
        self.verdict = "Good: every measured figure is within the exemplar's own variation or close to it."
        if self.findings:
            more = f"; and {len(self.findings) - 3} more" if len(self.findings) > 3 else ""
            self.verdict = f"Off: {'; '.join(finding.text for finding in self.findings[:3])}{more}."

    def _assumption(self) -> str:
        if self._volume is None:
            return "The result is an image, so nothing is assumed of a third dimension."
        inferred = " The top view (xy) is inferred and not judged." if "xy" not in self._views else ""
        return f"{_ASSUMPTIONS[self._symmetry]}{inferred} Sections cannot confirm how features connect in 3D."

    @cached_property
    def _shown(self) -> Image:
        """What the pictures show: of a large volume a corner, in which single voxels can still be seen."""
        corner = (slice(_LARGEST_SHOWN),) * 3 if self._volume else ()
        return dataclasses.replace(self._result, data=np.asarray(self._result.data[corner]))

    def _groups(self) -> list[dict[str, View]]:
        """The views, by the exemplar that they share."""
        groups: dict[int, dict[str, View]] = {}
        for name, view in self._views.items():
            groups.setdefault(id(view.reference), {})[name] = view
        return list(groups.values())

    def _use(self, group: Mapping[str, View]) -> Array:
        return next(iter(group.values())).reference.search.use(
            np.concatenate([view.matches for view in group.values()])
        )

    def _tables(self) -> list[Table]:
        tables = [
            view_table({name: view.readings for name, view in group.items()}, self._pixel_size, self._segmented)
            for group in self._groups()
        ]
        return tables + ([phase_table(self._volume, self._pixel_size)] if self._volume and self._segmented else [])

    def _exemplar_used(self) -> float:
        return float(np.mean([np.mean(self._use(group) > 0.2) for group in self._groups()]))

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON. Lengths are in pixels, and under `nm` too if the pixel size is known."""

        def entry(name: str, reading: Reading) -> dict[str, Any]:
            figures = dataclasses.asdict(reading)
            if self._pixel_size and length_power(name):
                factor = (self._pixel_size * 1e9) ** length_power(name)
                return figures | {"nm": {key: value * factor for key, value in figures.items()}}
            return figures

        return dict(
            _plain(
                {
                    "format": FORMAT,
                    "good": self.good,
                    "verdict": self.verdict,
                    "findings": [dataclasses.asdict(finding) for finding in self.findings],
                    "symmetry": self._symmetry,
                    "assumption": self._assumption(),
                    "pixel_size_m": self._pixel_size,
                    "exemplar_used": self._exemplar_used(),
                    "views": {
                        name: {key: entry(key, view.readings[key]) for key in ordered(view.readings)}
                        for name, view in self._views.items()
                    },
                    "volume": self._volume,
                }
            )
        )

    def _remarks(self) -> list[str]:
        remarks = [f"{self._exemplar_used():.0%} of the exemplar is used."]
        if self._volume:
            unit, scale = length_unit(self._pixel_size)
            lengths = self._volume["correlation_length"].items()
            shown = (f"{axis} {length * scale:.3g} {unit}" for axis, length in lengths if math.isfinite(length))
            remarks.append(f"Correlation length in 3D: {', '.join(shown) or 'over half the volume'}.")
        return remarks

    def __str__(self) -> str:
        findings = [f"- {one.text} ({', '.join(one.views)}). Try: {one.advice}." for one in self.findings]
        parts = [*map(str, self._tables()), " ".join(self._remarks()), self._assumption()]
        return printable("\n\n".join([*parts, "\n".join([self.verdict if self.good else "Off:", *findings])]))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from .report import notebook_fragment

        return notebook_fragment(self)

    def plot(self) -> "Figure":
        """The exemplar's and the result's distributions, overlaid, and the parts of the exemplar used."""
        from ..plots import distributions

        return distributions(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a self-contained .html report, or the figures as .json."""
        from .report import page

        target = as_path(path)
        if target.suffix.lower() not in (".html", ".htm", ".json"):
            raise unknown("report format", target.suffix, (".html", ".json"))
        write_text(
            target, json.dumps(self.to_dict(), indent=1) if target.suffix.lower() == ".json" else page(self), overwrite
        )


def _plain(value: Any) -> Any:
    """JSON has no NaN: a figure that cannot be measured is None."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float | np.floating) else value


def evaluate(
    exemplar: ArrayLike | Image | Mapping[str, ArrayLike | Image],
    result: ArrayLike | Image,
    *,
    symmetry: str = "auto",
    pixel_size: float | str | None = None,
    segmented: bool | None = None,
    fringes: bool | None = None,
    channel_axis: int | None = None,
) -> Evaluation:
    """Compare sections of any image or volume with an exemplar.

    Parameters
    ----------
    exemplar, symmetry, segmented, channel_axis
        As for `synthesize`. The symmetry says which sections should look like the exemplar. A data bar is cut
        off, and tilted layers are levelled if the result's are level. A 3D exemplar stands by its central sections.
    result
        An array or an `Image`. Of a Zarr store, only the parts that are measured are loaded.
    pixel_size
        For lengths in nanometres. By default that of either `Image`.
    fringes
        Whether to track fringes and measure their spacing. By default, if the exemplar is layered.
    """
    given = next(iter(exemplar.values()), None) if isinstance(exemplar, Mapping) else exemplar
    coloured = isinstance(given, Image) and given.channel_axis is not None and not isinstance(result, Image)
    image = as_image(result, -1 if coloured and channel_axis is None else channel_axis, "result", lazy=True)
    data = channels_of(image)
    size = data.shape[1:]
    if len(size) not in (2, 3):
        raise ValueError(f"the result must be an image or a volume, but has shape {size}")
    level = len(size) == 3 and min(size) >= _SMALLEST and abs(_tilt(data)) < 10
    if not isinstance(exemplar, Mapping) and given is not None:
        solid = as_image(given, channel_axis, "exemplar")
        if solid.data_bar is None and as_picture(solid, None, solid=True).ndim == 4:
            middles = {
                name: solid.data.take(solid.shape[axis] // 2, axis) for axis, name in enumerate(("xy", "xz", "yz"))
            }
            exemplar, channel_axis = {name: dataclasses.replace(solid, data=one) for name, one in middles.items()}, None
    views = arrange(exemplar, len(size), symmetry, channel_axis, straighten=level)
    pictures = {id(one): channels_first(one, None, "exemplar") for one in views.images.values()}
    if len(pictures[id(views.main)]) != len(data):
        raise ValueError(
            f"the exemplar has {len(pictures[id(views.main)])} channels and the result {len(data)}; convert one"
        )

    planes = views.images | ({"oblique": views.main} if views.symmetry else {})
    planes = {name: one for name, one in planes.items() if _extent(size, name) >= _SMALLEST}
    if not planes:
        raise ValueError(f"the result is too small at {dimensions(size)}; its sections need {_SMALLEST} pixels a side")
    phases = find_phases(list(pictures.values()), segmented if segmented is None else flag("segmented", segmented))
    wrapping = wraps(data)
    if phases is not None and (label(cut(data, next(iter(planes)), wrapping, True).images, phases) == 255).any():
        note("the result holds values that are no labels of the exemplar, so both are compared as grey levels")
        phases = None
    sections = {name: cut(data, name, wrapping, phases is not None) for name in planes}
    shortest = min(min(one.images.shape[2:]) for one in sections.values())

    references: dict[int, Reference] = {}
    measured = {}
    for name, one in planes.items():
        if id(one) not in references:
            layers = (
                choose_symmetry(working_values(one))[0] == "layered" if fringes is None else flag("fringes", fringes)
            )
            references[id(one)] = Reference(pictures[id(one)], views.symmetry is not None, phases, layers, shortest)
        reference = references[id(one)]
        description = describe(sections[name], reference.frame)
        measured[name] = View(reference, description, *reference.compare(description))
    return Evaluation(planes, _calibrated(image, views.main, pixel_size), views.symmetry, measured)


def _extent(size: tuple[int, ...], view: str) -> int:
    if view == "oblique":
        return min(size[0], min(size[1:]) - 6)
    return min(size if view == "image" else (size["zyx".index(axis)] for axis in view))


def _tilt(data: Array) -> float:
    """The mean tilt of the layers in a few xz sections."""
    cuts = luminance(np.asarray(data[:, :256, :: data.shape[2] // 8, :256])).swapaxes(0, 1).astype(np.float64)
    return alignment(((cuts - cuts.mean()) / (cuts.std() or 1)).astype(np.float32))[1]


def _calibrated(result: Image, exemplar: Image, given: float | str | None) -> Image:
    if (
        given is None
        and result.pixel_size
        and exemplar.pixel_size
        and abs(result.pixel_size / exemplar.pixel_size - 1) > 0.02
    ):
        sizes = f"{format_length(exemplar.pixel_size)} and the result's {format_length(result.pixel_size)}"
        raise ValueError(f"the exemplar's pixels are {sizes}; downscale the finer one, or give one pixel size for both")
    return dataclasses.replace(result, pixel_size=as_pixel_size(given) or exemplar.pixel_size or result.pixel_size)
