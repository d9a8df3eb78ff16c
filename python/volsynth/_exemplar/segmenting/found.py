"""What a segmenter gives for one picture."""

from dataclasses import dataclass

import numpy as np

from volsynth._core.types import Array, Floats
from .scan import Scan, boundary_length

# The standard error in the place of a boundary, as a share of the width of the edge.
_EDGE_ERROR = 0.035


@dataclass(frozen=True, eq=False)
class Found:
    scan: Scan
    """The picture at the working scale."""
    covers: Floats
    """Shaped (phase, ...). Each pixel belongs to the phase whose cover is largest."""
    edge_width: float
    ambiguity: float
    """The standard error that pixels of a doubtful phase add to a fraction of one half."""
    leaning: Floats | float = 0.0
    """Beside the covers, which phase each pixel would join next, if measured fractions ask for more of one."""

    def fraction_errors(self) -> Array:
        """The standard error of each phase's fraction."""
        labels = self.covers.argmax(0)
        phases = [labels == phase for phase in range(len(self.covers))]
        fractions = np.array([phase[self.scan.sample].mean() for phase in phases])
        material = 1.0 if self.scan.mask is None else self.scan.mask.mean()
        shifts = _EDGE_ERROR * self.edge_width * np.array([boundary_length(phase) for phase in phases]) / material
        return np.asarray(np.hypot(shifts, 2 * self.ambiguity * np.sqrt(fractions * (1 - fractions))))
