"""A raw picture under the outlines of the phases that were found in it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from volsynth._core.image import Image
from .canvas import GreyScale, add_scale_bar, new_figure, show, unpack

# A larger picture is shown whole at a lower resolution, and a part of this side is shown beside it in either case.
_WHOLE_SIDE, _DETAIL_SIDE = 1024, 160
_COLOURS = ("#ffb000", "#00d5ff", "#ff5cc8", "#7dff5c")


def outlined(raw: Image, labels: Image) -> Figure:
    """Of a volume, the middle slice is drawn."""
    picture, pixel_size = unpack(raw, None, None)
    phases = labels.data if labels.mask is None else np.where(labels.mask, labels.data, np.nan)
    if phases.ndim == 3:
        picture, phases = picture[len(phases) // 2], phases[len(phases) // 2]
    step, values = -(-max(phases.shape) // _WHOLE_SIDE), np.unique(labels.data)
    middle = tuple(slice(max(length - _DETAIL_SIDE, 0) // 2, (length + _DETAIL_SIDE) // 2) for length in phases.shape)
    parts = {"the raw picture and the outlines found": (slice(None, None, step),) * 2, "its middle": middle}
    figure, scale = new_figure(11, 5.7), GreyScale.of(picture)
    for axes, (title, part) in zip(figure.subplots(1, 2), parts.items(), strict=True):
        show(axes, scale.rgb(picture[part]), title)
        for number, value in enumerate(values[:-1]):
            inside: Any = np.ma.array(phases[part] == value, float, mask=np.isnan(phases[part]))
            if inside.count() and inside.min() < inside.max():
                axes.contour(inside, [0.5], colors=_COLOURS[number % len(_COLOURS)], linewidths=0.7)
        # Without a pixel size the bar counts drawn pixels, which would mislead where some are skipped.
        if pixel_size or (part[0].step or 1) == 1:
            add_scale_bar(axes, phases[part].shape[1], pixel_size and pixel_size * (part[0].step or 1))
    return figure
