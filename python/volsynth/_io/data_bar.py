"""Finding the strip of text that a microscope adds below its picture."""

import numpy as np

from volsynth._core.types import Array

_FEWEST_ROWS = 8
# This many rows just above a data bar must look like a micrograph.
_ROWS_ABOVE = 12
_THICKEST_FRAME = 4


def find_data_bar(grey: Array) -> int | None:
    """The first row of a band at the bottom that has a straight top edge, one background and some text."""
    rows, columns = grey.shape
    if rows < 64 or columns < 64 or grey.dtype == bool:
        return None
    # Only the lowest third is searched.
    start = rows * 2 // 3 - _ROWS_ABOVE
    low = grey[start:, :: columns // 2048 + 1].astype(np.float32)
    contrast = float(np.ptp(low))
    # A segmented image has uniform bands that could pass for a bar, so it is not searched.
    if not 0 < contrast < np.inf or len(np.unique(low[:_ROWS_ABOVE])) <= 16:
        return None
    tolerance = 0.025 * contrast
    # Three things are found for each row: whether it has one grey level, its fraction of background, and its number
    # of transitions between background and ink, which is high in text.
    ruled = (np.abs(low - np.median(low, axis=1, keepdims=True)) <= tolerance).mean(1) >= 0.9
    background = np.median(low[-max(rows // 25, _FEWEST_ROWS) :])
    gaps = np.abs(low - background)
    blank, ink = (gaps <= tolerance).mean(1), gaps > 0.3 * contrast
    strokes = np.count_nonzero(ink[:, 1:] != ink[:, :-1], axis=1)
    for top in range(_ROWS_ABOVE, len(low) - _FEWEST_ROWS):
        edge = blank[top] >= 0.8 and blank[top - _ROWS_ABOVE : top].max() < 0.6
        # The last four rows need not be plain, since some bars float just above the bottom of the picture.
        unlike = blank[top:-4] < 0.15
        plain = blank[top:].mean() >= 0.5 and unlike.mean() <= 0.2 and ruled[top:-4][unlike].all()
        if edge and plain and np.count_nonzero(strokes[top:] >= 8) >= 4:
            # A thin line drawn along the top of the bar belongs to it.
            frame = 0
            while frame < _THICKEST_FRAME and ruled[top - frame - 1]:
                frame += 1
            return int(start + top - (frame if frame < _THICKEST_FRAME else 0))
    return None
