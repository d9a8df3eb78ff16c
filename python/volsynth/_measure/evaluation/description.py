"""All the measures of one list of sections."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import filters

from volsynth import analysis
from volsynth._core.types import Array
from volsynth.analysis._correlations import decay_length
from volsynth.analysis._fringes import Fringes, trace
from volsynth.analysis._phases import both_inside
from .fringes import Layers
from .inputs import dominant_wave, label, lagged_products, luminance
from .sections import Section
from .shapes import depth_map, measure_amounts, measure_shapes
from .tallies import Scatter, Tally, Tiling

# Correlations are compared out to this lag, or to three correlation lengths if that is more.
_SHORTEST_LAG = 15
# The structure tensor is unreliable this near an edge.
_BORDER = 4
# Tracking is the slowest measure, so it stops once it has covered this many pixels of a view.
_TRACKED_PIXELS = 40_000
# A grey image is split so that neither part has a share under `_LEAST_PART`. A phase with a share under
# `_LEAST_PHASE` has too few features for its shape to be measured.
_LEAST_PART, _LEAST_PHASE = 0.15, 0.02

# Like the built-in `map`, but perhaps on several threads.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Frame:
    """The settings, taken from the exemplar, with which both sides of a comparison are measured."""

    span: tuple[float, float]
    """The range of the grey histogram."""
    bins: int
    lag: int
    window: int
    """The shortest side of any section on either side."""
    feature_size: float
    """The exemplar's correlation length along the axis where it is shorter, in pixels."""
    mirror: bool
    """Whether each section also counts flipped, as a section of a symmetric volume can be seen from either side."""
    phases: Array | None
    """The (phase, channel) values of the labels, or None for grey levels."""
    dark_share: float
    """The share of a grey section that counts as its dark part."""
    scales: dict[str, float]
    """The mean depth in the exemplar of each part whose shape is measured."""
    spacing: float | None
    """The exemplar's layer spacing, if fringes are to be tracked."""

    @classmethod
    def of(
        cls, exemplar: Sequence[Section], shortest: int, mirror: bool, phases: Array | None, layered: bool
    ) -> "Frame":
        """`shortest` is the shortest side of the result's sections."""
        greys = [luminance(section.pixels) for section in exemplar]
        values, largest = np.concatenate([grey.ravel() for grey in greys]), _standardized(max(greys, key=np.size))
        low, high = (float(bound) for bound in np.quantile(values, [0.001, 0.999]))
        smallest = min(min(grey.shape) for grey in greys)
        size = float(np.nan_to_num(analysis.correlation_lengths(largest), nan=smallest / 2).min())
        smooth = _denoised(largest, size)
        scales: dict[str, float] = {}
        frame = cls(
            span=(low, high) if high > low else (float(values.min()), float(values.max())),
            bins=int(np.clip(len(np.unique(values)) // 2, 4, 32)),
            lag=min(max(_SHORTEST_LAG, round(3 * size)), min(shortest, smallest // 2) - 1),
            window=min(shortest, smallest),
            feature_size=size,
            mirror=mirror,
            phases=phases,
            dark_share=float(np.clip(np.mean(smooth <= filters.threshold_otsu(smooth)), _LEAST_PART, 1 - _LEAST_PART)),
            scales=scales,
            spacing=max(analysis.layer_spacing(largest), 2) if layered else None,
        )
        parts = [frame.parts(section, _standardized(grey)) for section, grey in zip(exemplar, greys, strict=True)]
        for name in parts[0]:
            if (count := sum(np.count_nonzero(one[name]) for one in parts)) >= _LEAST_PHASE * values.size:
                scales[name] = sum(float(depth_map(one[name]).sum()) for one in parts) / count
        return frame

    def names(self) -> list[str]:
        """The labels as they are written in keys and tables."""
        values = [] if self.phases is None else self.phases.tolist()
        # Adding 0 turns True and False into numbers.
        return [",".join(f"{channel + 0:g}" for channel in value) for value in values]

    def parts(self, section: Section, grey: Array) -> dict[str, Array]:
        """The regions whose shapes are measured: the phases, or the dark and the bright part of a grey section."""
        if self.phases is not None:
            labels = label(section.pixels, self.phases)
            return {name: labels == index for index, name in enumerate(self.names())}
        smooth = _denoised(grey, self.feature_size)
        dark = smooth <= np.quantile(smooth[::2, ::2], self.dark_share)
        return {"dark": dark, "bright": ~dark}


@dataclass(frozen=True)
class Curves:
    """One histogram or correlation function, for each of several parts of the material."""

    parts: Array
    areas: Array

    def mean(self, chosen: Array | slice = slice(None)) -> Array:
        return np.asarray(np.average(self.parts[chosen], 0, self.areas[chosen]))

    def scatter(self, squared_gap: Callable[[Array, Array], float]) -> Scatter:
        mean = self.mean()
        return Scatter.between(np.array([squared_gap(part, mean) for part in self.parts]), self.areas)


@dataclass(frozen=True)
class Description:
    """What was measured on a list of sections."""

    greys: list[Array]
    """Each section's luminance."""
    tallies: dict[str, Tally]
    curves: dict[str, Array]
    curve_parts: dict[str, Curves]
    """The curves of each section, or if there are few sections, of each one's four quarters in reading order."""
    layers: Layers | None

    @property
    def area(self) -> int:
        return sum(grey.size for grey in self.greys)

    @property
    def by_section(self) -> bool:
        """Whether there are enough sections to estimate errors from. If not, their tiles and quarters serve."""
        return _are_enough(self.greys)


@dataclass(frozen=True)
class _Measured:
    """The figures of one section."""

    grey: Array
    tallies: dict[str, Tally]
    curves: dict[str, Array]
    parts: list[tuple[dict[str, Array], int]]
    """The curves and the area of each quarter, or of the whole."""


def describe(sections: Sequence[Section], frame: Frame, mapper: Mapper = map, shapes: bool = True) -> Description:
    """Measure each section and pool the figures by area."""
    quarters = not _are_enough(sections) and all(min(one.shape) // 2 > frame.lag for one in sections)
    found: list[_Measured] = list(mapper(lambda one: _measure(one, frame, shapes, quarters), sections))
    areas = np.array([one.grey.size for one in found], np.float64)
    parts, part_areas = zip(*(part for one in found for part in one.parts), strict=True)
    layers = None
    if spacing := frame.spacing:
        chosen = range(0, len(found), min(max(int(areas.sum() // _TRACKED_PIXELS), 1), max(len(found) // 2, 1)))
        traces: Iterable[tuple[Fringes, list[Array]]] = mapper(
            lambda index: trace(found[index].grey, spacing, sections[index].periodic), chosen
        )
        layers = Layers.of(list(traces), spacing)
    return Description(
        [one.grey for one in found],
        {name: Tally.joined([one.tallies[name] for one in found]) for name in found[0].tallies},
        {name: np.average([one.curves[name] for one in found], 0, areas) for name in found[0].curves},
        {name: Curves(np.array([part[name] for part in parts]), np.array(part_areas)) for name in found[0].curves},
        layers,
    )


def _are_enough(sections: Sequence[object]) -> bool:
    return len(sections) >= 6


def _standardized(grey: Array) -> Array:
    """The grey values with zero mean and unit variance, so that figures do not depend on brightness and contrast."""
    centred = grey - grey.mean(dtype=np.float64)
    return np.asarray(centred / (centred.std() or 1), np.float32)


def _denoised(grey: Array, feature_size: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(grey, max(1.0, feature_size / 8)))


def _measure(section: Section, frame: Frame, shapes: bool, quarters: bool) -> _Measured:
    raw, tiling = luminance(section.pixels), Tiling(section.shape)
    grey = _standardized(raw)
    tallies = _measure_greys(section, raw, grey, frame, tiling)
    inner = (slice(_BORDER, -_BORDER) if min(grey.shape) // 2 > frame.lag + 2 * _BORDER else slice(None),) * 2
    tensors = analysis.structure_tensor(grey)
    directions = tensors.double_angle
    tallies |= {"coherence": tiling.mean(np.abs(directions[inner])), "energy": tiling.mean(tensors.energy[inner])}
    labels = None if frame.phases is None else label(section.pixels, frame.phases)
    if labels is not None:
        tallies |= measure_amounts(labels, frame.names(), tiling)
    for name, part in frame.parts(section, grey).items() if shapes else ():
        if name in frame.scales:
            figures = measure_shapes(part, frame.scales[name], frame.window, tiling)
            tallies |= {f"{kind}[{name}]": tally for kind, tally in figures.items()}

    def curves_in(box: tuple[slice, slice]) -> tuple[dict[str, Array], dict[str, float]]:
        return _measure_curves(
            raw[box], grey[box], directions[box][inner], None if labels is None else labels[box], frame
        )

    curves, lengths = curves_in((slice(None), slice(None)))
    parts, areas = [(curves, lengths)], np.array([[grey.size]])
    if quarters:
        rows, columns = ((slice(length // 2), slice(length // 2, None)) for length in grey.shape)
        parts = [curves_in((down, across)) for down in rows for across in columns]
        areas = np.array([[grey[down, across].size for across in columns] for down in rows])
    for name, length in lengths.items():
        tallies[name] = Tally.of_parts(length, np.reshape([one[name] for _, one in parts], areas.shape), areas)
    return _Measured(raw, tallies, curves, [(one, area) for (one, _), area in zip(parts, areas.flat, strict=True)])


def _measure_greys(section: Section, raw: Array, grey: Array, frame: Frame, tiling: Tiling) -> dict[str, Tally]:
    std, squares = float(raw.std(dtype=np.float64)), grey * grey
    tallies = {
        "mean": tiling.mean(raw.astype(np.float64)),
        "mean_absolute_deviation": tiling.mean(np.abs(grey), times=std),
        "std": tiling.mean(squares, times=std * std, root=True),
        "skewness": tiling.mean(squares * grey),
        "kurtosis": tiling.mean(squares * squares),
        "sharpness_down": tiling.mean(np.abs(np.diff(grey, axis=0))),
        "sharpness_across": tiling.mean(np.abs(np.diff(grey, axis=1))),
    }
    if len(section.pixels) > 1 and frame.phases is None:
        for index, channel in enumerate(section.pixels):
            tallies[f"channel_mean[{index}]"] = tiling.mean(channel.astype(np.float64))
    return tallies


def _measure_curves(
    raw: Array, grey: Array, directions: Array, labels: Array | None, frame: Frame
) -> tuple[dict[str, Array], dict[str, float]]:
    """The histograms and correlation functions, and the lengths that are read from correlations or a spectrum."""
    lag = frame.lag
    row, column = (max(length // 2, lag) for length in grey.shape)
    products = lagged_products(grey[None], (row, column))
    tilts = -np.degrees(np.angle(-directions)) / 2
    turnable = {
        "orientation": _shares(tilts, (-90, 90), 36, np.abs(directions) + 1e-12),
        "acf": products[row - lag : row + lag + 1, column - lag : column + lag + 1],
        "orientation_acf": np.abs(lagged_products(directions[None], (lag, lag))),
    }
    curves = {name: (curve + curve[..., ::-1]) / 2 if frame.mirror else curve for name, curve in turnable.items()}
    curves["grey"] = _shares(raw, frame.span, frame.bins)
    for index, name in enumerate(frame.names()):
        assert labels is not None
        curves[f"two_point[{name}]"] = np.array([both_inside(labels == index, axis, lag) for axis in (0, 1)])
    lengths = {
        "correlation_length_down": decay_length(products[row:, column]),
        "correlation_length_across": decay_length(products[row, column:]),
    }
    return curves, lengths | ({"layer_spacing": dominant_wave(grey[None], frame.spacing)} if frame.spacing else {})


def _shares(values: Array, span: tuple[float, float], bins: int, weights: Array | None = None) -> Array:
    """A histogram that sums to 1. Values beyond the span count in the end bins."""
    places = ((values - span[0]) / (span[1] - span[0] or 1) * bins).clip(0, bins - 1).astype(np.intp)
    counts = np.bincount(places.ravel(), None if weights is None else weights.ravel(), bins)
    return np.asarray(counts / counts.sum())
