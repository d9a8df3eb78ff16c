"""Pictures of images, volumes and their measures. Each function returns a matplotlib `Figure`."""

from volsynth._measure.evaluation.curves import convergence, distributions
from volsynth._present.volumes import cube, overview, sections
from ._evolution import evolution
from ._maps import coherence, fringes, orientation, tensor_ellipses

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
