"""The conditional density of a non-parametric Markov field (Urs 2013, section 4.2.2)."""

import numpy as np
from numpy.typing import ArrayLike

from volsynth import _kernels
from volsynth._core.checks import odd, real, whole
from volsynth._core.machine import start_workers
from volsynth._core.offsets import neighbours
from volsynth._core.types import Array
from ._input import channels


def silverman(std: float, samples: int, dimensions: int) -> float:
    """The Parzen bandwidth of Urs eq. 4.7."""
    return float(std * (4 / (samples * (2 * dimensions + 1))) ** (1 / (dimensions + 4)))


def conditional_density(
    exemplar: ArrayLike,
    window: ArrayLike,
    *,
    grey_levels: int = 256,
    order: int | None = None,
    bandwidth: float | None = None,
    temperatures: ArrayLike | None = None,
) -> Array:
    """Estimate the probability of each grey level at the centre of a window, given its other pixels.

    This is Parzen's estimate (Urs 2013, eq. 4.8), which method `likelihood` uses. Each window of the exemplar votes
    for its own centre, and the more alike the two windows are, the more its vote weighs.

    Parameters
    ----------
    exemplar : array_like of int
        A 2D image with values from 0 to `grey_levels` - 1.
    window : array_like of int
        A square of such values with an odd side, from 3 to 17. Its centre is not read.
    grey_levels : int
        The number of grey levels, up to 256.
    order : int, optional
        Use only the neighbours whose squared distance from the centre is at most this. By default all are used.
    bandwidth : float, optional
        The width of the Gaussian kernel in grey levels. By default it follows Silverman's rule (eq. 4.7).
    temperatures : array_like, optional
        For each pixel of the window, a value t from 0 (trusted) to 1 (ignored), as in eq. 4.10. The weights (1 - t)^2
        are rounded to steps of 1/127.

    Returns
    -------
    numpy.ndarray
        The probability of each grey level.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> board = np.indices((16, 16)).sum(0) % 2
    >>> int(analysis.conditional_density(board, board[:3, 1:4], grey_levels=2).argmax())
    1
    """
    count = whole("grey_levels", grey_levels, 2, 256)
    source, values = (channels(array, None, (2,))[0] for array in (exemplar, window))
    if any(one.dtype.kind == "f" or one.min() < 0 or one.max() >= count for one in (source, values)):
        raise ValueError(f"the exemplar and the window must hold integers from 0 to {count - 1}")
    side = odd("the window's side", len(values), 3, 17)
    heat = np.zeros(values.shape) if temperatures is None else channels(temperatures, None, (2,))[0]
    if values.shape != (side, side) or heat.shape != values.shape or heat.min() < 0 or heat.max() > 1:
        raise ValueError("the window must be square, and its temperatures of that shape and from 0 to 1")
    offsets = neighbours(side, order if order is None else whole("order", order, 1))
    if bandwidth is None:
        samples = int(np.prod(np.maximum(np.subtract(source.shape, 2 * offsets.max()), 1)))
        bandwidth = silverman(float(source.std()), samples, len(offsets) + 1)
    parzen = _kernels.Parzen(
        source[None].astype(np.uint8), count, offsets.tolist(), real("bandwidth", bandwidth, 1e-3), 8 * source.size
    )
    at = tuple((offsets + side // 2).T)
    weights = np.rint((1 - heat[at]) ** 2 * 127)
    return parzen.densities(start_workers(1), values[at][None].astype(np.uint8), weights[None].astype(np.uint8))
