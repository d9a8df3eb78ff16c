"""Lattice fringes by level-curve tracking (Urs 2013, section 6.3.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import filters, measure

from .._base.checks import real
from .._base.types import Array
from .._exemplar.period import dominant_wave
from ._input import grey
from ._tensors import structure_tensor

_SHORTEST = 4.0
# Filters bend the curves this near an edge, which must not pass for a tip.
_MARGIN = 3


@dataclass(frozen=True, eq=False)
class Fringes:
    """The flanks of an image's fringes: a dark fringe has two."""

    curves: list[Array]
    """(point, 2) sub-pixel (y, x) positions. One that is followed across an edge runs on outside the image."""
    lengths: Array
    """L2, along the curve, in pixels."""
    tortuosities: Array
    """Length over the distance between the ends."""
    extents: Array
    """(fringe, 2) height and width."""
    window: tuple[float, float]
    """The height and width that a fringe had to fit in; infinite in a periodic image."""

    def weights(self, window: tuple[float, float]) -> Array:
        """Weights that make these fringes count as if seen through a smaller `window`.

        A long fringe is more likely to leave an image and be dropped. Two sets compare fairly only when
        both are weighted for one window.
        """
        own = np.array(self.window)
        room = np.maximum(np.minimum(window, own) - self.extents, 0)
        return np.asarray((room / np.where(np.isinf(own), 1, np.maximum(own - self.extents, 1e-9))).prod(1))


def layer_spacing(image: ArrayLike) -> float:
    """The layers' period (d002) in pixels, from the strongest ring of the spectrum."""
    return dominant_wave(grey(image, (2,), 8)[None])


def track_fringes(image: ArrayLike, *, spacing: float | None = None, periodic: bool = False) -> Fringes:
    """Follow the level curves between dark and bright, and cut them where they turn round a tip or a fork.

    Parameters
    ----------
    spacing
        The layer spacing in pixels. It sets the sharpest bend within a fringe (a radius of 0.3 spacings,
        else 5 pixels), and brightness that changes more slowly is removed.
    periodic
        Whether to follow curves across the edges. Otherwise those that reach an edge are dropped.
        Curves without ends, and those under 4 pixels, are always dropped.
    """
    values, mode = grey(image, (2,), 8).astype(np.float64), "wrap" if periodic else "nearest"
    radius, sigma = 5.0, 1.0
    if spacing is not None:
        radius, sigma = 0.3 * real("spacing", spacing, 2, 10_000), max(spacing / 9, 0.8)
        values = values - ndimage.gaussian_filter(values, spacing, mode=mode)
    values = (values - values.mean()) / (values.std() or 1)
    smooth = ndimage.gaussian_filter(values, sigma, mode=mode)
    level = 0.0 if spacing else float(filters.threshold_otsu(smooth))
    lines = list(_wrapped_curves(smooth, level)) if periodic else measure.find_contours(smooth, level)
    cuts = _turning_points(values, lines, sigma, radius, periodic)
    curves = [piece for line, cut in zip(lines, cuts, strict=False) for piece in _pieces(line, cut, periodic)]
    lengths = np.array([np.hypot(*(curve[1:] - curve[:-1]).T).sum() for curve in curves])
    curves = [curve for curve, length in zip(curves, lengths, strict=True) if length >= _SHORTEST]
    lengths = lengths[lengths >= _SHORTEST]
    chords = np.array([np.hypot(*(curve[-1] - curve[0])) for curve in curves])
    extents = np.reshape([np.ptp(curve, axis=0) for curve in curves], (-1, 2))
    window = (np.inf, np.inf) if periodic else (len(values) - 1.0 - 2 * _MARGIN, values.shape[1] - 1.0 - 2 * _MARGIN)
    return Fringes(curves, lengths, lengths / np.maximum(chords, 1.0), extents, window)


def _turning_points(values: Array, lines: list[Array], sigma: float, radius: float, periodic: bool) -> list[Array]:
    """For each curve, which of its points lie at a tip or a fork."""
    points, mode = np.concatenate([np.empty((0, 2)), *lines]).T, "grid-wrap" if periodic else "nearest"
    orders = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    fields = [ndimage.gaussian_filter(values, sigma, order, mode=mode, truncate=5) for order in orders]
    fields.append(structure_tensor(values, 1.5 * radius, gradient_sigma=sigma, periodic=periodic).double_angle)
    y, x, yy, xy, xx, layers = (ndimage.map_coordinates(field, points, order=1, mode=mode) for field in fields)
    gradient = x + 1j * y
    sharp = np.abs(xx * y * y - 2 * xy * x * y + yy * x * x) * radius > np.abs(gradient) ** 3
    # A blunt tip bends gently, but there too the curve runs across the layers around it.
    aslant = np.abs(np.angle(gradient**2 * layers.conj())) > np.radians(2 * 55)
    ends = np.cumsum([len(line) for line in lines], dtype=int)
    # A tip finer than a pixel falls between two points.
    reverses = np.abs(np.angle(gradient * np.roll(gradient, -1).conj())) > np.radians(60)
    reverses[ends - 1] = False
    inside = periodic | (np.minimum(points.T, np.subtract(values.shape, 1) - points.T).min(1) >= _MARGIN)
    return np.split((sharp | aslant | reverses | np.roll(reverses, 1)) & inside, ends)


def _wrapped_curves(values: Array, level: float) -> Iterator[Array]:
    """Level curves on the torus. Each ends where it began, or whole periods away."""

    def place(point: Array) -> tuple[float, ...]:
        return tuple(np.rint(point * 1e6) % np.multiply(values.shape, 1e6))

    waiting = {place(line[0]): line for line in measure.find_contours(np.pad(values, (0, 1), "wrap"), level)}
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
        piece[[0, -1]] = (piece[[0, -1]] + piece[[1, -2]]) / 2
        yield piece
