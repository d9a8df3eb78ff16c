"""Whether a picture or a volume has fringes, how far apart they are, and so how large a voxel is."""

import numpy as np
from scipy import fft, ndimage

from volsynth._core.messages import note
from volsynth._core.types import Array

# These are the layer spacing of turbostratic carbon, and the range that is accepted as carbon's, in ångström.
USUAL_SPACING = 3.45
_NARROWEST, _WIDEST = 3.0, 4.5
_SHORTEST_PERIOD = 3.0
# Scherrer's constant, for the width of a stack's 002 peak.
SCHERRER = 0.9
# The spectral peak must be this prominent in 2D and in 3D. Soot gives 2 and 4.5; gravel and rocks give under 1.1.
_LEAST_PROMINENCE = {2: 1.5, 3: 2.0}
# A picture and a volume are cropped to these sides before their spectrum is taken.
_CROP = {2: 1024, 3: 192}


def fringe_period(data: Array, name: str, has_layers: bool = False) -> float:
    """The fringes' period in pixels, from the strongest shell of the spectrum. Data with no fringes are refused.

    A section cuts tilted layers at a slant and so shows them too far apart, which is why `analysis.layer_spacing`
    does not serve for a volume. The shell's prominence is its power over that in the dip before it or at 1.6 times its
    frequency, whichever is greater. It is about 1 for noise, and less for grains and pores. With
    `has_layers` it is not asked for: the material of a foil has sheets throughout, however broad its spectrum.
    """
    part = np.array(data[(slice(_CROP[data.ndim]),) * data.ndim], np.float64)
    if not np.ptp(part):
        raise ValueError(f"the {name} has no lattice fringes: it is of one grey")
    part = (part - part.mean()) / np.ptp(part)
    if data.ndim == 2 or part.shape != data.shape:
        for axis, length in enumerate(part.shape):
            np.moveaxis(part, axis, -1)[...] *= np.hanning(length + 2)[1:-1]
    power = np.abs(fft.rfftn(part.astype(np.float32))) ** 2
    power[..., 0] /= 2
    frequency = np.sqrt(sum(along**2 for along in frequencies(part.shape)))
    longest = max(part.shape)
    shells = np.bincount(np.rint(frequency * longest).astype(int).ravel(), power.ravel())
    ranked = ndimage.gaussian_filter1d(shells * np.sqrt(np.arange(len(shells))), longest / 150)
    first = min(3, len(shells) - 1)
    peak = (first + ranked[first:].argmax()) / longest

    def level(middle: float) -> float:
        inside = np.abs(frequency - middle) <= max(0.15 * peak, 0.51 / longest)
        return float(power[inside].sum() / max(inside.sum(), 1))

    shell = np.abs(frequency - peak) <= 0.3 * peak
    period = 1 / float(np.average(frequency[shell], weights=power[shell] + 1e-30))
    dip = min(level(share * peak) for share in (0.4, 0.5, 0.6, 0.7))
    prominence = level(peak) / (max(dip, level(1.6 * peak)) + 1e-30)
    if prominence < (least := _LEAST_PROMINENCE[data.ndim]) and not has_layers:
        raise ValueError(
            f"the {name} has no lattice fringes: its strongest period, {period:.1f} px, has {prominence:.2f} times "
            f"the power of those around it, and fringes have at least {least:g}; crop it to a part that "
            "shows them"
        )
    if period < _SHORTEST_PERIOD:
        raise ValueError(f"the {name}'s fringes are {period:.1f} px apart, and must be at least {_SHORTEST_PERIOD:g}")
    return period


def frequencies(shape: tuple[int, ...]) -> list[Array]:
    """Cycles per sample along each axis of a real FFT, shaped to broadcast."""
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return [along.astype(np.float32) for along in np.meshgrid(*axes, indexing="ij", sparse=True)]


def check_spacing(period: float, pixel_size: float, name: str) -> None:
    """Refuse fringes whose spacing cannot be carbon's. `period` is in pixels and `pixel_size` in metres."""
    spacing = period * pixel_size * 1e10
    if not _NARROWEST <= spacing <= _WIDEST:
        raise ValueError(
            f"the {name}'s fringes are {spacing:.3g} Å apart ({period:.1f} px of {pixel_size * 1e10:.3g} Å), and "
            f"carbon's layers are {_NARROWEST} to {_WIDEST} Å apart; check the pixel size"
        )


def voxel_size(period: float, pixel_size: float | None) -> float:
    """The voxel's side in ångström, from the pixel size in metres, or else from the fringes' period."""
    if pixel_size is not None:
        check_spacing(period, pixel_size, "volume")
        return pixel_size * 1e10
    size = USUAL_SPACING / period
    note(
        f"no pixel size: the fringes, {period:.2f} px apart, are taken as {USUAL_SPACING} Å, so a pixel is {size:.3f} Å"
    )
    return size
