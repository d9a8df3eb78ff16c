"""First-order statistics (Urs 2013, section 6.3.2)."""

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core.checks import whole
from volsynth._core.types import Array
from ._input import grey


def moments(image: ArrayLike) -> dict[str, float]:
    """Compute the first four moments of the grey levels.

    Parameters
    ----------
    image : array_like
        An image or a volume. Of a colour `Image`, the luminance is measured.

    Returns
    -------
    dict of str to float
        ``mean``, ``mean_absolute_deviation``, ``std``, ``skewness`` and ``kurtosis``, which is 3 for a Gaussian.

    Examples
    --------
    >>> from volsynth import analysis
    >>> analysis.moments([[0, 2], [2, 0]])["std"]
    1.0
    """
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
    """Count the share of the pixels in each bin of grey level.

    Parameters
    ----------
    image : array_like
        An image or a volume. Of a colour `Image`, the luminance is measured.
    bins : int
        The number of bins, which are equally wide.
    span : tuple of float, optional
        The lowest and highest edge, by default the image's range. Values beyond it count in the end bins. Give one span
        to histograms that will be compared.

    Returns
    -------
    shares, edges : numpy.ndarray
        The shares, which sum to 1, and the edges of the bins.

    Examples
    --------
    >>> from volsynth import analysis
    >>> analysis.histogram([[0, 1], [1, 9]], bins=2, span=(0, 1))[0].tolist()
    [0.25, 0.75]
    """
    values = grey(image, (1, 2, 3)).astype(np.float64)
    counts, edges = np.histogram(values.clip(*span) if span else values, whole("bins", bins, 1), span)
    return counts / values.size, edges


def divergence(first: ArrayLike, second: ArrayLike) -> float:
    """Compute the symmetric Kullback-Leibler divergence of two histograms (Urs 2013, eq. 6.1).

    This is the sum of (p - q) ln(p / q). A thousandth of each histogram is first spread evenly over the bins, which
    keeps the sum finite when a bin is empty.

    Parameters
    ----------
    first, second : array_like
        Counts or shares in the same bins.

    Returns
    -------
    float
        0 if the shares are equal, and more the more they differ.

    Examples
    --------
    >>> from volsynth import analysis
    >>> round(analysis.divergence([1, 1], [1, 3]), 2)
    0.27
    """
    p, q = (np.asarray(counts, np.float64) for counts in (first, second))
    if p.shape != q.shape or not all(np.isfinite(one).all() and (one >= 0).all() and one.any() for one in (p, q)):
        raise ValueError(f"histograms must have one shape and positive counts; got shapes {p.shape} and {q.shape}")
    p, q = (0.999 * one / one.sum() + 0.001 / one.size for one in (p, q))
    return float(np.sum((p - q) * np.log(p / q)))
