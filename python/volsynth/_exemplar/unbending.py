"""Levelling curved layers: pieces are cut along the layers, laid flat, and joined into one picture.

Everything here handles places, as (row, column) coordinates in the source. The source is resampled once, at the end.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array
from .normals import consistently_signed

# These lengths are in layer spacings. The layers' direction is averaged widely enough that the bending of a whole
# stack is taken out, while the waviness of single fringes stays.
_SMOOTHING, _PIECE, _OVERLAP = 2.5, 6.0, 1.0
# Laying a bent piece flat stretches its inner layers and shortens its outer ones, at most by this share.
_MOST_STRETCH = 0.3
# A piece is dropped if this many degrees of tilt remain in it, as near the middle of an onion, which bends too tightly.
_MOST_TILT_LEFT = 14.0
# Once flat, a piece needs an alignment of `_LEAST_ALIGNMENT`, and `_LEAST_CONTRAST` of the strong fringes' contrast.
_LEAST_ALIGNMENT, _LEAST_CONTRAST = 0.15, 0.25
# Pieces are chosen in rounds. In each, at least this share of a piece must not be covered by earlier ones.
_NEW_SHARES = (0.95, 0.8, 0.6, 0.4)
_MOST_TRIED = 12


@dataclass(frozen=True)
class Unbent:
    places: Array
    """(2, row, column): where in the source each pixel of the level picture lies."""
    pieces: int
    share: float
    """The share of the material that the pieces cover."""


def unbend(grey: Array, mask: Array, spacing: float) -> Unbent:
    """Level a (row, column) picture whose layers are `spacing` pixels apart, using only pixels where `mask` is true."""
    down, across = _fringe_gradient(grey, mask, spacing)
    # The doubled angle is the structure tensor's anisotropic part, in which opposite gradients add up.
    doubled = (down + 1j * across) ** 2
    contrast = np.sqrt(ndimage.gaussian_filter(np.abs(doubled), spacing))
    # Without this, strong fringes would impose their direction on faint neighbours.
    angles = np.angle(ndimage.gaussian_filter(doubled / (contrast + 1e-9), _SMOOTHING * spacing)) / 2
    normals = np.moveaxis(consistently_signed(np.stack([np.cos(angles), np.sin(angles)], -1)), -1, 0)

    side, overlap, slack = round(_PIECE * spacing), max(round(_OVERLAP * spacing), 3), math.ceil(spacing)
    step = max(round(spacing), 2)
    centres = np.argwhere(mask[::step, ::step]).T * float(step)
    # Candidates are judged on a sparse grid of their pixels, which includes their corners.
    rows = np.linspace(-1, 1, 15) * (side + slack - 1) / 2
    spines, ups = _follow_layers(normals, centres, side)
    columns = np.linspace(0, side - 1, 13).astype(int)
    places = spines[:, :, None, columns] + rows[:, None] * ups[:, :, None, columns]
    inner = ndimage.binary_erosion(mask, iterations=2)
    whole = (_at(inner, places, 0) > 0).all((1, 2))
    turned = _at(doubled, places, 0) * (ups[0] - 1j * ups[1])[:, None, columns] ** 2
    aligned = turned.real.sum((1, 2)) > _LEAST_ALIGNMENT * np.abs(turned).sum((1, 2))
    faintest = np.quantile(_at(contrast, places, 0), 0.1, (1, 2))
    cosines = sum(_at(part, places, 0) * up[:, None, columns] for part, up in zip(normals, ups, strict=True))
    level = np.mean(cosines, (1, 2)) > math.cos(math.radians(_MOST_TILT_LEFT))
    usable = whole & aligned & level & (faintest > _LEAST_CONTRAST * np.quantile(contrast[mask], 0.9))

    chosen = _cover(places, np.flatnonzero(usable), mask.shape, step)
    if not chosen:
        raise ValueError(
            f"found no piece of {side} x {side + slack} pixels that lies in the material and shows layers "
            f"{spacing:.3g} pixels apart; give the spacing, or a larger image"
        )
    all_rows = np.arange(side + slack) - (side + slack - 1) / 2
    pieces = [spines[:, n, None] + all_rows[:, None] * ups[:, n, None] for n in chosen]
    covered = np.zeros(mask.shape, bool)
    for piece in pieces:
        covered[_cells(piece, 1, mask.shape)] = True
    share = float(ndimage.binary_closing(covered)[mask].mean())
    return Unbent(_quilt(grey, pieces, side, overlap), len(pieces), share)


def _at(values: Array, places: Array, order: int = 1) -> Array:
    """The values at (2, ...) `places`, and 0 outside the picture."""
    return np.asarray(ndimage.map_coordinates(values, places, order=order))


def _cells(places: Array, step: int, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The indices of the squares of side `step` that hold the (2, ...) `places`."""
    return tuple(np.rint(part).astype(np.intp).clip(0, n - 1) // step for part, n in zip(places, shape, strict=True))


def _fringe_gradient(grey: Array, mask: Array, spacing: float) -> list[Array]:
    """The gradient of the waves that are about `spacing` long, and 0 outside the mask."""
    inside = mask.astype(np.float32)
    background = ndimage.gaussian_filter(grey * inside, spacing / 2)
    background /= np.maximum(ndimage.gaussian_filter(inside, spacing / 2), 1e-6)
    waves = (grey - background) * inside
    return [ndimage.gaussian_filter(waves, max(spacing / 6, 0.7), order) * inside for order in ((1, 0), (0, 1))]


def _follow_layers(normals: Array, centres: Array, length: int) -> tuple[Array, Array]:
    """From each of the (2, n) `centres`, walk along the layers both ways in steps of one pixel.

    Returns the places passed and the unit normals there, each as (2, n, length). A piece's columns run along those
    normals, also in steps of one pixel, so the spacing of its layers is the source's.
    """

    def angle_at(places: Array) -> Array:
        down, across = (ndimage.map_coordinates(part, places, order=1, mode="nearest") for part in normals)
        return np.asarray(np.arctan2(across, down))

    most_turn, middle = 2 * _MOST_STRETCH / length, length // 2
    spines, angles = np.empty((2, centres.shape[1], length)), np.empty((centres.shape[1], length))
    spines[..., middle], angles[:, middle] = centres, angle_at(centres)
    for way, end in ((1, length), (-1, -1)):
        for column in range(middle + way, end, way):
            before = angles[:, column - way]
            spines[..., column] = spines[..., column - way] + way * np.array([-np.sin(before), np.cos(before)])
            turn = (angle_at(spines[..., column]) - before + np.pi / 2) % np.pi - np.pi / 2
            angles[:, column] = before + turn.clip(-most_turn, most_turn)
    return spines, np.array([np.cos(angles), np.sin(angles)])


def _cover(places: Array, candidates: Array, shape: tuple[int, ...], step: int) -> list[int]:
    """Choose candidates that cover as much of the picture as they can, and little of it twice."""
    covered, chosen = np.zeros([length // step + 1 for length in shape], bool), []
    for least in _NEW_SHARES:
        for candidate in candidates:
            # A piece's rim is lost in the seams.
            cells = _cells(places[:, candidate, 2:-2, 1:-1], step, shape)
            if 1 - covered[cells].mean() >= least:
                covered[cells] = True
                chosen.append(int(candidate))
    return chosen


def _quilt(grey: Array, pieces: list[Array], side: int, overlap: int) -> Array:
    """Join the pieces into a rectangle, and return its places.

    Each position takes the unused piece that fits its neighbours best, slid up or down until their layers meet. The
    seam runs where the two differ least, so no pixel is a blend. Pieces repeat only to fill the last row.
    """
    down = round(math.sqrt(len(pieces)))
    across, pitch = math.ceil(len(pieces) / down), side - overlap
    quilt = np.zeros((3, down * pitch + overlap, across * pitch + overlap))
    # Each piece carries its grey values along with its places, as a third layer.
    stock, unused = [np.concatenate([piece, _at(grey, piece)[None]]) for piece in pieces], list[int]()
    rng = np.random.default_rng(0)
    for row, column in np.ndindex(down, across):
        unused = unused or rng.permutation(len(stock)).tolist()
        spot = quilt[:, row * pitch : row * pitch + side, column * pitch : column * pitch + side]
        shared = np.zeros((side, side), bool)
        shared[: overlap * (row > 0)] = shared[:, : overlap * (column > 0)] = True
        options = [(n, top) for n in unused[:_MOST_TRIED] for top in range(stock[n].shape[1] - side + 1)]
        gaps = [_mismatch(stock[n][2, top : top + side][shared], spot[2][shared]) for n, top in options]
        best, top = options[int(np.argmin(gaps))]
        unused.remove(best)
        piece = stock[best][:, top : top + side]
        errors, new = (piece[2] - spot[2]) ** 2, np.ones((side, side), bool)
        if column:
            new[:, :overlap] &= _beyond_seam(errors[:, :overlap])
        if row:
            new[:overlap] &= _beyond_seam(errors[:overlap].T).T
        spot[:, new] = piece[:, new]
    return quilt[:2]


def _mismatch(first: Array, second: Array) -> float:
    """The squared difference as a share of the contrast. Plain differences would use up the faint pieces first."""
    return float(np.mean((first - second) ** 2) / (first.var() + second.var() + 1e-12)) if first.size else 0.0


def _beyond_seam(errors: Array) -> Array:
    """True on and to the right of the path from top to bottom that has the least sum of `errors`."""
    sums = errors.copy()
    for row in range(1, len(sums)):
        sums[row] += ndimage.minimum_filter1d(sums[row - 1], 3)
    path = [int(sums[-1].argmin())]
    for line in sums[-2::-1]:
        first = max(path[-1] - 1, 0)
        path.append(first + int(line[first : path[-1] + 2].argmin()))
    return np.asarray(np.arange(errors.shape[1]) >= np.array(path[::-1])[:, None])
