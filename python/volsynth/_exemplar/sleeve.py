"""The round edge of a core whose surroundings have a texture of their own, such as a sleeve or a holder.

The edge is a circle across which the grey steps the same way all round (Daugman's integro-differential operator).
"""

import numpy as np
from scipy import fft, ndimage

from volsynth._core.types import Array

# The circle is sought on a copy with about this many pixels a side, with a radius between these shares of the side.
_SEARCHED_SIDE, _RADII = 96, (0.2, 0.62)
# These were set by hand on drawn cores, so that no slice of the known volumes shows one.
# The surroundings differ from the core by this many of the picture's standard deviations.
_LEAST_DIFFERENCE = 0.5
# Of this many sectors, the first share must be in the picture, and the second share of those must show the step.
_SECTORS, _LEAST_IN_VIEW, _LEAST_AGREEING = 24, 0.5, 0.9
# The step, taken over a few pixels, is at least this share of that difference. Uneven light is more gradual.
_LEAST_STEP = 0.45
# A core shows at least this many features. A single round particle shows none.
_FEWEST_FEATURES = 8
_RAYS = 240


def find_sleeve(values: Array, inside: Array) -> Array | None:
    """All that lies outside the core in (channel, row, column) `values`; None if they show no such core."""
    grey = values.mean(0)
    if min(grey.shape) < _SEARCHED_SIDE or max(grey.shape) > 2 * min(grey.shape):
        return None
    step = min(grey.shape) // _SEARCHED_SIDE
    small, known = ndimage.uniform_filter(grey, step)[::step, ::step], inside[::step, ::step]
    # This cheap test spares nearly every picture the search.
    depth = ndimage.distance_transform_cdt(np.pad(known, 1))[1:-1, 1:-1]
    rim, middle = small[known & (depth <= 3)], small[depth > depth.max() / 2]
    if not len(rim) or abs(rim.mean() - middle.mean()) <= _LEAST_DIFFERENCE * small[known].std():
        return None
    sign = float(np.sign(middle.mean() - rim.mean()))
    centre, radius = _best_circle(sign * small, known)
    smooth = sign * ndimage.gaussian_filter(grey, max(step / 3, 1))
    centre, radius, steps = _refined(smooth, inside, centre * step, radius * step, 2 * step + 2)
    core = np.hypot(*np.ix_(*(np.arange(length) - at for length, at in zip(grey.shape, centre, strict=True)))) < radius
    around, within = smooth[inside & ~core], smooth[inside & core]
    if len(around) < 0.03 * len(within) or not len(within):
        return None
    difference = float(within.mean() - around.mean())
    seen = [one[np.isfinite(one)] for one in steps.reshape(_SECTORS, -1)]
    sectors = np.array([one.mean() for one in seen if len(one) > _RAYS / _SECTORS / 2])
    is_core = (
        len(sectors) >= _LEAST_IN_VIEW * _SECTORS
        and difference > _LEAST_DIFFERENCE * smooth[inside].std()
        and np.mean(sectors > difference / 8) >= _LEAST_AGREEING
        and sectors.mean() > _LEAST_STEP * difference
        and _count_features(smooth, inside & core, difference) >= _FEWEST_FEATURES
    )
    # The blur of the edge goes too.
    return np.asarray(~ndimage.minimum_filter(core, 2 * max(step // 2, 2) + 1)) if is_core else None


def _best_circle(grey: Array, known: Array) -> tuple[Array, float]:
    """The centre and radius of the circle across which the grey rises inward the most, summed along it."""
    size = [fft.next_fast_len(2 * length, True) for length in grey.shape]
    usable = ndimage.minimum_filter(known, 5)
    slopes = [fft.rfft2(ndimage.gaussian_filter(grey, 1, order) * usable, size) for order in ((1, 0), (0, 1))]
    offsets = np.ix_(*(fft.fftfreq(length, 1 / length).astype(np.float32) for length in size))
    distances, best = np.hypot(*offsets) + 1e-6, (-np.inf, np.zeros(2), 0.0)
    for radius in np.arange(_RADII[0] * min(grey.shape), _RADII[1] * min(grey.shape), 1.5).tolist():
        ring = np.exp(-0.5 * (distances - radius) ** 2) / distances / radius
        sums = fft.irfft2(sum(one * fft.rfft2(ring * way) for one, way in zip(slopes, offsets, strict=True)), size)
        sums = sums[: grey.shape[0], : grey.shape[1]]
        if sums.max() > best[0]:
            best = (sums.max(), np.array(np.unravel_index(sums.argmax(), sums.shape), float), radius)
    return best[1], best[2]


def _refined(grey: Array, inside: Array, centre: Array, radius: float, reach: int) -> tuple[Array, float, Array]:
    """Fit the circle to the steepest point of each ray. Also gives each ray's step, or NaN outside the picture."""
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    ways, along = np.array([np.sin(angles), np.cos(angles)]), np.arange(-reach, reach + 1)
    for last in (False, False, True):
        places = centre[:, None, None] + ways[:, :, None] * (radius + along)
        rays = ndimage.map_coordinates(grey, places, order=1)
        is_seen = ndimage.map_coordinates(inside, places, order=0).all(1)
        if last or is_seen.sum() < _RAYS / 4:
            break
        falls = -np.gradient(rays[is_seen], axis=1)
        # A ray through a pore has no step, so each counts by its steepness.
        weights = falls.max(1).clip(0)
        terms = np.vstack([ways[:, is_seen], np.ones(is_seen.sum())]) * weights
        move = np.linalg.lstsq(terms.T, along[falls.argmax(1)] * weights)[0]
        centre, radius = centre + move[:2], radius + float(move[2])
    return centre, radius, np.where(is_seen, rays[:, reach // 2] - rays[:, -1 - reach // 2], np.nan)


def _count_features(grey: Array, core: Array, difference: float) -> int:
    differs = np.abs(grey - np.median(grey[core])) > difference / 2
    sizes = np.bincount(ndimage.label(differs & core)[0].ravel())[1:]
    return int(np.count_nonzero(sizes >= 9))
