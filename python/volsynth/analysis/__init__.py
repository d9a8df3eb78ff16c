"""Measures of images and volumes. Each takes an array or an `Image`; lengths are in pixels."""

from ._correlations import autocorrelation, correlation_distance, correlation_lengths, orientation_autocorrelation
from ._density import conditional_density
from ._fringes import Fringes, layer_spacing, track_fringes
from ._grey import divergence, histogram, moments
from ._patches import copying, patch_likeness, position_map
from ._phases import chord_lengths, euler_number, interface_areas, phase_fractions, spanning_shares, two_point
from ._stacks import layer_stacks
from ._tensor_metrics import tensor_distance
from ._tensors import TensorField, orientation_histogram, structure_tensor

__all__ = [
    "Fringes",
    "TensorField",
    "autocorrelation",
    "chord_lengths",
    "conditional_density",
    "copying",
    "correlation_distance",
    "correlation_lengths",
    "divergence",
    "euler_number",
    "histogram",
    "interface_areas",
    "layer_spacing",
    "layer_stacks",
    "moments",
    "orientation_autocorrelation",
    "orientation_histogram",
    "patch_likeness",
    "phase_fractions",
    "position_map",
    "spanning_shares",
    "structure_tensor",
    "tensor_distance",
    "track_fringes",
    "two_point",
]
