"""Local measures drawn over an image."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from volsynth import analysis
from volsynth._core.checks import whole
from volsynth._present.canvas import GreyScale, add_scale_bar, new_figure, show, unpack


def _backdrop(image: ArrayLike, title: str) -> tuple[Figure, Axes]:
    data, size = unpack(image, None, None)
    if data.ndim != 3:
        raise ValueError(f"this plot takes one section, not shape {data.shape[:-1]}")
    figure = new_figure(6, 5)
    axes = figure.add_subplot()
    show(axes, GreyScale.of(data).rgb(data), title)
    add_scale_bar(axes, data.shape[1], size)
    axes.set_autoscale_on(False)
    return figure, axes


def orientation(image: ArrayLike, sigma: float = 1.5) -> Figure:
    """Colour an image by the local tilt of its layers. The colours fade where there is no clear direction.

    Parameters
    ----------
    image : array_like or Image
        A 2D image. An `Image` with a pixel size gets a scale bar in real units.
    sigma : float
        The width in pixels over which the direction is averaged, as in `analysis.structure_tensor`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> figure = plots.orientation(image)
    """
    figure, axes = _backdrop(image, "orientation")
    field, colours = analysis.structure_tensor(image, sigma), ScalarMappable(Normalize(-90, 90), colormaps["hsv"])
    opacity = 0.8 * field.coherence.clip(0, 1)
    axes.imshow(field.orientation, colours.cmap, Normalize(-90, 90), alpha=opacity, interpolation="nearest")
    figure.colorbar(colours, ax=axes, label="tilt (degrees)", ticks=range(-90, 91, 45))
    return figure


def coherence(image: ArrayLike, sigma: float = 1.5) -> Figure:
    """Map how clearly each neighbourhood has one direction, from 0 (none) to 1 (clean layers).

    Parameters
    ----------
    image : array_like or Image
        A 2D image. An `Image` with a pixel size gets a scale bar in real units.
    sigma : float
        The width in pixels over which the direction is averaged, as in `analysis.structure_tensor`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> figure = plots.coherence(image)
    """
    figure, axes = _backdrop(image, "coherence")
    figure.colorbar(axes.imshow(analysis.structure_tensor(image, sigma).coherence, "viridis", vmin=0, vmax=1), ax=axes)
    return figure


def tensor_ellipses(image: ArrayLike, sigma: float = 1.5, step: int = 8) -> Figure:
    """Draw the structure tensors over an image. Each ellipse is long across the layers, as the gradient is.

    Parameters
    ----------
    image : array_like or Image
        A 2D image. An `Image` with a pixel size gets a scale bar in real units.
    sigma : float
        The width in pixels over which the direction is averaged, as in `analysis.structure_tensor`.
    step : int
        The distance between ellipses, in pixels.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> figure = plots.tensor_ellipses(image, step=4)
    """
    figure, axes = _backdrop(image, "structure tensors")
    tensors = analysis.structure_tensor(image, sigma).tensors
    step = whole("step", step, 1, min(tensors.shape[:2]))
    y, x = (grid.ravel() for grid in np.mgrid[step // 2 : len(tensors) : step, step // 2 : tensors.shape[1] : step])
    radii = np.sqrt(np.linalg.eigvalsh(tensors[y, x]).clip(0))
    short, long = (radii * step / (np.quantile(radii[:, 1], 0.9) or 1)).T
    # With units of "xy" the angle is in data coordinates, where y points down.
    angles = np.degrees(np.angle(analysis.TensorField(tensors[y, x]).double_angle)) / 2
    place = {"units": "xy", "offsets": np.c_[x, y], "offset_transform": axes.transData}
    axes.add_collection(EllipseCollection(long, short, angles, facecolors="none", edgecolors="#ff9d1c", **place))
    return figure


def fringes(image: ArrayLike, tracked: analysis.Fringes | None = None) -> Figure:
    """Draw the tracked fringes over an image, coloured by their length.

    Parameters
    ----------
    image : array_like or Image
        A 2D image. An `Image` with a pixel size gets a scale bar in real units.
    tracked : analysis.Fringes, optional
        What `analysis.track_fringes` found. By default the fringes are tracked at the measured layer spacing.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It shows itself in a notebook; save it with its `savefig`.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import plots
    >>> image = np.random.default_rng(0).random((32, 32))
    >>> figure = plots.fringes(image)
    """
    figure, axes = _backdrop(image, "fringes")
    tracked = tracked or analysis.track_fringes(image, spacing=max(analysis.layer_spacing(image), 2))
    lines = LineCollection(
        [curve[:, ::-1] for curve in tracked.curves], array=tracked.lengths, cmap="autumn", linewidths=1.2
    )
    axes.add_collection(lines)
    figure.colorbar(lines, ax=axes, label="length (px)")
    return figure
