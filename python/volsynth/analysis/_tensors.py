"""The structure tensor (Akl 2016, sections 3.2 and 5.2)."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from volsynth._core.checks import real, whole
from volsynth._core.types import Array
from ._input import channels


@dataclass(frozen=True, eq=False)
class TensorField:
    """A structure tensor at each pixel: a symmetric matrix that tells the local direction and how clear it is.

    Parameters
    ----------
    tensors : numpy.ndarray
        Of shape (y, x, 2, 2) or (z, y, x, 3, 3), positive semi-definite. The matrix's axes are in the array's order.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> field = analysis.TensorField(np.diag([3.0, 1.0]) * np.ones((4, 4, 1, 1)))
    >>> float(field.energy[0, 0]), float(field.coherence[0, 0])
    (4.0, 0.5)
    """

    tensors: Array

    @property
    def energy(self) -> Array:
        """The sum of the eigenvalues: the local mean of the squared gradient."""
        return np.asarray(np.trace(self.tensors, axis1=-2, axis2=-1))

    @property
    def coherence(self) -> Array:
        """How clear the direction is: (l1 - l2) / (l1 + l2) of the two largest eigenvalues, so 1 in clean layers."""
        if self.tensors.shape[-1] == 2:
            return np.abs(self.double_angle)
        values = self._eigen[0].clip(0)
        return np.asarray((values[..., 2] - values[..., 1]) / np.maximum(values[..., 2] + values[..., 1], 1e-30))

    @property
    def normal(self) -> Array:
        """Unit vectors along the gradient, across the layers, in the array's axis order. The sign is arbitrary."""
        return np.asarray(self._eigen[1][..., -1])

    @property
    def double_angle(self) -> Array:
        """Coherence times exp(2i angle), the angle being the normal's from x toward y (Akl eq. 19). 2D only.

        Doubling the angle makes opposite normals equal, so these numbers can be averaged.
        """
        if self.tensors.shape[-1] != 2:
            raise ValueError("a volume's orientation is no single angle; use .normal")
        yy, xy, xx = self.tensors[..., 0, 0], self.tensors[..., 0, 1], self.tensors[..., 1, 1]
        return np.asarray((xx - yy + 2j * xy) / np.maximum(xx + yy, 1e-30))

    @property
    def orientation(self) -> Array:
        """The layers' tilt in degrees, -90 to 90, anticlockwise from the rows as displayed. 2D only.

        Urs and Akl give the normal's direction instead, which is at right angles to this.
        """
        return np.asarray(-np.degrees(np.angle(-self.double_angle)) / 2)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.tensors)


def structure_tensor(
    image: ArrayLike,
    sigma: float = 1.5,
    *,
    gradient_sigma: float = 1.0,
    periodic: bool = False,
    channel_axis: int | None = None,
) -> TensorField:
    """Compute the structure tensor, which is the local mean of the gradient's outer product with itself.

    Parameters
    ----------
    image : array_like
        An image or a volume. The tensors of colour channels are summed.
    sigma : float
        The width in pixels of the Gaussian window of the mean. Larger is steadier and less local; start near a quarter
        of the layer spacing.
    gradient_sigma : float
        The width in pixels of the Gaussian derivative that gives the gradient. Raise it for noisy images.
    periodic : bool
        Whether the image wraps round. If not, a border of 3 (`sigma` + `gradient_sigma`) pixels is unreliable.
    channel_axis : int, optional
        The axis of the colour channels in a plain array.

    Returns
    -------
    TensorField
        The tensors, with their orientation, coherence and energy.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> layers = np.sin(np.arange(64) * 2 * np.pi / 8)[:, None] * np.ones(64)
    >>> field = analysis.structure_tensor(layers)
    >>> round(field.orientation[32, 32]), round(field.coherence[32, 32])
    (0, 1)
    """
    data = channels(image, channel_axis)
    sigma, gradient_sigma = real("sigma", sigma, 0, 1000), real("gradient_sigma", gradient_sigma, 0.5, 1000)
    count, mode = data.ndim - 1, "wrap" if periodic else "reflect"
    data = data.astype(np.promote_types(data.dtype, np.float32))
    axes = range(1, count + 1)
    gradients = [
        ndimage.gaussian_filter(data, gradient_sigma, order, mode=mode, axes=axes) for order in np.eye(count, dtype=int)
    ]
    tensors = np.empty((count, count, *data.shape[1:]), data.dtype)
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        tensors[i, j] = tensors[j, i] = ndimage.gaussian_filter((gradients[i] * gradients[j]).sum(0), sigma, mode=mode)
    return TensorField(np.moveaxis(tensors, (0, 1), (-2, -1)))


def orientation_histogram(field: TensorField, bins: int = 36) -> tuple[Array, Array]:
    """Count the share of each orientation, with each pixel weighted by its coherence.

    In an image the angle is the layers' tilt, from -90 to 90 degrees. In a volume it is the angle between their
    normal and z, from 0 to 90.

    Parameters
    ----------
    field : TensorField
        What `structure_tensor` returns.
    bins : int
        The number of bins.

    Returns
    -------
    shares, edges : numpy.ndarray
        The shares, which sum to 1, and the edges of the bins in degrees.

    Examples
    --------
    >>> import numpy as np
    >>> from volsynth import analysis
    >>> layers = np.sin(np.arange(64) * 2 * np.pi / 8)[:, None] * np.ones(64)
    >>> analysis.orientation_histogram(analysis.structure_tensor(layers), bins=3)[0].round(2).tolist()
    [0.0, 1.0, 0.0]
    """
    flat = field.tensors.shape[-1] == 2
    angles = field.orientation if flat else np.degrees(np.arccos(np.abs(field.normal[..., 0]).clip(0, 1)))
    span = (-90 if flat else 0, 90)
    counts, edges = np.histogram(angles.clip(*span), whole("bins", bins, 1), span, weights=field.coherence + 1e-12)
    return counts / counts.sum(), edges
