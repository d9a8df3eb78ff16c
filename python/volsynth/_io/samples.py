"""Drawn micrographs, for the demo, the tutorials and the tests."""

import numpy as np
from scipy import ndimage, spatial

from volsynth._core import checks
from volsynth._core.image import Image
from volsynth._core.types import Array

# The 002 spacing of turbostratic carbon, in metres and in pixels.
_SPACING = 0.345e-9
_PERIOD = 7.5


def draw_fringes(size: int = 192, seed: int = 0) -> Image:
    """Lattice fringes like those of pyrocarbon in HRTEM. They are drawn, not measured."""
    rng = np.random.default_rng(seed)

    def smooth_noise(*sigma: float) -> Array:
        return _smooth_noise(rng, size, sigma)

    rows, columns = np.mgrid[:size, :size]
    phase = 2 * np.pi / _PERIOD * (rows + 2.2 * smooth_noise(22, 13) + 0.35 * smooth_noise(5, 4))
    order = np.clip(0.85 + 0.27 * smooth_noise(6, 9), 0.15, 1.3)
    # An edge dislocation is a phase winding of 2 pi round a core that shows little contrast. Dislocations are drawn
    # in opposite pairs, which keeps the mean spacing.
    for _ in range(size * size // 1700):
        centre, reach = rng.uniform(0, size, 2), rng.normal(0, (5, 14))
        for sign in (1, -1):
            row, column = centre + sign * reach
            phase += sign * np.arctan2(rows - row, columns - column)
            order *= np.tanh(np.hypot(rows - row, columns - column) / 3.5)
    amorphous = smooth_noise(1.5, 1.5) - 0.6 * smooth_noise(3, 3)
    picture = order * np.cos(phase) + 0.24 * amorphous + 0.11 * smooth_noise(0.6, 0.6)
    return Image(np.clip(128 + 68 * picture, 0, 255).astype(np.uint8), _SPACING / _PERIOD)


def draw_rock(size: int = 256, seed: int = 0) -> Image:
    """A sandstone as backscattered electrons show it: bright grains, dark pores, blur and noise."""
    rng = np.random.default_rng(seed)
    depth = _depth_in_balls(rng, size, radii=(7, 11), cover=0.7) + 0.5 * _smooth_noise(rng, size, 2.5)
    # Cement grows on the grains until 22% is left as pores.
    solid = depth > np.quantile(depth, 0.22)
    picture = 45 + 140 * ndimage.gaussian_filter(solid.astype(float), 0.7) + 9 * _smooth_noise(rng, size, 0.5)
    return Image(np.clip(picture, 0, 255).astype(np.uint8), 4e-6)


def draw_electrode(size: int = 256, seed: int = 0) -> Image:
    """A segmented battery cathode: pores are 0, the binder is 128 and the active particles are 255."""
    rng = np.random.default_rng(seed)
    depth = _depth_in_balls(rng, size, radii=(6, 12), cover=0.5)
    particles = depth > np.quantile(depth, 0.5)
    # The binder gathers in patches, and most where particles nearly touch.
    lure = ndimage.gaussian_filter(particles.astype(float), 4) + 0.2 * _smooth_noise(rng, size, 3)
    binder = lure > np.quantile(lure[~particles], 0.7)
    return Image(np.select([particles, binder], [255, 128]).astype(np.uint8), 0.4e-6)


def draw_polycrystal(size: int = 256, seed: int = 0) -> Image:
    """An etched metal under a light microscope: a section of Voronoi cells, with dark boundaries."""
    rng, spacing = np.random.default_rng(seed), 20
    centres = _scatter(rng, size, reach=2 * spacing, density=spacing**-3)
    section = np.moveaxis(np.mgrid[:1, :size, :size], 0, -1)[0]
    grains = spatial.KDTree(centres).query(section)[1]
    boundaries = ndimage.maximum_filter(grains, 2) != ndimage.minimum_filter(grains, 2)
    shades = np.where(boundaries, 20, rng.uniform(180, 215, len(centres))[grains])
    picture = ndimage.gaussian_filter(shades, 0.6) + 4 * _smooth_noise(rng, size, 0.5)
    return Image(np.clip(picture, 0, 255).astype(np.uint8), 1e-6)


def _smooth_noise(rng: np.random.Generator, size: int, sigma: float | tuple[float, ...]) -> Array:
    noise: Array = ndimage.gaussian_filter(rng.standard_normal((size, size)), sigma)
    return noise / float(noise.std())


def _scatter(rng: np.random.Generator, size: int, reach: float, density: float) -> Array:
    """Random points in 3D, up to `reach` from a square section at height 0, with `density` points per voxel."""
    low, high = np.full(3, -reach), np.array([reach, size + reach, size + reach])
    return rng.uniform(low, high, (round(density * float(np.prod(high - low))), 3))


def _depth_in_balls(rng: np.random.Generator, size: int, radii: tuple[float, float], cover: float) -> Array:
    """Each pixel's depth in random spheres that fill about the volume fraction `cover`; it is negative outside them.

    Drawing in 3D gives the section the mix of large and small profiles that a real one has.
    """
    ball = 4 / 3 * np.pi * (sum(radii) / 2) ** 3
    centres = _scatter(rng, size, reach=radii[1], density=-np.log(1 - cover) / ball)
    section = np.moveaxis(np.mgrid[:1, :size, :size], 0, -1)[0]
    distances, nearest = spatial.KDTree(centres).query(section, k=4)
    depth: Array = (rng.uniform(*radii, len(centres))[nearest] - distances).max(axis=-1)
    return depth


SAMPLES = {"fringes": draw_fringes, "rock": draw_rock, "electrode": draw_electrode, "polycrystal": draw_polycrystal}


def draw_sample(name: str, size: int = 256, *, seed: int = 0) -> Image:
    """Draw a micrograph to try volsynth on. It is made up, not measured.

    Parameters
    ----------
    name
        "fringes", lattice fringes of carbon; "rock", a grey sandstone with dark pores; "electrode", a segmented
        cathode with pores (0), binder (128) and particles (255); or "polycrystal", a metal with etched boundaries.
    size
        The side in pixels, from 32 to 2048. A larger picture shows more features of the same size.
    seed
        Another seed gives another section of the same material.

    Returns
    -------
    Image
        The picture in uint8, with a pixel size that suits the material.

    Examples
    --------
    >>> import volsynth as vs
    >>> rock = vs.draw_sample("rock", 64)
    >>> rock.shape, rock.pixel_size
    ((64, 64), 4e-06)
    """
    draw = SAMPLES[checks.choice("sample", name, SAMPLES)]
    return draw(checks.whole("size", size, 32, 2048), checks.whole("seed", seed, 0))
