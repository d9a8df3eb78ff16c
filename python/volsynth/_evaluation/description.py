"""All the measures of one set of sections."""

from dataclasses import dataclass, field

import numpy as np

from .. import analysis
from .._base.types import Array
from .._exemplar.arrays import luminance
from .._exemplar.correlation import lagged_products
from .._exemplar.period import dominant_wave
from .._exemplar.phases import label
from ..analysis._correlations import correlation_length
from .sections import Sections

LAG = 15
_BORDER = 4
_FEWEST_FRINGES = 12


@dataclass(frozen=True)
class Frame:
    """What both sides of a comparison are measured with."""

    span: tuple[float, float]
    bins: int
    lag: int
    mirror: bool
    """A section of a symmetric volume can be seen from either side, so each image counts with its flip."""
    phases: Array | None
    spacing: float | None
    """The exemplar's layer spacing, if fringes are to be tracked."""

    def names(self) -> list[str]:
        return (
            []
            if self.phases is None
            else [",".join(f"{part + 0:g}" for part in value.tolist()) for value in self.phases]
        )


@dataclass
class Description:
    grey: Array
    """The sections' luminance with zero mean and unit variance, so that later figures ignore contrast."""
    values: dict[str, float] = field(default_factory=dict)
    curves: dict[str, Array] = field(default_factory=dict)
    fringes: list[analysis.Fringes] = field(default_factory=list)

    def fringe_sample(self, window: tuple[float, float]) -> tuple[Array, Array, Array]:
        """Lengths, tortuosities and weights, as seen through `window`."""
        parts = [(one.lengths, one.tortuosities, one.weights(window)) for one in self.fringes]
        lengths, tortuosities, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        return lengths, tortuosities, weights

    def seen_through(self, window: tuple[float, float]) -> dict[str, float]:
        if not self.fringes:
            return self.values
        lengths, tortuosities, weights = self.fringe_sample(window)
        length = tortuosity = np.nan
        if np.count_nonzero(weights) >= _FEWEST_FRINGES:
            length = np.average(lengths, weights=weights)
            # A few hooks with close ends would rule a mean.
            tortuosity = np.quantile(tortuosities, 0.5, weights=weights * lengths, method="inverted_cdf")
        return self.values | {"fringe_length": float(length), "tortuosity": float(tortuosity)}


def describe(sections: Sections, frame: Frame) -> Description:
    raw = luminance(sections.images)
    moments = analysis.moments(raw)
    grey = ((raw - moments["mean"]) / (moments["std"] or 1)).astype(np.float32)
    found = Description(grey, moments)
    values, curves = found.values, found.curves
    if len(sections.images) > 1 and frame.phases is None:
        values |= {
            f"channel_mean[{index}]": float(one.mean(dtype=np.float64)) for index, one in enumerate(sections.images)
        }
    for name, axis in (("down", 1), ("across", 2)):
        values[f"sharpness_{name}"] = float(np.abs(np.diff(grey, axis=axis)).mean())
        values[f"correlation_length_{name}"] = correlation_length(grey, axis)

    inner = (slice(_BORDER, -_BORDER),) * 2 if min(grey.shape[1:]) > frame.lag + 2 * _BORDER else ()
    tensors = analysis.TensorField(np.stack([analysis.structure_tensor(image).tensors[inner] for image in grey]))
    values |= {"coherence": float(tensors.coherence.mean()), "energy": float(tensors.energy.mean())}
    curves["grey"] = analysis.histogram(raw, frame.bins, frame.span)[0]
    curves["orientation"] = _pooled(analysis.orientation_histogram(tensors)[0], frame)
    curves["acf"] = _pooled(lagged_products(grey, (frame.lag, frame.lag)), frame)
    curves["orientation_acf"] = _pooled(np.abs(lagged_products(tensors.double_angle, (frame.lag, frame.lag))), frame)

    if frame.spacing:
        values["layer_spacing"] = dominant_wave(grey, frame.spacing)
        found.fringes = [
            analysis.track_fringes(image, spacing=frame.spacing, periodic=sections.periodic)
            for image in grey[:: len(grey) // 9 + 1]
        ]
    if frame.phases is not None:
        _describe_phases(label(sections.images, frame.phases), frame, found)
    return found


def _pooled(curve: Array, frame: Frame) -> Array:
    return np.asarray((curve + curve[..., ::-1]) / 2) if frame.mirror else curve


def _describe_phases(labels: Array, frame: Frame, found: Description) -> None:
    names = frame.names()
    lengths = [analysis.interface_areas(image) for image in labels]
    for first, name in enumerate(names):
        phase = labels == first
        found.values[f"fraction[{name}]"] = float(phase.mean())
        for direction, axis in (("down", 1), ("across", 2)):
            # From the count of crossings, which an image's edge does not bias.
            crossings = np.diff(phase, axis=axis).mean() or np.nan
            found.values[f"chord_{direction}[{name}]"] = float(2 * phase.mean() / crossings)
        found.curves[f"two_point[{name}]"] = np.array([analysis.two_point(phase, axis, frame.lag) for axis in (1, 2)])
        for second in range(first + 1, len(names)):
            total = sum(one.get((first, second), 0) for one in lengths)
            found.values[f"interface[{name}|{names[second]}]"] = total / labels.size
