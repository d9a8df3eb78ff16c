"""Running the measures, and holding their outcome as data."""

import dataclasses
import math
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from volsynth._core.image import Image
from volsynth._core.machine import serial_blas
from volsynth._core.messages import printable
from volsynth._core.types import Array
from volsynth._exemplar.arrays import central_part
from volsynth._present.as_json import plain
from volsynth._present.table import Table
from .advice import Circumstances
from .comparison import Comparison, Reading, compare
from .description import Frame
from .inputs import Inputs, Pairing
from .layers import describe_layers
from .sections import wraps
from .table import key_figures, layer_table, length_power, length_unit, ordered, phase_table, shown_figures, view_table
from .verdict import Finding, allowance, judge
from .volume import describe_volume

FORMAT = 1
_VIEWS = ["image", "xz", "yz", "xy", "oblique"]
_LARGEST_SHOWN, _LAYERS_BLOCK = 256, 160
# The steps are short, so more threads than this would only wait for Python's global interpreter lock.
_MOST_THREADS = 4
_ASSUMPTIONS = {
    "layered": "Layered: every section that contains z is assumed to look like the exemplar.",
    "isotropic": "Isotropic: every section, at any angle, is assumed to look like the exemplar.",
    None: "Nothing is assumed beyond the given views; other sections are inferred.",
}


class Assessment:
    """The figures and the verdict, as data and as text. The public `Evaluation` adds plots and the report."""

    _sums: Mapping[str, Array] = {}
    """For each view, one sum through the foil, if those were judged and not sections."""

    def __init__(
        self,
        exemplars: Mapping[str, Image],
        result: Image,
        symmetry: str | None,
        views: Mapping[str, Comparison],
        volume: dict[str, Any] | None = None,
        record: Mapping[str, Any] | None = None,
        masked: tuple[Image, ...] = (),
        sums: Mapping[str, Array] | None = None,
    ) -> None:
        self._masked, self._sums = masked, sums or {}
        self._exemplars, self._result, self._symmetry, self._volume = exemplars, result, symmetry, volume
        self._comparisons = list(dict.fromkeys(views.values()))
        self._segmented, self._pixel_size = self._comparisons[0].frame.phases is not None, result.pixel_size
        self._readings = {name: views[name].views[name].readings for name in _VIEWS if name in views}
        self._circumstances = Circumstances.of(self._comparisons[0], symmetry, record or {})
        self._conclude(judge(self._readings, self._circumstances))

    def _conclude(self, findings: list[Finding]) -> None:
        self.findings = findings
        self.good = not self.findings
        self.verdict = "Good: no figure differs from the exemplar's by more than is allowed for sampling error."
        if self.findings:
            more = f"; and {len(self.findings) - 3} more" if len(self.findings) > 3 else ""
            self.verdict = f"Off: {'; '.join(finding.text for finding in self.findings[:3])}{more}."

    def to_dict(self) -> dict[str, Any]:
        """Give every figure, ready for JSON.

        Returns
        -------
        dict
            The verdict under ``good``, ``verdict`` and ``findings``; the figures of the whole volume under
            ``volume``; and under ``views``, for each view and figure, the ``result``, the ``exemplar``, the
            ``variation`` between the exemplar's halves, the standard ``error`` of the gap and its ``allowance``.
            Lengths are in pixels, and under ``nm`` too if the pixel size is known. What was not measured is None.

        Examples
        --------
        >>> import numpy as np
        >>> import volsynth as vs
        >>> volume = np.random.default_rng(0).random((32, 32, 32)) < 0.3
        >>> figures = vs.evaluate(volume[0], volume).to_dict()
        >>> round(figures["views"]["xz"]["fraction[1]"]["result"], 1)
        0.3
        """
        whole = {
            "format": FORMAT,
            "good": self.good,
            "verdict": self.verdict,
            "findings": [dataclasses.asdict(finding) for finding in self.findings],
            "symmetry": self._symmetry,
            "assumption": self._assumption(),
            "pixel_size_m": self._pixel_size,
            "exemplar_used": self._exemplar_used(),
            "left_out": self._left_out(),
            "views": self._view_figures(),
            "volume": self._volume,
        }
        return dict(plain(whole))

    def _view_figures(self) -> dict[str, Any]:
        def entry(name: str, view: str, readings: Mapping[str, Reading]) -> dict[str, Any]:
            figures = dataclasses.asdict(readings[name]) | {
                "allowance": allowance(name, view, readings, self._segmented)
            }
            if self._pixel_size and length_power(name):
                factor = (self._pixel_size * 1e9) ** length_power(name)
                return figures | {"nm": {key: value * factor for key, value in figures.items()}}
            return figures

        return {
            view: {name: entry(name, view, readings) for name in ordered(readings)}
            for view, readings in self._readings.items()
        }

    def __str__(self) -> str:
        lines, advised = [self.verdict if self.good else "Off:"], set()
        for finding in self.findings:
            advice = "" if finding.advice in advised else f" Try: {finding.advice}."
            lines.append(f"- {finding.text} ({', '.join(finding.views)}).{advice}")
            advised.add(finding.advice)
        rest = "The other figures are in the report and the JSON."
        parts = [
            *map(str, self._tables(key=True)),
            " ".join([*self._remarks(), rest]),
            self._assumption(),
            "\n".join(lines),
        ]
        return printable("\n\n".join(parts))

    __repr__ = __str__

    def _assumption(self) -> str:
        if self._volume is None:
            return "The result is an image, so nothing is assumed of a third dimension."
        if self._sums:
            unit, scale = length_unit(self._pixel_size)
            thickness, depth = self._volume["layers"]["thickness"], min(self._result.shape[1:3])
            thin = f" The volume is only {depth * scale:.3g} {unit} deep, so its sums are too thin." * (
                depth < thickness - 1
            )
            return (
                f"The material is assumed {self._symmetry}, and the exemplar a projection through "
                f"{thickness * scale:.3g} {unit}. The views are the result's sums through as much, given the "
                f"exemplar's mean, contrast and white noise.{thin} "
                "The lens's transfer function and multiple scattering are left out."
            )
        inferred = " The top view (xy) is inferred and not judged." if "xy" not in self._view_figures() else ""
        return f"{_ASSUMPTIONS[self._symmetry]}{inferred} Sections cannot confirm how features connect in 3D."

    @cached_property
    def _shown(self) -> Image:
        """The result as it is drawn. A large volume is cut to a corner, so that single voxels can still be seen."""
        corner = (slice(_LARGEST_SHOWN),) * 3 if self._volume else ()
        return dataclasses.replace(self._result, data=np.asarray(self._result.data[corner]))

    @cached_property
    def _uses(self) -> list[Array]:
        """For each exemplar, a map of how often its patches are the best match, relative to an even spread."""
        return [comparison.use() for comparison in self._comparisons]

    def _exemplar_used(self) -> float:
        """The share of the exemplar whose patches are matched over a fifth as often as the average patch."""
        return float(np.mean([np.mean(use > 0.2) for use in self._uses]))

    def _left_out(self) -> list[float]:
        """For each image that has a mask, the share of it that shows no material."""
        return [1 - float(np.mean(image.mask)) for image in self._masked if image.mask is not None]

    def _tables(self, key: bool) -> list[Table]:
        """With `key`, the few figures that matter most for this kind of image and any that are off; else the rest."""
        tables = []
        for comparison in self._comparisons:
            views = {name: view.readings for name, view in comparison.views.items()}
            leading = key_figures(views, self._segmented)
            names = leading if key else [name for name in shown_figures(views, self._segmented) if name not in leading]
            tables.append(view_table(views, names, self._pixel_size, self._segmented))
        if self._volume and self._segmented:
            tables.append(phase_table(self._volume, self._pixel_size, key))
        if self._volume and self._sums and key:
            tables.append(layer_table(self._volume["layers"], self._pixel_size))
        return tables

    def _remarks(self) -> list[str]:
        remarks = [f"{self._exemplar_used():.0%} of the exemplar is used."]
        if self._volume:
            unit, scale = length_unit(self._pixel_size)
            lengths = self._volume["correlation_length"].items()
            shown = (f"{axis} {length * scale:.3g} {unit}" for axis, length in lengths if math.isfinite(length))
            remarks.append(f"Correlation length in 3D: {', '.join(shown) or 'over half the volume'}.")
        if shares := self._left_out():
            remarks.append(f"{np.mean(shares):.0%} of the picture is masked or background, and was left out.")
        if self._circumstances.has_few_features:
            remarks.append("Only a few features fit across a section, so the allowances are wide and prove little.")
        if self._circumstances.is_graded:
            remarks.append(
                "The exemplar changes steadily from one side to the other, which the verdict does not judge."
            )
        return remarks


def measure(inputs: Inputs) -> tuple[dict[str, Comparison], dict[str, Any] | None]:
    """For each view, the comparison that it is part of; and the figures of the whole volume, if it is one.

    Each section is measured by itself, so the figures do not depend on the number of threads.
    """
    shortest = min(min(one.shape) for pairing in inputs.pairings for view in pairing.views.values() for one in view)
    mirror = inputs.symmetry is not None
    frames = [Frame.of(one.exemplar, shortest, mirror, inputs.phases, one.layered) for one in inputs.pairings]
    with serial_blas(), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        is_volume = inputs.data.ndim == 4
        volume = pool.submit(describe_volume, inputs.data, inputs.phases, frames[0].names()) if is_volume else None
        pairs = zip(inputs.pairings, frames, strict=True)
        comparisons = [compare(pairing.exemplar, pairing.views, frame, pool.map) for pairing, frame in pairs]
        for pairing, comparison in zip(inputs.pairings, comparisons, strict=True):
            _take_whole_fractions(comparison, pairing)
        figures = volume.result() if volume else None
        if figures and inputs.foil:
            block = central_part(inputs.data, _LAYERS_BLOCK)[0]
            layers = describe_layers(
                block, inputs.foil.period, block.size == inputs.data.size and all(wraps(block[None]))
            )
            figures["layers"] = {"thickness": inputs.foil.thickness} | layers
        return {view: one for one in comparisons for view in one.views}, figures


def _take_whole_fractions(comparison: Comparison, pairing: Pairing) -> None:
    """Compare with the fractions of all the material, and with those that it had before it was prepared."""
    for kind, shares in {"fraction": pairing.fractions, "unprepared_fraction": pairing.unprepared_fractions}.items():
        for name, share in () if shares is None else zip(comparison.frame.names(), shares.tolist(), strict=True):
            for view in comparison.views.values():
                view.readings[f"{kind}[{name}]"] = dataclasses.replace(
                    view.readings[f"fraction[{name}]"], exemplar=share
                )
