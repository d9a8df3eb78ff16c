"""The options of a synthesis, each declared once.

The public functions hand on their arguments by name. The record, the flags, settings files and the window's form are
all made from this table. The command imports it before it parses anything, so it needs only the standard library.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from volsynth._core import checks
from volsynth._core.flags import Flag
from volsynth._core.units import as_pixel_size

# `MAKERS` are the commands that synthesize. `READERS` prepare an exemplar, and `OPENERS` at least open one.
MAKERS = "synthesize compare predict atoms"
WITH_VIEWS = "synthesize evaluate compare predict"
_WITH_SYMMETRY = f"{WITH_VIEWS} atoms"
READERS = f"{_WITH_SYMMETRY} analyse"
OPENERS = f"{READERS} segment"


def _option(default: Any, help: str, **flag: Any) -> Any:
    return field(default=default, metadata={"flag": Flag(help, **flag)})


@dataclass(frozen=True, kw_only=True)
class SynthesisOptions:
    """The docstring of `synthesize` says what each option does."""

    symmetry: str = _option(
        "auto",
        "which sections look like the exemplar",
        value="auto|layered|isotropic",
        commands=_WITH_SYMMETRY,
        label="Symmetry",
    )
    method: Any = _option("optimize", "a method or a preset; default: optimize", value="NAME", label="Method")
    mask: Any = _option(None, "not 0 on the material; one, or one each", value="FILE|none", commands=OPENERS, type=list)
    pool: bool | None = _option(None, "pages are separate pictures (default: if few or unrelated)", commands=OPENERS)
    graded: bool = _option(False, "keep the exemplar's trend down its rows, along z", label="Keep the trend")
    grains: bool | None = _option(
        None, "a polycrystal (default: for ids and EBSD maps)", commands="synthesize evaluate", label="It shows grains"
    )
    segmented: bool | None = _option(None, "values are labels (default: if they are, or nearly)", commands=WITH_VIEWS)
    fractions: Sequence[float] | None = _option(
        None,
        "each phase's share, by rising label",
        value="A,B,...",
        commands="synthesize predict segment",
        label="Fractions",
    )
    known: Any = _option(None, "voxels to keep, in a file of the result's size", value="FILE")
    orientation: Any = _option(
        None, "concentric, cylindrical, waves[:KEY=VALUE,...] or a file", value="NAME|FILE", commands="synthesize atoms"
    )
    thickness: float | str | None = _option(
        None,
        'a TEM image is a projection through this much, such as "4 nm"',
        value="LENGTH",
        commands="synthesize evaluate atoms",
        label="Foil thickness",
        example="such as 4 nm",
    )
    periodic: bool = _option(True, "whether faces wrap (default: yes)")
    straighten: bool = _option(True, "turn tilted layers level (default: unless --rotate is given)", commands=MAKERS)
    channel_axis: int | None = None
    threads: int | None = _option(None, "default: one per core", value="N", commands=f"{MAKERS} properties", type=int)
    memory: int | str | None = _option(None, "the most to use, such as 4GB (default for .zarr: 1GB)", value="SIZE")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "SynthesisOptions":
        """The options among some named arguments, such as a public function's `locals()`."""
        return cls(**{one.name: arguments[one.name] for one in fields(cls) if one.name in arguments})

    def __post_init__(self) -> None:
        for name, flag in FLAGS.items():
            if flag.value is None and (value := getattr(self, name)) is not getattr(type(self), name):
                object.__setattr__(self, name, checks.flag(name, value))
        object.__setattr__(self, "thickness", as_pixel_size(self.thickness, "thickness"))

    def record(self) -> dict[str, Any]:
        """The switches and names that are not at their defaults. Arrays cannot be stored, and resources need not be."""
        given = vars(self) | {"mask": "none" if self.mask is False else self.mask, "threads": None, "memory": None}
        plain = {name: value for name, value in given.items() if isinstance(value, str | bool | float)}
        return {name: value for name, value in plain.items() if value != getattr(type(self), name)}


FLAGS: dict[str, Flag] = {one.name: one.metadata["flag"] for one in fields(SynthesisOptions) if one.metadata}
