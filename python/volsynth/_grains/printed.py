"""The map within a printed figure, without the page round it, its colour key and its labels."""

import numpy as np
from scipy import ndimage

from volsynth._core.types import Array

# The page's colour is matched within this share of the picture's range, which allows for JPEG.
_SAME = 0.04
# A map and a panel each fill at least this share of their bounding box.
_RECTANGULAR = 0.9
# A panel covers at least this share of the map, and what is printed on it this share of the panel.
_LEAST_PANEL, _LEAST_PRINT = 0.01, 0.03


def map_area(pixels: Array) -> Array | None:
    """True on the map in a (channel, row, column) picture; None if that is all of it."""
    values = pixels.astype(np.float64)
    low, high = values.min(), values.max()
    inside = np.ones(values.shape[1:], bool)
    rim = np.hstack([values[:, [0, -1]].reshape(len(values), -1), values[:, :, [0, -1]].reshape(len(values), -1)])
    # A page is white, black, or whatever colour most of the rim has.
    for colour in (np.full(len(values), high), np.full(len(values), low), np.median(rim, 1)):
        page = (np.abs(values - colour[:, None, None]) <= _SAME * (high - low)).all(0)
        page = ndimage.binary_opening(page, np.ones((3, 3)))
        if page.any() and not page.all():
            inside &= _framed(page) & ~_panels(page)
    return None if inside.all() or inside.mean() < 0.2 else inside


def _framed(page: Array) -> Array:
    """The largest rectangle that is printed on the page, if the rest is mostly blank."""
    parts = ndimage.label(~page)[0]
    largest = int(np.bincount(parts.ravel())[1:].argmax())
    box, inside = ndimage.find_objects(parts)[largest], np.zeros_like(page)
    inside[box] = True
    is_full = ndimage.binary_fill_holes(parts[box] == largest + 1).mean() >= _RECTANGULAR
    return inside if is_full and not inside.all() and page[~inside].mean() > 0.5 else np.ones_like(page)


def _panels(page: Array) -> Array:
    """Rectangles of the page's colour that lie on the map, and have something printed on them."""
    parts, panels = ndimage.label(page)[0], np.zeros_like(page)
    sizes = np.bincount(parts.ravel())
    for number, box in enumerate(ndimage.find_objects(parts), 1):
        if sizes[number] / page.size >= _LEAST_PANEL and parts[box].size < page.size / 2:
            own = parts[box] == number
            filled = ndimage.binary_fill_holes(own)
            panels[box] |= filled.mean() > 0.97 and own.sum() < (1 - _LEAST_PRINT) * filled.sum()
    # A panel may have a frame.
    return np.asarray(ndimage.binary_dilation(panels, np.ones((5, 5))))
