"""First-order statistics (Urs 2013, section 6.3.2)."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole
from .._base.types import Array
from ._input import grey


def moments(image: ArrayLike) -> dict[str, float]:
    """`mean`, `mean_absolute_deviation`, `std`, `skewness` and `kurtosis` (3 for a Gaussian)."""
    values = grey(image, (1, 2, 3)).astype(np.float64)
    centred = values - values.mean()
    std = float(centred.std())
    scaled = centred / (std or np.nan)
    squares = scaled * scaled
    return {
        "mean": float(values.mean()),
        "mean_absolute_deviation": float(np.abs(centred).mean()),
        "std": std,
        "skewness": float((squares * scaled).mean()),
        "kurtosis": float((squares * squares).mean()),
    }


def histogram(image: ArrayLike, bins: int = 32, span: tuple[float, float] | None = None) -> tuple[Array, Array]:
    """The share of the pixels in each bin, and the bins' edges. Values beyond `span` count in the end bins."""
    values = grey(image, (1, 2, 3)).astype(np.float64)
    counts, edges = np.histogram(values.clip(*span) if span else values, whole("bins", bins, 1), span)
    return counts / values.size, edges


def divergence(first: ArrayLike, second: ArrayLike) -> float:
    """The symmetric Kullback-Leibler divergence of two histograms, sum (p - q) ln(p / q) (Urs eq. 6.1).

    A thousandth of each histogram is spread evenly over the bins, which keeps it finite when one is empty.
    """
    p, q = (np.asarray(counts, np.float64) for counts in (first, second))
    if p.shape != q.shape or not all(np.isfinite(one).all() and (one >= 0).all() and one.any() for one in (p, q)):
        raise ValueError(f"histograms must have one shape and positive counts; got shapes {p.shape} and {q.shape}")
    p, q = (0.999 * one / one.sum() + 0.001 / one.size for one in (p, q))
    return float(np.sum((p - q) * np.log(p / q)))
