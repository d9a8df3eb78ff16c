"""Finding the strip of text that a microscope adds below its picture."""

import numpy as np

from .._base.types import Array

_FEWEST_ROWS = 8


def find_data_bar(grey: Array) -> int | None:
    """The first row of a band at the bottom that has a straight top edge, one background and some ink."""
    rows, columns = grey.shape
    if rows < 64 or columns < 64 or grey.dtype == bool:
        return None
    start = rows * 2 // 3
    low = grey[start - 12 :, :: columns // 2048 + 1].astype(np.float32)
    contrast = float(np.ptp(low))
    if not 0 < contrast < np.inf or len(np.unique(low[:12])) <= 16:
        return None
    tolerance = 0.025 * contrast
    ruled = (np.abs(low - np.median(low, axis=1, keepdims=True)) <= tolerance).mean(1) >= 0.9
    background = np.median(low[-max(rows // 25, _FEWEST_ROWS) :])
    gaps = np.abs(low - background)
    blank, ink = (gaps <= tolerance).mean(1), gaps > 0.3 * contrast
    strokes = np.count_nonzero(ink[:, 1:] != ink[:, :-1], axis=1)
    for top in range(12, len(low) - _FEWEST_ROWS):
        edge = blank[top] >= 0.8 and blank[top - 12 : top].max() < 0.6
        # The last rows are spared: some bars float just above the bottom of the picture.
        unlike = blank[top:-4] < 0.15
        plain = blank[top:].mean() >= 0.5 and unlike.mean() <= 0.2 and ruled[top:-4][unlike].all()
        if edge and plain and np.count_nonzero(strokes[top:] >= 8) >= 4:
            frame = 0
            while frame < 4 and ruled[top - frame - 1]:
                frame += 1
            return int(start - 12 + top - (frame if frame < 4 else 0))
    return None
