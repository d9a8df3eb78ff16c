"""What every encoding does: it turns the exemplar into working values, and a finished field into the result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.picture import Picture

# The (channel, ...) values that the user has measured, in the result's axes, and the mask of where they hold.
KnownVoxels = tuple[Array, Array]


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method asks of the encoding. Whatever makes the fields depend on the method belongs here."""

    match_histogram: bool = False
    """Whether decoding gives a grey or colour result the exemplar's histogram, and not just its nearest values."""
    depth: bool = False
    """Whether the fields say how deep in a body each pixel lies, and separate bodies are kept apart."""


class Encoding(ABC):
    """One exemplar in working values, and the way back from a field to the exemplar's own values."""

    makes_labels: ClassVar[bool]
    """Whether the result's values are names, which must never be averaged."""
    decoding_share: ClassVar[float] = 0.0
    """The share of a job's progress that `decode` reports."""
    decoding_bytes_per_voxel: ClassVar[int] = 0
    """The peak memory of `decode`, if it can exceed the method's."""

    pictures: tuple[Picture, ...]
    """The exemplar's pictures in working values. A field has the same channels, which need not be the result's."""
    known_bytes_per_voxel: int = 0
    """The memory that known voxels add to a job."""
    labels: tuple[Picture, ...] | None = None
    """The same pictures as one channel of class numbers from 0, if the encoding sorts pixels into classes."""
    explained: float = 1.0
    """The share of the first channel's variance that those classes explain."""
    field_shape: Shape | None = None
    """The shape of the field, if it is made on another grid than the result's."""
    guides: int = 0
    """How many channels, at the end, only guide the method and are dropped from the result."""
    luminance: Array | None = None
    """What each working channel adds to the luminance, for a colour exemplar."""
    separate: Mapping[int, float] = {}
    """For each phase whose bodies stand apart in the sections: how clearly they do, up to 1."""

    def with_network(self, phase: int | None) -> Self:
        """The encoding for a volume in which `phase` is known to be joined, so that it is not cut into bodies."""
        return self

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """The arguments of `synthesize` that choose this encoding again."""

    def encode_known(self, values: Array, mask: Array) -> Floats:
        """Known voxels with all the channels of `pictures`. Only the values under `mask` matter."""
        raise NotImplementedError(f"{type(self).__name__} takes no known voxels")

    @abstractmethod
    def decode(self, job: Job, field: Floats, shape: Shape, known: KnownVoxels | None) -> Array:
        """The result as (*shape, channel), cut from the field's first corner. The field may be overwritten."""


@dataclass(frozen=True)
class Block:
    """Where a block lies in the window that is labelled with it. Arrays have the window's shape."""

    counted: tuple[slice, ...]
    """The part of the window that is the block's own and belongs to the result."""
    finished: Array
    """True where a neighbour has been labelled already."""
    labels: Array
    """The neighbours' labels, where `finished` is true."""
    wraps: Sequence[bool]
    """For each axis, whether the window spans the whole period."""


class BlockwiseEncoding(Encoding):
    """An encoding that can also decode a field too large for memory.

    Every block is given to `survey`, and all the surveys to `fit`. If `halo` is set, `label_block` then labels one
    block after another. Last, `look_up` gives the values of any part of the result.
    """

    halo: int = 0
    """How many voxels `label_block` must see around a block; 0 if each voxel is decoded alone."""

    @abstractmethod
    def identity(self) -> Array:
        """The values that a result can hold. With `pictures`, they tell one exemplar's store from another's."""

    def table_bytes(self) -> int:
        """The memory that decoding needs, whatever the size of a block."""
        return 0

    @abstractmethod
    def survey(self, workers: _kernels.Workers, field: Floats, share: float) -> Array:
        """A small summary of a block that is `share` of the result. The field may be overwritten."""

    @abstractmethod
    def fit(self, workers: _kernels.Workers, surveys: Iterable[Array]) -> Array:
        """The map from working values to results that all blocks share."""

    def label_block(self, job: Job, field: Floats, fitted: Array, block: Block) -> Array:
        """One byte for each voxel of the window that `field` covers."""
        raise NotImplementedError(f"{type(self).__name__} has no halo, so it labels no blocks")

    @abstractmethod
    def look_up(self, workers: _kernels.Workers, part: Array, shape: Shape, fitted: Array) -> Array:
        """A (channel, ...) part of the field, or of the labels if `halo` is set, as (*shape, channel) results."""
