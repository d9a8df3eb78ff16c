"""What the plots share: figures, grey scales and scale bars."""

import io
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from volsynth._core.image import Image
from volsynth._core.types import Array
from volsynth._core.units import as_pixel_size, format_length
from volsynth._exemplar.arrays import as_masked_image, channels_of


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def unpack(source: Any, pixel_size: float | str | None, channel_axis: int | None) -> tuple[Array, float | None]:
    """Data with a last axis of channels, and the pixel size. What is masked or NaN shows black."""
    size = as_pixel_size(pixel_size) or (source.pixel_size if isinstance(source, Image) else None)
    image = as_masked_image(source, channel_axis, "image")
    data = np.moveaxis(channels_of(image), 0, -1)
    if image.mask is not None:
        data = np.where(image.mask[..., None], data, data.min())
    if data.ndim not in (3, 4):
        raise ValueError(f"cannot plot shape {data.shape[:-1]}; give an image or a volume")
    return data, size


@dataclass(frozen=True)
class GreyScale:
    """The values shown as black and as white. Pictures that are compared share one scale."""

    low: float
    high: float

    @classmethod
    def of(cls, data: Array) -> "GreyScale":
        steps = tuple(slice(None, None, length // 128 + 1) for length in data.shape)
        low, high = np.quantile(data[steps].astype(np.float64), [0.001, 0.999])
        return cls(low, high) if high > low else cls(float(data.min()), max(float(data.max()), low + 1))

    def rgb(self, picture: Array) -> Array:
        """A (row, column, channel) picture as RGB from 0 to 1."""
        scaled: Array = np.clip((picture.astype(np.float64) - self.low) / (self.high - self.low), 0, 1)
        return scaled[..., :3] if scaled.shape[-1] >= 3 else scaled[..., :1].repeat(3, -1)


def show(axes: Axes, rgb: Array, title: str) -> None:
    axes.imshow(rgb, interpolation="antialiased")
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_axis_off()


def add_scale_bar(axes: Axes, width: int, pixel_size: float | None) -> None:
    """A bar of 1, 2 or 5 times a power of ten, up to a third of the width."""
    longest = max(width / 3, 1) * (pixel_size or 1)
    decade = 10.0 ** math.floor(math.log10(longest))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= longest)
    label = format_length(length) if pixel_size else f"{length:g} px"
    bar = AnchoredSizeBar(
        axes.transData, length / (pixel_size or 1), label, "lower left", 0.3, 0.4, size_vertical=width / 90
    )
    axes.add_artist(bar)
