"""From an exemplar's values to the working channels of a field, and back."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .. import _kernels
from .._base.types import Array, Floats, Shape
from .._fields import histograms
from .._fields.grid import as_field, field_shape
from .arrays import luminance

# Working values run from 0 to this: the search compares 7-bit bytes.
TOP = 127.0


class Tones:
    """Grey levels, or colours on their principal axes, so that each channel can be matched alone."""

    def __init__(self, pictures: Sequence[Array]) -> None:
        """`pictures` are (channel, ...) arrays of one dtype."""
        self.channels = len(pictures[0])
        self._ordered = histograms.by_channel(pictures)
        extremes = [float(extreme) for picture in pictures for extreme in (picture.min(), picture.max())]
        self._low, self._high = _robust_range(self._ordered, min(extremes), max(extremes))
        self._axes, self._offset = np.eye(1), np.zeros(1)
        if self.channels > 1:
            colours = np.hstack([picture.reshape(self.channels, -1) for picture in pictures])
            colours = self._scale(colours[:, :: colours.shape[1] // 100_000 + 1]).astype(np.float64)
            centred = colours - colours.mean(1, keepdims=True)
            axes = np.linalg.eigh(np.einsum("ap,bp->ab", centred, centred))[1].T[::-1]
            turned = np.einsum("ab,bp->ap", axes, colours)
            self._axes = axes * TOP / max(np.ptp(turned, axis=1).max(), 1.0)
            turned = np.einsum("ab,bp->ap", self._axes, colours)
            self._offset = (TOP - turned.min(1) - turned.max(1)) / 2

    def luminance(self) -> Array | None:
        """The weights that mix the working channels of a colour image into its luminance."""
        return luminance(np.linalg.inv(self._axes)) if self.channels > 1 else None

    def stored(self) -> dict[str, Array]:
        """What `restored` needs to decode grey levels without the picture."""
        values = np.unique(self._ordered[0])
        return {"tone_values": values[:: len(values) // 2**17 + 1], "tone_range": np.array([self._low, self._high])}

    @classmethod
    def restored(cls, entries: Mapping[str, Array]) -> "Tones":
        tones = cls([entries["tone_values"][None]])
        tones._low, tones._high = entries["tone_range"].tolist()
        return tones

    def _scale(self, picture: Array) -> Floats:
        # Dividing first keeps values near the limits of float64 finite.
        unit = max(abs(self._low), abs(self._high))
        low, high = self._low / unit, self._high / unit
        scaled: Array = np.clip(picture, self._low, self._high, dtype=np.float64, order="C")
        scaled /= unit
        scaled -= low
        scaled *= TOP / max(high - low, 1e-300)
        return scaled.astype(np.float32)

    def encode(self, picture: Array) -> Floats:
        scaled = self._scale(picture)
        return scaled if self.channels == 1 else _mix(self._axes, scaled, self._offset)

    def decode(self, workers: _kernels.Workers, field: Floats, shape: Shape, match: bool = True) -> Array:
        """The corner `shape` of the field as (*shape, channel) in the exemplar's values. Spends the field.

        With `match` each channel gets the exemplar's histogram; without, each voxel the nearest value.
        """
        field = self.unmix(np.ascontiguousarray(field[:, *map(slice, field_shape(shape))]))
        counts = [histograms.count(workers, values) for values in field] if match else None
        return self.look_up(workers, field, shape, self.tables(counts))

    def unmix(self, field: Floats) -> Floats:
        """From the principal axes to the exemplar's channels, in place."""
        if self.channels > 1:
            back = np.linalg.inv(self._axes)
            for plane in field.swapaxes(0, 1):
                plane[...] = _mix(back, plane, -back @ self._offset)
        return field

    def tables(self, counts: Iterable[Array] | None) -> Array:
        """For each channel, the map from the histogram `counts` to the exemplar's; or to its nearest values."""
        if counts is not None:
            return np.stack([histograms.matching_table(*pair) for pair in zip(counts, self._ordered, strict=True)])
        tables = []
        for values in map(np.unique, self._ordered):
            working = self._scale(values)
            tables.append(values[np.searchsorted((working[1:] + working[:-1]) / 2, histograms.table_centres())])
        return np.stack(tables)

    def look_up(self, workers: _kernels.Workers, field: Floats, shape: Shape, tables: Array) -> Array:
        result = np.empty((*shape, self.channels), tables.dtype)
        for channel, (values, table) in enumerate(zip(field, tables, strict=True)):
            histograms.look_up(workers, values, table, as_field(result[..., channel]))
        return result


def _mix(matrix: Array, channels: Floats, offset: Array) -> Floats:
    mixed: Floats = np.einsum("ab,b...->a...", matrix.astype(np.float32), channels)
    mixed += offset.reshape(-1, *[1] * (channels.ndim - 1)).astype(np.float32)
    return mixed


def _robust_range(ordered: Sequence[Array], lowest: float, highest: float) -> tuple[float, float]:
    """The range of the values, less far outliers: one hot pixel must not use up the 7 bits."""
    low = min(float(values[len(values) // 500]) for values in ordered)
    high = max(float(values[-1 - len(values) // 500]) for values in ordered)
    margin = high / 2 - low / 2
    return (max(low - margin, lowest), min(high + margin, highest)) if margin > 0 else (lowest, highest)
