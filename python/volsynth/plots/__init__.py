"""Pictures of images, volumes and their measures. Each function returns a matplotlib `Figure`."""

from ._curves import convergence, distributions
from ._evolution import evolution
from ._maps import coherence, fringes, orientation, tensor_ellipses
from ._volumes import cube, overview, sections

__all__ = [
    "coherence",
    "convergence",
    "cube",
    "distributions",
    "evolution",
    "fringes",
    "orientation",
    "overview",
    "sections",
    "tensor_ellipses",
]
