"""The conditional density of a non-parametric Markov field (Urs 2013, section 4.2.2)."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from .._base.checks import odd, real, whole
from .._base.machine import start_workers
from .._base.types import Array
from .._fields import sites
from ._input import channels


def conditional_density(
    exemplar: ArrayLike,
    window: ArrayLike,
    *,
    grey_levels: int = 256,
    order: int | None = None,
    bandwidth: float | None = None,
    temperatures: ArrayLike | None = None,
) -> Array:
    """The probability of each grey level at the centre of `window`, by Parzen's estimate (Urs eq. 4.8).

    Parameters
    ----------
    exemplar, window
        Integers from 0 to `grey_levels` - 1. The window is a square of odd side, up to 17; its centre is not read.
    order
        Use only the neighbours with |r|^2 <= order.
    bandwidth
        h, in grey levels. By default Silverman's (eq. 4.7).
    temperatures
        For each site of the window, from 0 (trusted) to 1 (ignored), as in eq. 4.10. The weights (1 - t)^2 are
        rounded to steps of 1/127.
    """
    count = whole("grey_levels", grey_levels, 2, 256)
    source, values = (channels(array, None, (2,))[0] for array in (exemplar, window))
    if any(one.dtype.kind == "f" or one.min() < 0 or one.max() >= count for one in (source, values)):
        raise ValueError(f"the exemplar and the window must hold integers from 0 to {count - 1}")
    side = odd("the window's side", len(values), 3, 17)
    heat = np.zeros(values.shape) if temperatures is None else channels(temperatures, None, (2,))[0]
    if values.shape != (side, side) or heat.shape != values.shape or heat.min() < 0 or heat.max() > 1:
        raise ValueError("the window must be square, and its temperatures of that shape and from 0 to 1")
    offsets = sites.neighbours(side, order if order is None else whole("order", order, 1))
    if bandwidth is None:
        samples = int(np.prod(np.maximum(np.subtract(source.shape, 2 * offsets.max()), 1)))
        bandwidth = sites.silverman(float(source.std()), samples, len(offsets) + 1)
    parzen = _kernels.Parzen(
        source[None].astype(np.uint8), count, offsets.tolist(), real("bandwidth", bandwidth, 1e-3), 8 * source.size
    )
    at = tuple((offsets + side // 2).T)
    weights = np.rint((1 - heat[at]) ** 2 * 127)
    return parzen.densities(start_workers(1), values[at][None].astype(np.uint8), weights[None].astype(np.uint8))
