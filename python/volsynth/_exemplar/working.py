"""Working values: an exemplar's grey levels or colours, scaled to the range in which the methods compute."""

from collections.abc import Sequence

import numpy as np

from volsynth._core.types import Array, Floats
from .arrays import luminance
from .picture import Picture, all_pixels, sorted_channels

# Working values run from 0 to this, because the search compares bytes of 7 bits.
TOP = 127.0


class WorkingScale:
    """The linear map from an exemplar's values to working values.

    Colours are also rotated on to their principal axes. The working channels are then uncorrelated, so that each
    can be given its histogram alone.
    """

    def __init__(self, pictures: Sequence[Picture], value_range: Sequence[float] | None = None) -> None:
        """`value_range` holds the values that become 0 and `TOP`. By default it is measured."""
        pixels = all_pixels(pictures)
        self.channels = len(pixels)
        self.ordered = sorted_channels(pictures)
        """The exemplar's own values in ascending order, for each channel."""
        self.low, self.high = value_range or _robust_range(self.ordered, float(pixels.min()), float(pixels.max()))
        self._axes, self._offset = np.eye(1), np.zeros(1)
        if self.channels > 1:
            colours = self.stretch(pixels[:, :: pixels.shape[1] // 100_000 + 1]).astype(np.float64)
            centred = colours - colours.mean(1, keepdims=True)
            axes = np.linalg.eigh(np.einsum("ap,bp->ab", centred, centred))[1].T[::-1]
            turned = np.einsum("ab,bp->ap", axes, colours)
            self._axes = axes * TOP / max(np.ptp(turned, axis=1).max(), 1.0)
            turned = np.einsum("ab,bp->ap", self._axes, colours)
            self._offset = (TOP - turned.min(1) - turned.max(1)) / 2

    def luminance(self) -> Array | None:
        """The weights that mix the working channels of a colour image into its luminance."""
        return luminance(np.linalg.inv(self._axes)) if self.channels > 1 else None

    def stretch(self, values: Array) -> Floats:
        """Scale values to the range from 0 to `TOP`, without mixing their channels."""
        # Dividing first keeps values near the limits of float64 finite.
        unit = max(abs(self.low), abs(self.high))
        low, high = self.low / unit, self.high / unit
        scaled: Array = np.clip(values, self.low, self.high, dtype=np.float64, order="C")
        scaled /= unit
        scaled -= low
        scaled *= TOP / max(high - low, 1e-300)
        return scaled.astype(np.float32)

    def apply(self, values: Array) -> Floats:
        """The working values of a (channel, ...) array of the exemplar's values."""
        scaled = self.stretch(values)
        return scaled if self.channels == 1 else _mix(self._axes, scaled, self._offset)

    def unmix(self, field: Floats) -> Floats:
        """Turn a field from the principal axes back to the exemplar's channels, in place. It stays stretched."""
        if self.channels > 1:
            back = np.linalg.inv(self._axes)
            for plane in field.swapaxes(0, 1):
                plane[...] = _mix(back, plane, -back @ self._offset)
        return field


def _mix(matrix: Array, channels: Floats, offset: Array) -> Floats:
    mixed: Floats = np.einsum("ab,b...->a...", matrix.astype(np.float32), channels)
    mixed += offset.reshape(-1, *[1] * (channels.ndim - 1)).astype(np.float32)
    return mixed


def _robust_range(ordered: Sequence[Array], lowest: float, highest: float) -> tuple[float, float]:
    """The range of the values without far outliers, so that one hot pixel cannot use up the 7 bits."""
    low = min(float(values[len(values) // 500]) for values in ordered)
    high = max(float(values[-1 - len(values) // 500]) for values in ordered)
    margin = high / 2 - low / 2
    return (max(low - margin, lowest), min(high + margin, highest)) if margin > 0 else (lowest, highest)
