"""Otsu's thresholds on single pixels, and the two faults that they often have."""

import numpy as np
from scipy import ndimage

from volsynth._core.messages import spelled, warn
from volsynth._core.types import Array
from .arrays import unlike_neighbours
from .classes import colour_classes, grey_classes

# These were set by hand on drawn micrographs and on the reference micrographs.
# Noise was split if a majority vote among neighbours takes away more than this share of the boundary.
_NOISY_BOUNDARY = 0.3
# Films were made if the darkest and brightest of three phases come within two pixels of one another this many times
# as often as they touch.
_FILM_RATIO = 20


def threshold_labels(values: Array, count: int) -> Array:
    """The phase of each of the (channel, pixel) `values`, as uint8 spread evenly from 0 to 255."""
    labels = grey_classes(values[0], count) if len(values) == 1 else colour_classes(values, count)
    if labels.max() + 1 < count:
        raise ValueError(f"the image has too few {'colours' if len(values) > 1 else 'grey levels'} for {count} phases")
    return np.asarray(label_values(count)[labels])


def label_values(count: int) -> Array:
    return np.rint(np.linspace(0, 255, count)).astype(np.uint8)


def warn_of_faults(labels: Array) -> None:
    """Warn if the labels of a picture, or of a volume's middle slice, show split noise or films."""
    section = labels[len(labels) // 2] if labels.ndim == 3 else labels
    section = section[tuple(slice(max(length - 512, 0) // 2, (length + 512) // 2) for length in section.shape)]
    values, remedy = np.unique(section), spelled("volsynth.segment", "--segment")
    if min(section.shape) < 16 or len(values) < 2:
        return
    covers = [ndimage.gaussian_filter((section == value).astype(np.float32), 1) for value in values]
    if unlike_neighbours(np.argmax(covers, 0)) < (1 - _NOISY_BOUNDARY) * unlike_neighbours(section):
        warn(
            f"the threshold has split noise into specks, so fractions and surfaces are wrong; {remedy} copes with noise"
        )
        return
    for low, high in zip(values, values[2:], strict=False):
        touching, near = (_pairs(section <= low, section >= high, gap) for gap in (1, 3))
        if near > _FILM_RATIO * touching + 0.05 * unlike_neighbours(section):
            warn(f"the threshold has made films of a middle grey along soft edges; {remedy} does not")
            return


def _pairs(first: Array, second: Array, gap: int) -> int:
    """How many pixels of one mask lie `gap` from one of the other, along a row or a column."""
    sides = ((first, second), (second, first), (first.T, second.T), (second.T, first.T))
    return sum(int(np.count_nonzero(one[gap:] & other[:-gap])) for one, other in sides)
