"""The white noise of a micrograph, such as a detector's shot noise."""

import numpy as np
from scipy import fft

from .picture import Picture

# Fringes that are resolved have no power above this many cycles per pixel.
_FLOOR_FROM = 0.4


def white_noise_variance(picture: Picture) -> float:
    """The level of the floor of the first channel's spectrum, which is the variance of its white noise."""
    tiles = picture.channel(0).tiles(128, 1 << 18)[:, 0].astype(np.float64)
    window = np.outer(*(np.hanning(length + 2)[1:-1] for length in tiles.shape[1:]))
    power = np.abs(fft.rfft2((tiles - tiles.mean()) * window)) ** 2 / np.square(window).sum()
    outer = np.hypot(fft.fftfreq(tiles.shape[1])[:, None], fft.rfftfreq(tiles.shape[2])) > _FLOOR_FROM
    # The median passes over any reflections. That of an exponential distribution is its mean times log 2.
    return float(np.median(power[:, outer]) / np.log(2))
