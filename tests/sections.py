"""Sections through materials whose bodies are known, drawn without volsynth."""

import numpy as np
from scipy import ndimage, spatial


def sphere_section(radius=6.0, gap=1.25, size=150, seed=0):
    """A cut through equal spheres that were put down one by one, wherever they had room."""
    rng, centres = np.random.default_rng(seed), np.empty((0, 3))
    for point in rng.random((2500, 3)) * [size, size, 4 * radius] - [0, 0, 2 * radius]:
        if (np.linalg.norm(centres - point, axis=1) > 2 * gap * radius).all():
            centres = np.vstack([centres, point])
    pixels = np.column_stack([*np.indices((size, size)).reshape(2, -1), np.zeros(size * size)])
    return (spatial.KDTree(centres).query(pixels)[0] < radius).reshape(size, size).astype(np.uint8)


def felt_section(radius=3.0, size=150, seed=0):
    """A side view of level fibres in every direction: each is an ellipse as tall as the fibre."""
    rng, (rows, columns), image = np.random.default_rng(seed), np.indices((size, size)), np.zeros((size, size), bool)
    for row, column, sine in rng.random((75, 3)) * [size, size, 1]:
        image |= (rows - row) ** 2 + (columns - column) ** 2 * (1 - sine**2) < radius**2
    return image.astype(np.uint8)


def cell_section(size=150, seed=0):
    """Convex cells, labelled 0, between walls about two pixels thick."""
    rng = np.random.default_rng(seed)
    points = np.mgrid[0:size:14, 0:size:14].reshape(2, -1).T + rng.uniform(0, 11, (121, 2))
    owner = spatial.KDTree(points).query(np.indices((size, size)).reshape(2, -1).T)[1].reshape(size, size)
    return (ndimage.maximum_filter(owner, 3) != ndimage.minimum_filter(owner, 3)).astype(np.uint8)


def plate_section(size=150, seed=0):
    """A cut through overlapping spheroids in every direction, with half axes of 15, 15 and 2.5."""
    rng, image = np.random.default_rng(seed), np.zeros((size, size), bool)
    rows, columns = np.indices(image.shape)
    for row, column, height in rng.random((170, 3)) * [size + 30, size + 30, 30] - 15:
        normal = rng.standard_normal(3)
        offsets = (rows - row, columns - column, height)
        along = sum(offset * part for offset, part in zip(offsets, normal / np.linalg.norm(normal), strict=True))
        image |= sum(offset**2 for offset in offsets) + 35 * along**2 < 15**2
    return image.astype(np.uint8)


def spinodal_section(size=150, seed=0):
    """A cut through a Gaussian random field whose waves are all about 16 pixels long."""
    rng = np.random.default_rng(seed)
    numbers = rng.standard_normal((300, 3))
    numbers *= 2 * np.pi / 16 * rng.normal(1, 0.1, (300, 1)) / np.linalg.norm(numbers, axis=1, keepdims=True)
    down, across = np.exp(1j * numbers.T[:2, None] * np.arange(size)[:, None])
    return (((down * np.exp(2j * np.pi * rng.random(300))) @ across.T).real > 2).astype(np.uint8)


def bundle_views(radius=4.0, size=128, seed=0):
    """The end and the side of straight fibres along z that do not touch."""
    rng, centres = np.random.default_rng(seed), np.empty((0, 2))
    for point in rng.random((170, 2)) * size:
        if (np.linalg.norm(centres - point, axis=1) > 2.2 * radius).all():
            centres = np.vstack([centres, point])
    end = (spatial.KDTree(centres).query(np.moveaxis(np.indices((size, size)), 0, -1))[0] < radius).astype(np.uint8)
    return {"xy": end, "xz": np.tile(end[np.abs(end.mean(1) - end.mean()).argmin()], (size, 1))}
