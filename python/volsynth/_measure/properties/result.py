"""The figures of a volume, as JSON and as a table."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from volsynth._core.messages import dimensions, printable
from volsynth._core.types import Shape
from volsynth._core.units import format_length, readable_unit
from volsynth._present.as_json import plain
from volsynth._present.table import Table

FORMAT = 1
_POWERS = {-2: "1/{}²", -1: "1/{}", 1: "{}", 2: "{}²"}
# For each figure of a phase, its title and the power of length in its unit.
ROWS = {
    "fraction": ("fraction", 0),
    "spanning": ("share that spans", 0),
    "diffusivity": ("diffusivity", 0),
    "tortuosity": ("tortuosity factor", 0),
    "permeability": ("permeability", 2),
    "throat_radius": ("throat radius", 1),
    "pore_radius": ("pore radius", 1),
    "surface": ("surface", -1),
}


@dataclass(frozen=True, repr=False)
class Properties:
    """What `properties` returns. It prints as a table.

    Lengths are in metres, or in pixels if `pixel_size` is None. A figure that was not asked for is left out.

    Attributes
    ----------
    shape, pixel_size
        Those of the volume that was measured, after any resampling.
    tolerance
        The relative error that the solvers were allowed.
    converged
        Whether every solver came within the tolerance. If not, `notes` names those that did not.
    phases
        For each label, its figures by name. Those that depend on the direction are mappings from "z", "y" and "x".
    conductivity
        Along each axis, in the unit of the phases' conductivities.
    interfaces
        The area between two phases for each unit of volume, under names such as "0|255".
    triple_lines
        The length along which three phases meet for each unit of volume, under names such as "0|128|255".
    notes
        What a reader of the figures must know, such as that a phase does not span.

    Examples
    --------
    >>> import volsynth as vs
    >>> found = vs.properties([[0, 1], [0, 1]], figures="diffusivity")
    >>> found.phases["0"]["tortuosity"]["x"], found.to_dict()["phases"]["0"]["tortuosity"]["x"]
    (inf, None)
    """

    shape: Shape
    pixel_size: float | None
    tolerance: float
    converged: bool
    phases: dict[str, dict[str, Any]]
    conductivity: dict[str, float]
    interfaces: dict[str, float]
    triple_lines: dict[str, float]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Give the figures as `volsynth properties --json` prints them.

        Returns
        -------
        dict
            The attributes, with the `format` and the `unit` of length. JSON has no infinity, so None stands for it.

        Examples
        --------
        >>> import volsynth as vs
        >>> vs.properties([[0, 1], [0, 1]]).to_dict()["unit"]
        'px'
        """
        return {"format": FORMAT, "unit": "m" if self.pixel_size else "px", **plain(asdict(self))}

    def __repr__(self) -> str:
        size = f" of {format_length(self.pixel_size)}" if self.pixel_size else ""
        heading = f"{dimensions(self.shape)} {'voxels' if len(self.shape) == 3 else 'pixels'}{size}"
        parts = [f"{heading}; solver tolerance {self.tolerance:g}", *map(str, self._tables()), "\n".join(self.notes)]
        return printable("\n\n".join(filter(None, parts)))

    def _tables(self) -> Iterator[Table]:
        for name, figures in self.phases.items():
            rows = [self._row(title, figures[key], power) for key, (title, power) in ROWS.items() if key in figures]
            yield Table([f"Phase {name}"], rows, numeric=False)
        shared = [self._row("conductivity", self.conductivity, 0)] if self.conductivity else []
        # With two phases, the interface is the surface of either.
        if len(self.interfaces) > 1:
            shared += [self._row(f"interface {name}", area, -1) for name, area in self.interfaces.items()]
        kind = "triple line" if len(self.shape) == 3 else "triple points"
        shared += [self._row(f"{kind} {name}", length, -2) for name, length in self.triple_lines.items()]
        if shared:
            yield Table(["Together"], shared, numeric=False)

    def _row(self, title: str, figure: float | dict[str, float], power: int) -> list[str]:
        title, unit = with_unit(title, power, self.pixel_size)
        values = figure if isinstance(figure, dict) else {"": figure}
        return [f"  {title}", *(f"{key + '%' * key.isdigit():>3} {value / unit:.4g}" for key, value in values.items())]


def with_unit(title: str, power: int, pixel_size: float | None) -> tuple[str, float]:
    """The title with a readable unit of length to this power, and what to divide a figure by to have it in that."""
    # Permeability is known in square metres, however small the pores.
    unit, metres = ("px", 1.0) if not pixel_size else readable_unit(1.0 if power == 2 else 10 * pixel_size)
    return f"{title}, {_POWERS[power].format(unit)}" if power else title, metres**power
