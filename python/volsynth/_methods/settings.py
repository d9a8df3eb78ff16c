"""The base of every method's settings."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from .. import _kernels
from .._base.job import Job
from .._base.messages import unknown
from .._base.types import Floats
from .._fields.problem import Problem

Sampler = Callable[[Job], Floats]


def setting(default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """A field that is passed through `check(name, value, *limits)`. A default of None may be kept."""
    return dataclasses.field(default=default, metadata={"check": check, "limits": limits})


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method with its settings, which are checked when it is made."""

    name: ClassVar[str]
    _takes: ClassVar[frozenset[str]]
    """What it can work with beyond one grey picture, in the words of an error."""
    _takes_solids_whole: ClassVar[bool] = False
    """Whether a 3D exemplar comes to it as it is, and not as sections."""
    _ends_on_histogram: ClassVar[bool] = False
    """Whether its last step is to give the result the exemplar's histogram."""

    def __new__(cls, **settings: Any) -> Self:
        names = [field.name for field in dataclasses.fields(cls)]
        for name in settings:
            if name not in names:
                raise unknown(f"{cls.name} setting", name, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                checked = field.metadata["check"](field.name, value, *field.metadata["limits"])
                object.__setattr__(self, field.name, checked)

    @abstractmethod
    def _bytes_per_voxel(self, problem: Problem) -> float:
        """The peak memory of a run, without the result."""

    def _cost(self, problem: Problem) -> tuple[float, str]:
        """Rough processor seconds, and the setting that would lower them most."""
        return 0.0, ""

    @abstractmethod
    def _analyse(self, problem: Problem, workers: _kernels.Workers) -> Sampler:
        """Do the work that every seed shares, and return the function that makes one field."""
