"""Names for the array types that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Shape = tuple[int, ...]
# A block of a periodic array, as one range for each axis. A range that runs past either end wraps round to the other.
Box = tuple[range, ...]
