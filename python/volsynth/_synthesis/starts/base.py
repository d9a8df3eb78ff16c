"""What every kind of body shares: a size, a stretch, and traits that are fitted to the exemplar's sections."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from volsynth._core.job import Job
from volsynth._core.types import Array
from .region import Drawing, Region, unit_vectors

# A cell holds this many compact bodies, which is about as many as a micrograph shows.
BODIES_IN_A_CELL = 160
# The cosines of the angles to z at which the distribution of directions is tabulated, from -1 to 1.
_RISES = -np.cos(np.linspace(0, np.pi, 257))


class Trait(NamedTuple):
    """A number that shapes the bodies. Its prior is a normal distribution, cut off at `low` and `high`."""

    typical: float
    spread: float
    low: float
    high: float


def trait(typical: float, spread: float, low: float, high: float) -> Any:
    return field(default=typical, metadata={"trait": Trait(typical, spread, low, high)})


@dataclass(frozen=True, kw_only=True)
class Bodies(ABC):
    """A random arrangement of one kind of body. A subclass declares its own fields with `trait`."""

    name: ClassVar[str]
    fills: ClassVar[tuple[float, float]] = (0.0, 1.0)
    """The least and the most of a volume that this kind can fill and keep its form."""
    takes_filter: ClassVar[bool] = True
    """Whether the sweeps may filter the field to the exemplar's spectrum."""
    is_network: ClassVar[bool] = False
    """Whether the bodies run on through the volume, however far apart they stand in a section."""
    stiffness: ClassVar[float] = 0.0
    """How seldom this kind is stretched far. At 1, a stretch of 3, 5 and 16 times costs a misfit of 0.6, 3 and 26."""
    symmetries: ClassVar[tuple[str | None, ...]] = ("isotropic", "layered", None)
    """Those that a volume of this kind can have."""

    radius: float
    """Half the thickness of a typical body, in the exemplar's pixels."""
    fraction: float
    """The share of the volume that the bodies fill."""
    stretch: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """About how much longer than usual the chords are along each of the field's axes."""

    @classmethod
    def traits(cls) -> dict[str, Trait]:
        return {one.name: one.metadata["trait"] for one in fields(cls) if one.metadata}

    @classmethod
    def measured(cls, inside: Array, radius: float) -> dict[str, float]:
        """Any lengths that are not fitted, but measured on the (tile, row, column) pixels `inside` the bodies."""
        return {}

    @property
    @abstractmethod
    def cell(self) -> float:
        """The side, in pixels, of a cube that holds a fair sample of the bodies."""

    @abstractmethod
    def arrange(self, job: Job, region: Region, reach: float = math.inf) -> Drawing:
        """Values that rise with the depth inside a body. Only their order counts.

        To save time, they may be left level further than `reach` pixels outside the bodies.
        """

    @property
    def prior_misfit(self) -> float:
        """What counts for or against these bodies, whatever their sections look like."""
        return self.stiffness * float(np.sum(np.log(self.stretch) ** 2)) ** 2

    @property
    def overlapping_share(self) -> float:
        """What the volumes of bodies add up to if they are laid without regard to one another (a Boolean model)."""
        return -math.log(1 - self.fraction)

    def directions(self, height: Array, turn: Array, power: float) -> tuple[Array, float]:
        """Unit vectors from points that are uniform in the unit square, and how freely they leave the xy plane.

        With a positive `power` they gather round the axes of greatest stretch, and with a negative one round those of
        least. About z they have Watson's distribution, whose light tails leave no body standing across a stack.
        """
        y, x, z = np.power(self.stretch, power).tolist()
        ratio = z / math.sqrt(x * y)
        # Directions that gather round a plane change the chords by a factor of pi / 2 at most, hence the steep power.
        concentration = ratio**2 - ratio**-8
        exponents = concentration * (_RISES[1:] * _RISES[:-1])
        weights = np.exp(exponents - exponents.max()) * np.diff(_RISES)
        shares = np.append(0, np.cumsum(weights))
        azimuth = np.arctan2(y * np.sin(2 * np.pi * turn), x * np.cos(2 * np.pi * turn))
        return unit_vectors(np.interp(height * shares[-1], shares, _RISES), azimuth), 1 / (1 + abs(concentration) / 8)
