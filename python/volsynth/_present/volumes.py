"""The cut-away cube and orthogonal sections."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from volsynth._core.image import Image
from volsynth._core.types import Array
from .canvas import GreyScale, add_scale_bar, new_figure, show, unpack

# How far right and up on the page a step along z, y and x goes.
_ON_PAGE = np.array([[0.0, -0.92], [-0.56, -0.36], [0.83, -0.24]])
# The brightness of the faces that are normal to z, y and x.
_LIGHT = (1.0, 0.9, 0.72)


def cube(volume: ArrayLike | Image, *, channel_axis: int | None = None) -> Figure:
    """Draw a volume as a cube with its nearest corner cut away.

    Parameters
    ----------
    volume : array_like or Image
        A (z, y, x) volume.
    channel_axis : int, optional
        The axis of the colour channels in a plain array.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> volume = np.random.default_rng(0).random((16, 16, 16))
    >>> figure = plots.cube(volume)
    """
    data, _ = unpack(volume, None, channel_axis)
    figure = new_figure(5, 5)
    draw_cube(figure.add_subplot(), data, GreyScale.of(data))
    return figure


def sections(
    volume: ArrayLike | Image, *, pixel_size: float | str | None = None, channel_axis: int | None = None
) -> Figure:
    """Draw the three central sections of a volume, each with a scale bar.

    Parameters
    ----------
    volume : array_like or Image
        A (z, y, x) volume.
    pixel_size : float or str, optional
        For the scale bars: in metres, or with a unit, as in "0.5 nm". By default that of the `Image`.
    channel_axis : int, optional
        The axis of the colour channels in a plain array.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> volume = np.random.default_rng(0).random((16, 16, 16))
    >>> figure = plots.sections(volume, pixel_size="2 nm")
    """
    data, size = unpack(volume, pixel_size, channel_axis)
    cuts, scale = central_sections(data), GreyScale.of(data)
    figure = new_figure(3.6 * len(cuts), 3.9)
    for axes, (name, cut) in zip(figure.subplots(1, len(cuts), squeeze=False)[0], cuts.items(), strict=True):
        show(axes, scale.rgb(cut), name)
        add_scale_bar(axes, cut.shape[1], size)
    return figure


def overview(
    exemplar: ArrayLike | Image,
    result: ArrayLike | Image,
    *,
    pixel_size: float | str | None = None,
    channel_axis: int | None = None,
    title: str = "exemplar",
) -> Figure:
    """Draw the exemplar beside the result's cube and central sections, at one magnification and grey scale.

    Parameters
    ----------
    exemplar : array_like or Image
        The micrograph. It is cropped to the size of the result's sections.
    result : array_like or Image
        An image or a volume.
    pixel_size : float or str, optional
        For the scale bars: in metres, or with a unit, as in "0.5 nm". By default that of the `Image`.
    channel_axis : int, optional
        The axis of the colour channels in a plain array.
    title : str
        The title of the exemplar's panel.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> volume = np.random.default_rng(0).random((16, 16, 16))
    >>> figure = plots.overview(volume[0], volume)
    """
    picture, size = unpack(exemplar, pixel_size, channel_axis)
    if channel_axis is None and not isinstance(result, Image) and picture.shape[-1] > 1:
        channel_axis = -1
    data, _ = unpack(result, None, channel_axis)
    scale, cuts = GreyScale.of(picture), central_sections(data)
    rows, columns = next(iter(cuts.values())).shape[:2]
    picture = next(iter(central_sections(picture).values()))[:rows, :columns]
    volume = data.ndim == 4
    figure = new_figure(*((12, 6) if volume else (8, 4.3)))
    layout = [[title, "cube", "cube", "xz"], ["xy", "cube", "cube", "yz"]] if volume else [[title, "result"]]
    panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for name, cut in {title: picture, **cuts}.items():
        show(panels[name], scale.rgb(cut), name)
        add_scale_bar(panels[name], cut.shape[1], size)
    if volume:
        draw_cube(panels["cube"], data, scale)
    return figure


def central_sections(data: Array) -> dict[str, Array]:
    if data.ndim == 3:
        return {"result": data}
    z, y, x = (length // 2 for length in data.shape[:3])
    return {"xz": data[:, y], "yz": data[:, :, x], "xy": data[z]}


def draw_cube(axes: Axes, data: Array, scale: GreyScale) -> None:
    """Paint the three outer faces that the viewer sees, then over them the three inner faces of the notch."""
    if data.ndim != 4:
        raise ValueError(f"a cube needs a volume, not shape {data.shape[:-1]}")
    full = [(0, length) for length in data.shape[:3]]
    # The viewer sees z = 0 and the far ends of y and x.
    notch = [(0, full[0][1] // 2), *((length - length // 2, length) for length in data.shape[1:3])]
    for box, outer in ((full, True), (notch, False)):
        for normal in range(3) if all(high > low for low, high in box) else ():
            level = box[normal][(normal > 0) == outer]
            index: list[slice | int] = [slice(*span) for span in box]
            index[normal] = level - (normal > 0)
            down, across = (axis for axis in range(3) if axis != normal)
            corner = np.array([level if axis == normal else box[axis][0] for axis in range(3)]) @ _ON_PAGE
            face = scale.rgb(data[tuple(index)]) * _LIGHT[normal]
            rows, columns = face.shape[:2]
            place = Affine2D.from_values(*_ON_PAGE[across], *_ON_PAGE[down], *corner) + axes.transData
            extent = (0, columns, 0, rows)
            axes.imshow(
                face, origin="lower", extent=extent, transform=place, interpolation="bilinear", zorder=2 - 2 * outer
            )
            outline = [0, columns, columns, 0, 0], [0, 0, rows, rows, 0]
            axes.plot(*outline, transform=place, color="#e8a33d", linewidth=0.9, zorder=3 - 2 * outer)
    corners = np.array(np.meshgrid(*full)).reshape(3, -1).T @ _ON_PAGE
    low, high = corners.min(0) - 2, corners.max(0) + 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
