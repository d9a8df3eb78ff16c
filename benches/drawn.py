"""Drawn materials that stand in for the reference images and scans. Each is the same on every run."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

import volsynth as vs

SIDE = 96


def field(sigma: float | tuple[float, float, float], side: int = SIDE) -> np.ndarray:
    """A periodic Gaussian random field of unit variance, smoothed over `sigma` voxels."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((side,) * 3), sigma, mode="wrap")
    return noise / noise.std()


def cut(values: np.ndarray, porosity: float) -> np.ndarray:
    """Pores (0) where the values are lowest, and solid (255) elsewhere."""
    return np.where(values > np.quantile(values, porosity), 255, 0).astype(np.uint8)


def distances(count: int) -> np.ndarray:
    """The distance to the nearest of `count` random points. Any threshold of it gives equal, overlapping spheres."""
    empty = np.ones((SIDE,) * 3, bool)
    empty[tuple(np.random.default_rng(0).integers(0, SIDE, (3, count)))] = False
    # The margin is wider than a sphere, which makes the spheres periodic.
    return ndimage.distance_transform_edt(np.pad(empty, 12, "wrap"))[12:-12, 12:-12, 12:-12]


def voronoi(count: int, stretch: tuple[float, float, float], seed: int) -> np.ndarray:
    """Periodic cells around random points, lengthened along each axis by `stretch`."""
    box = np.divide(SIDE, stretch)
    tree = KDTree(np.random.default_rng(seed).random((count, 3)) * box, boxsize=box)
    return (tree.query(np.moveaxis(np.indices((SIDE,) * 3), 0, -1) / stretch)[1] + 1).astype(np.uint16)


def sample(name: str, seed: int = 0, size: int = 128) -> np.ndarray:
    return vs.draw_sample(name, size, seed=seed).data


def stained() -> np.ndarray:
    """Brown cell walls and blue nuclei, from two stains that absorb independently."""
    amounts = 1 - np.dstack([sample("polycrystal"), sample("rock")]) / 255
    return (255 * np.exp(-amounts @ [[0.5, 1.1, 1.6], [1.2, 1.0, 0.3]])).astype(np.uint8)


def onion() -> np.ndarray:
    """Fringes that are bent into rings round the centre of the picture."""
    rows, columns = np.indices((384, 384)) - 191.5
    radii, angles = np.hypot(rows, columns), np.abs(np.arctan2(rows, columns))
    return ndimage.map_coordinates(sample("fringes", size=384), [radii, angles * 383 / np.pi], mode="nearest")


def grain_map(seed: int) -> np.ndarray:
    """A section of Voronoi cells, with ids from 1."""
    section = voronoi(600, (1, 1, 1), seed)[0]
    return (np.unique(section, return_inverse=True)[1].reshape(section.shape) + 1).astype(np.uint16)


VOLUMES: dict[str, Callable[[], np.ndarray]] = {
    "blobs": lambda: cut(field(2), 0.3),
    "spheres": lambda: cut(-distances(1000), 0.35),
    "bubbles": lambda: cut(distances(800), 0.7),
    "layers": lambda: cut(field((1.5, 5, 5)), 0.5),
    "cells": lambda: voronoi(400, (1, 1, 1), 0),
}
# For each reference volume, the drawn one that is most like it.
NEAREST = {
    **dict.fromkeys(("berea", "bentheimer", "fontainebleau"), "blobs"),
    **dict.fromkeys(("nmc", "sand", "beads", "inclusions"), "spheres"),
    **dict.fromkeys(("froth", "foam"), "bubbles"),
    **dict.fromkeys(("separator", "flakes", "felt"), "layers"),
    **dict.fromkeys(("grains", "in100"), "cells"),
}
# The keys are the reference files' names without their suffixes.
STAND_INS: dict[str, Callable[[], np.ndarray]] = VOLUMES | {
    "carbon": lambda: sample("fringes"),
    "soot": lambda: sample("fringes", 1),
    "pearlite": lambda: sample("fringes", 2),
    "pearlite_wavy": lambda: sample("fringes", 3),
    "seismic": lambda: sample("fringes", 4).astype(np.float32) - 128,
    "soot_hrtem": onion,
    "gravel": lambda: sample("rock"),
    "cement": lambda: sample("rock", 1),
    "reptile": lambda: sample("polycrystal"),
    "tissue": stained,
    "berea": lambda: cut(sample("rock", 2, 200), 0.22),
    "ceramics": lambda: cut(sample("rock", 3, 256), 0.22),
    "copolymer": lambda: cut(field(2)[0], 0.5),
    "electrode": lambda: sample("electrode", size=256),
    "superalloy_grains": lambda: grain_map(1),
    "titanium": lambda: grain_map(2),
    "fibres": lambda: (128 + 100 * np.tanh(field((1.5, 1.5, 8), 64))).astype(np.uint8),
}


def stand_in(name: str) -> vs.Image:
    """A drawn image or volume of the same kind as the reference file of this name."""
    data = STAND_INS[name]()
    return vs.Image(data, channel_axis=-1 if name == "tissue" else None)
