"""The arguments of `predict`, checked before any work."""

import math
from typing import Any

import numpy as np
from scipy import special

from volsynth._core.messages import argument, step
from volsynth._core.units import as_pixel_size
from volsynth._exemplar.checked import Exemplar, Geometry
from volsynth._exemplar.phases import label
from volsynth._synthesis.encodings.phases import Phases
from volsynth._synthesis.in_memory import InMemory
from ..properties import measure
from ..properties.sample import Sample
from .ensemble import Plan
from .sampling import independent_samples

CONFIDENCE = 0.9
DEVIATIONS = float(special.ndtri((1 + CONFIDENCE) / 2))
_DEFAULT_FIGURES = ("diffusivity", "permeability", "surface", "triple_lines")


def make_plan(
    synthesis: InMemory,
    *,
    seed: int,
    pixel_size: Any = None,
    phases: Any = None,
    figures: Any = None,
    axes: Any = None,
    conductivities: Any = None,
    threads: int | None = None,
) -> tuple[Plan, dict[str, float]]:
    """The plan, and for each phase the effective number of independent samples in the pictures."""
    exemplar, encoding = synthesis.recipe.exemplar, synthesis.recipe.encoding
    if exemplar.geometry is not Geometry.FROM_SECTIONS:
        raise ValueError("the exemplar is a volume, so it needs no prediction; measure its `properties`")
    if not isinstance(encoding, Phases):
        raise ValueError(
            f"the exemplar is not segmented, and properties belong to phases; split it with {step('threshold', 2)}, "
            f"or declare up to 16 labels with {argument('segmented', True)}"
        )
    labels = encoding.values
    sample = Sample.of(np.zeros((1, 1, 1), np.uint8), list(labels), as_pixel_size(pixel_size) or exemplar.pixel_size)
    chosen, values = measure.chosen_phases(phases, sample), measure.as_conductivities(conductivities, sample)
    wanted = measure.chosen_figures(_DEFAULT_FIGURES if figures is None else figures, bool(values))
    if wanted & {"permeability", "throat_radius"}:
        # The method's error in these is judged by the tortuosity.
        wanted.add("diffusivity")
    pictures = [picture.map(lambda pixels: label(pixels, labels)[None]) for picture in exemplar.pictures]
    sections = [section for picture in pictures for section in picture.sections]
    samples = [independent_samples(sections, phase) for phase in range(len(labels))]
    # Conductivity depends on every fraction, but of two phases each fixes the other's.
    moved = range(len(labels)) if values and len(labels) > 2 else chosen
    is_measured = encoding.record()["fractions"] is not None
    ends = {phase: fraction_ends(encoding.fractions[phase], samples[phase]) for phase in moved if not is_measured}
    directions, alike = measure.chosen_axes(axes, sample), _alike(exemplar, synthesis.recipe.shape)
    plan = Plan(synthesis, labels, sample, chosen, wanted, directions, alike, values, ends, seed, threads)
    return plan, dict(zip(sample.names, samples, strict=True))


def fraction_ends(fraction: float, samples: float) -> tuple[float, float]:
    """Wilson's interval for a share of `samples` trials. It stays between 0 and 1, and leans toward a half."""
    pull = DEVIATIONS**2 / samples
    half = math.sqrt(pull * fraction * (1 - fraction) + pull**2 / 4)
    return (fraction + pull / 2 - half) / (1 + pull), (fraction + pull / 2 + half) / (1 + pull)


def _alike(exemplar: Exemplar, shape: tuple[int, ...]) -> list[str]:
    """Two axes are alike if they are equally long, and the planes across them share a picture."""
    groups: dict[tuple[int | str, int], str] = {}
    for axis, across, length in zip("zyx", ("xy", "xz", "yz"), shape, strict=True):
        # Only isotropy makes z equivalent to another axis. With no symmetry, no two axes are equivalent.
        is_free = (axis == "z" and exemplar.symmetry != "isotropic") or exemplar.symmetry is None
        kind = (axis if is_free else exemplar.planes.get(across, axis), length)
        groups[kind] = groups.get(kind, "") + axis
    return list(groups.values())
