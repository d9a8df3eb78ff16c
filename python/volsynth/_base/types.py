"""Names for the array types that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Shape = tuple[int, ...]
# A part of a periodic field. Its ranges may run past either end, and then wrap.
Box = tuple[range, ...]
