"""What to measure: the arguments that `properties` and `predict` share, checked before any work."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from volsynth._core import checks
from volsynth._core.labels import listed
from .elasticity import Moduli
from .sample import Sample

DEFAULT_FIGURES = ("diffusivity", "permeability", "throat_radius", "pore_radius", "surface", "triple_lines")
FIGURES = (*DEFAULT_FIGURES, "conductivity", "stiffness", "electrode_tortuosity")
WITH_FIELDS = {"diffusivity", "permeability", "conductivity", "stiffness"}
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Request:
    phases: list[tuple[int, ...]]
    """Each phase to measure, as the places of the labels that are joined in it."""
    figures: set[str]
    axes: str
    conductivities: list[float] = field(default_factory=list)
    moduli: list[Moduli] = field(default_factory=list)
    tolerance: float = TOLERANCE
    periodic: bool = False
    fields: bool = False
    rough_flow: bool = False
    """Whether a permeability may rest on the solver's first estimate of its error, which halves the steps."""


def chosen_phases(phases: Any, sample: Sample) -> list[tuple[int, ...]]:
    if phases is None:
        return [(index,) for index in range(len(sample.names))]
    return sorted({sample.find_joined(one) for one in sample.chosen(phases)})


def chosen_figures(figures: Any, default: tuple[str, ...], conductivities: Any, moduli: Any) -> set[str]:
    """Giving the phases' conductivities or moduli asks for the figure that needs them."""
    wanted = {
        checks.choice("figure", one, FIGURES) for one in listed("figures", default if figures is None else figures)
    }
    for figure, name, given in (("conductivity", "conductivities", conductivities), ("stiffness", "moduli", moduli)):
        if given is not None:
            wanted.add(figure)
        elif figure in wanted:
            raise ValueError(f"the figure {figure} needs {name}, one for each phase")
    return wanted


def chosen_axes(axes: Any, sample: Sample) -> str:
    if axes is None:
        return sample.axes
    letters = listed("axes", list(axes.replace(",", "")) if isinstance(axes, str) else axes)
    wanted = {checks.choice("axis", letter, sample.axes) for letter in letters}
    return "".join(axis for axis in sample.axes if axis in wanted)


def _for_each_label(name: str, given: Any, sample: Sample) -> Iterator[tuple[str, Any]]:
    """Each label with its value, from a mapping or a list."""
    if given is None:
        return iter(())
    if isinstance(given, Mapping):
        pairs = [(index, value) for label, value in given.items() for index in sample.find_joined(label)]
    else:
        pairs = list(enumerate(given if np.iterable(given) else [given]))
    if sorted(index for index, _ in pairs) != list(range(len(sample.names))):
        raise ValueError(f"{name}={given!r} must give one value for each of the labels {sample.listing}")
    return ((label, dict(pairs)[index]) for index, label in enumerate(sample.names))


def as_conductivities(given: Any, sample: Sample) -> list[float]:
    pairs = _for_each_label("conductivities", given, sample)
    return [checks.real(f"the conductivity of {label}", value, 0) for label, value in pairs]


def as_moduli(given: Any, sample: Sample) -> list[Moduli]:
    def checked(label: str, value: Any) -> Moduli:
        parts = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
        young = checks.real(f"Young's modulus of {label}", parts[0], 0, 1e30) if len(parts) in (1, 2) else None
        if young is None or (young and len(parts) == 1):
            raise ValueError(f"phase {label} needs Young's modulus and Poisson's ratio, or 0 if empty; not {value!r}")
        # A ratio of a half is a bulk modulus without limit.
        return young, checks.real(f"Poisson's ratio of {label}", parts[1], -0.99, 0.499) if len(parts) == 2 else 0.0

    return [checked(*pair) for pair in _for_each_label("moduli", given, sample)]
