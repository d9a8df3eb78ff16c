"""Lattice fringes by level-curve tracking (Urs 2013, section 6.3.2)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import contourpy
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import filters

from volsynth._core.checks import real
from volsynth._core.types import Array
from volsynth._exemplar.period import dominant_wave
from ._input import grey
from ._tensors import structure_tensor

# Curves under this many pixels long are noise.
_SHORTEST = 4.0
# Within this many pixels of an edge the filters bend the curves, and such a bend must not be taken for a tip.
_MARGIN = 3


@dataclass(frozen=True, eq=False)
class Fringes:
    """The fringes that `track_fringes` found. Each curve is one flank of a fringe, so a dark fringe gives two.

    Attributes
    ----------
    curves : list of numpy.ndarray
        Each curve's (y, x) points, to a fraction of a pixel. A curve that is followed across an edge runs on outside
        the image.
    lengths : numpy.ndarray
        Each curve's length L2, in pixels.
    tortuosities : numpy.ndarray
        Each length over the distance between the curve's ends.
    extents : numpy.ndarray
        Each curve's height and width, in pixels.
    window : tuple of float
        The height and width that a curve had to fit in to be kept. Both are infinite in a periodic image.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> image = np.ones((32, 64))
    >>> image[14:18, 12:52] = 0
    >>> analysis.track_fringes(image, spacing=8).tortuosities.round(1).tolist()
    [1.0, 1.0]
    """

    curves: list[Array]
    lengths: Array
    tortuosities: Array
    extents: Array
    window: tuple[float, float]

    def weights(self, window: tuple[float, float]) -> Array:
        """Weigh the fringes as if they had been seen through a smaller window.

        A long fringe is more likely to leave an image and be dropped. So fringes from images of different sizes
        compare fairly only when both sets are weighted for the same window.

        Parameters
        ----------
        window : tuple of float
            The height and width of that window, in pixels.

        Returns
        -------
        numpy.ndarray
            A relative weight for each curve. It is 0 for one that would not fit.

        Examples
        --------
        >>> import numpy as np
        >>> from volsynth import analysis
        >>> image = np.ones((32, 64))
        >>> image[14:18, 12:52] = 0
        >>> analysis.track_fringes(image, spacing=8).weights((20, 20)).tolist()
        [0.0, 0.0]
        """
        own = np.array(self.window)
        room = np.maximum(np.minimum(window, own) - self.extents, 0)
        return np.asarray((room / np.where(np.isinf(own), 1, np.maximum(own - self.extents, 1e-9))).prod(1))


def layer_spacing(image: ArrayLike) -> float:
    """Measure the period of the layers (d002 in carbon), from the strongest ring of the spectrum.

    Parameters
    ----------
    image : array_like
        A 2D image. Of a colour `Image`, the luminance is measured.

    Returns
    -------
    float
        The period in pixels. Periods over a third of the image are not sought.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> layers = np.sin(np.arange(64) * 2 * np.pi / 8)[:, None] * np.ones(64)
    >>> round(analysis.layer_spacing(layers))
    8
    """
    return dominant_wave(grey(image, (2,), 8)[None])


def track_fringes(image: ArrayLike, *, spacing: float | None = None, periodic: bool = False) -> Fringes:
    """Track lattice fringes (Urs 2013, section 6.3.2).

    The level curves between dark and bright are followed, and cut where they turn round the tip of a fringe or a
    fork. Curves without ends, and those under 4 pixels long, are dropped.

    Parameters
    ----------
    image : array_like
        A 2D image. Of a colour `Image`, the luminance is measured.
    spacing : float, optional
        The layer spacing in pixels; start from `layer_spacing`. With it, brightness that changes more slowly than the
        layers is removed, and a curve is cut where it bends with a radius under 0.3 spacings. Without it that radius is
        5 pixels.
    periodic : bool
        Whether to follow curves across the image's edges. Otherwise those that reach an edge are dropped.

    Returns
    -------
    Fringes
        The curves, with their lengths and tortuosities.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> image = np.ones((32, 64))
    >>> image[14:18, 12:52] = 0
    >>> len(analysis.track_fringes(image, spacing=8).curves)
    2
    """
    return trace(grey(image, (2,), 8), spacing, periodic)[0]


def trace(image: Array, spacing: float | None, periodic: bool) -> tuple[Fringes, list[Array]]:
    """The fringes with two ends, as `track_fringes` gives them, and the curves that lack an end in the image."""
    values, mode = image.astype(np.float64), "wrap" if periodic else "nearest"
    radius, sigma = 5.0, 1.0
    if spacing is not None:
        radius, sigma = 0.3 * real("spacing", spacing, 2, 10_000), max(spacing / 9, 0.8)
        values = values - ndimage.gaussian_filter(values, spacing, mode=mode)
    values = (values - values.mean()) / (values.std() or 1)
    smooth = ndimage.gaussian_filter(values, sigma, mode=mode)
    level = 0.0 if spacing else float(filters.threshold_otsu(smooth))
    lines = list(_wrapped_curves(smooth, level)) if periodic else _level_curves(smooth, level)
    cuts = _turning_points(values, lines, sigma, radius, periodic)
    curves = [piece for line, cut in zip(lines, cuts, strict=False) for piece in _pieces(line, cut, periodic)]
    cut_off = [piece for line, cut in zip(lines, cuts, strict=False) for piece in _open_pieces(line, cut, periodic)]
    lengths, chords, extents = _sizes(curves)
    kept = lengths >= _SHORTEST
    curves = list(itertools.compress(curves, kept))
    lengths, chords, extents = lengths[kept], chords[kept], extents[kept]
    window = (np.inf, np.inf) if periodic else (len(values) - 1.0 - 2 * _MARGIN, values.shape[1] - 1.0 - 2 * _MARGIN)
    return Fringes(curves, lengths, lengths / np.maximum(chords, 1.0), extents, window), cut_off


def _sizes(curves: list[Array]) -> tuple[Array, Array, Array]:
    """Each curve's length, the distance between its ends, and its height and width."""
    if not curves:
        return np.empty(0), np.empty(0), np.empty((0, 2))
    points, ends = np.concatenate(curves), np.cumsum([len(curve) for curve in curves])
    first, last = np.r_[0, ends[:-1]], ends - 1
    travelled = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()]
    extents = np.maximum.reduceat(points, first) - np.minimum.reduceat(points, first)
    return travelled[last] - travelled[first], np.hypot(*(points[last] - points[first]).T), extents


def _turning_points(values: Array, lines: list[Array], sigma: float, radius: float, periodic: bool) -> list[Array]:
    """For each curve, which of its points lie at a tip or a fork."""
    points, mode = np.concatenate([np.empty((0, 2)), *lines]).T, "grid-wrap" if periodic else "nearest"
    orders = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    fields = [ndimage.gaussian_filter(values, sigma, order, mode=mode, truncate=5) for order in orders]
    fields.append(structure_tensor(values, 1.5 * radius, gradient_sigma=sigma, periodic=periodic).double_angle)
    y, x, yy, xy, xx, layers = (ndimage.map_coordinates(field, points, order=1, mode=mode) for field in fields)
    gradient = x + 1j * y
    # A level curve's curvature is the second derivative along it over the size of the gradient.
    sharp = np.abs(xx * y * y - 2 * xy * x * y + yy * x * x) * radius > np.abs(gradient) ** 3
    # A blunt tip has a low curvature, so it is found by the curve running across the surrounding layers.
    aslant = np.abs(np.angle(gradient**2 * layers.conj())) > np.radians(2 * 55)
    ends = np.cumsum([len(line) for line in lines], dtype=int)
    # A tip finer than a pixel falls between two points, and shows as a sudden turn of the gradient.
    reverses = np.abs(np.angle(gradient * np.roll(gradient, -1).conj())) > np.radians(60)
    reverses[ends - 1] = False
    inside = periodic | (np.minimum(points.T, np.subtract(values.shape, 1) - points.T).min(1) >= _MARGIN)
    return np.split((sharp | aslant | reverses | np.roll(reverses, 1)) & inside, ends)


def _level_curves(values: Array, level: float) -> list[Array]:
    """Curves of (y, x) points. All have bright on the same side, and a closed one repeats its first point."""
    return [np.asarray(line)[:, ::-1] for line in contourpy.contour_generator(z=values).lines(level)]


def _wrapped_curves(values: Array, level: float) -> Iterator[Array]:
    """The level curves of a periodic image. Each ends where it began, or a whole number of periods away."""

    def place(point: Array) -> tuple[int, ...]:
        return tuple(
            round(at * 1e6) % (length * 10**6) for at, length in zip(point.tolist(), values.shape, strict=True)
        )

    waiting = {place(line[0]): line for line in _level_curves(np.pad(values, (0, 1), "wrap"), level)}
    while waiting:
        parts = [waiting.popitem()[1]]
        while (following := waiting.pop(place(parts[-1][-1]), None)) is not None:
            parts.append(following[1:] + np.rint(parts[-1][-1] - following[0]))
        yield np.concatenate(parts)


def _pieces(line: Array, cut: Array, periodic: bool) -> Iterator[Array]:
    """The stretches of a curve that have a cut at both ends."""
    if not cut.any():
        return
    if periodic or (line[0] == line[-1]).all():
        first = int(cut.argmax())
        line = np.concatenate([line[first:], line[1 : first + 1] + (line[-1] - line[0])])
        cut = np.concatenate([cut[first:-1], cut[: first + 1]])
    stops = np.flatnonzero(cut)
    for gap in np.flatnonzero(np.diff(stops) > 2):
        piece = line[stops[gap] : stops[gap + 1] + 1].copy()
        piece[0], piece[-1] = (piece[0] + piece[1]) / 2, (piece[-1] + piece[-2]) / 2
        yield piece


def _open_pieces(line: Array, cut: Array, periodic: bool) -> list[Array]:
    """The stretches that `_pieces` leaves out: a curve without cuts, or those from a cut to the image's edge."""
    stops = np.flatnonzero(cut)
    if len(stops) == 0:
        return [line]
    if periodic or (line[0] == line[-1]).all():
        return []
    return [piece for piece in (line[: stops[0] + 1], line[stops[-1] :]) if len(piece) > 2]
