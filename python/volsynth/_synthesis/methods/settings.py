"""The base class of the methods, each of which has checked settings, a set of abilities and a way to make a field."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, NamedTuple, Self

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.messages import unknown, warn
from volsynth._core.types import Array, Floats
from volsynth._exemplar.checked import Exemplar
from volsynth._exemplar.working import WorkingScale
from ..encodings.base import Needs
from ..fields.problem import Problem
from ..starts.choice import Start

# Reasons why a setting cannot act, which several methods share.
ONE_VIEW = "in 2D, where there is only one view"
ONE_LEVEL = "on a single level; give levels=2 or more"


class Analysis(NamedTuple):
    """What a method has learnt from the exemplar."""

    sample: Callable[[Job], Floats]
    """Makes one field from a job's seed."""
    chosen: Mapping[str, Any] = {}
    """The settings that the method decided for itself, for the record."""
    starts: Sequence[Start] = ()
    """The starts that the sections allow, if the method chooses among several. It samples from the first."""


class Ability(StrEnum):
    """What a method may take beyond one grey image. Each value is its wording in an error."""

    COLOUR = "colour"
    VIEWS = "several views"
    POOLED = "several images"
    MASKS = "masks"
    GRADED = "a graded exemplar"
    PHASES = "phases"
    KNOWN = "known voxels"
    VOLUME = "a 3D exemplar"
    ORIENTATION_2D = "an orientation in 2D"
    ORIENTATION_3D = "an orientation in 3D"
    TENSOR_FIELD = "a tensor field"
    STATISTICS = "saved statistics"
    THICKNESS = "a thickness"
    BLOCKS = "blockwise synthesis"


class SavedStatistics(ABC):
    """Measurements that stand in for an exemplar, for a method with `Ability.STATISTICS`."""

    _entries: Mapping[str, Array]

    @abstractmethod
    def _stand_in(self, dimensions: int, symmetry: str) -> tuple[Exemplar, WorkingScale]:
        """An exemplar that holds only the measured image's grey levels, and the scale they were measured on."""

    @abstractmethod
    def _fitted(self, method: "Method") -> "Method":
        """The method, with the settings that the measurement has fixed."""


def setting(default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """Declare a setting, whose value must pass `check(name, value, *limits)`. A default of None needs no check."""
    return dataclasses.field(default=default, metadata={"check": check, "limits": limits})


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method with its settings, which are checked when it is made."""

    name: ClassVar[str]
    _takes: ClassVar[frozenset[Ability]]
    _takes_volumes_whole: ClassVar[bool] = False
    """Whether a 3D exemplar comes to the method as it is, and not as slices."""
    _needs: ClassVar[Needs] = Needs()
    """What the method asks of the encoding."""

    def __new__(cls, **settings: Any) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        for name in settings:
            if name not in names:
                raise unknown(f"{cls.name} setting", name, names)
        method = super().__new__(cls)
        object.__setattr__(method, "_named_settings", frozenset(settings))
        return method

    def _was_named(self, name: str) -> bool:
        """Whether the caller gave this setting, even if at its default."""
        return name in vars(self)["_named_settings"]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                checked = field.metadata["check"](field.name, value, *field.metadata["limits"])
                object.__setattr__(self, field.name, checked)

    def _require(self, ability: Ability, needed: bool = True) -> None:
        if needed and ability not in self._takes:
            other = "parametric" if ability is Ability.STATISTICS else "optimize"
            raise ValueError(f"method {self.name} does not take {ability}; use method {other}")

    def _idle_settings(self, problem: Problem) -> dict[str, str]:
        """The settings that the caller has changed and that cannot act on this problem, each with the reason."""
        return {}

    def _changed(self, reason: str, *names: str) -> dict[str, str]:
        """Those of `names` that are not at their defaults, each with `reason`.

        A stored record names every setting, so a setting at its default must not cause a warning.
        """
        return {name: reason for name in names if getattr(self, name) != getattr(type(self), name)}

    def _warn_of(self, idle: Mapping[str, str]) -> None:
        for name, reason in idle.items():
            warn(f"{name}={getattr(self, name)} has no effect on {self.name} {reason}")

    @abstractmethod
    def _bytes_per_voxel(self, problem: Problem) -> float:
        """The peak memory of a run, without the result."""

    def _cost(self, problem: Problem) -> tuple[float, str]:
        """An estimate of the processor time in seconds, and the change of settings that would lower it most."""
        return 0.0, ""

    @abstractmethod
    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Analysis:
        """Do the work that every seed shares."""
