"""What `optimize` fits to a whole field (gains, histogram maps, prices), kept so that blocks can share one fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from volsynth._core.types import Floats


@dataclass(frozen=True)
class Tape:
    """A level's fitted values in the order of use. With no file they are fitted and not kept."""

    file: BinaryIO | None = None
    replays: bool = False

    def take(self, fit: Callable[[], Floats]) -> Floats:
        if self.file and self.replays:
            return np.asarray(np.load(self.file))
        values = fit()
        if self.file:
            np.save(self.file, values)
        return values
