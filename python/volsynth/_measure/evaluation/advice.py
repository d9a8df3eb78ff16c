"""What to try when a figure is off, given how the result was made and what the exemplar is like."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from volsynth._core.messages import argument
from .comparison import Comparison


class Topic(Enum):
    """The kinds of fault that call for different advice."""

    UNRELATED_SLICES = auto()
    GREYS = auto()
    FRACTIONS = auto()
    SHARPNESS = auto()
    SIZE = auto()
    SHAPES = auto()
    FRINGES = auto()
    DIRECTIONS = auto()
    COPYING = auto()


_TEXTURE = {Topic.SHARPNESS, Topic.SIZE, Topic.SHAPES, Topic.FRINGES, Topic.DIRECTIONS}
_DEFAULT_METHOD = "optimize"
# The default method has not settled after fewer sweeps than this.
_FEWEST_ITERATIONS = 5
# A section should be at least this many correlation lengths across. A grain is about three across.
_FEWEST_LENGTHS = 15


@dataclass(frozen=True)
class Circumstances:
    """What is known of a result besides its figures."""

    record: Mapping[str, Any]
    """The settings that it was made with. Empty if they are unknown."""
    segmented: bool
    symmetry: str | None
    is_directed: bool
    """Whether the exemplar changes clearly faster in one direction than in the other."""
    is_graded: bool
    """Whether the exemplar's mean rises steadily from one side to the other."""
    lengths_across: float
    """The side of the smallest section, in correlation lengths of the exemplar."""

    @classmethod
    def of(cls, comparison: Comparison, symmetry: str | None, record: Mapping[str, Any]) -> "Circumstances":
        frame, tallies = comparison.frame, comparison.exemplar.tallies
        slower, faster = sorted(tallies[f"sharpness_{direction}"].value() for direction in ("down", "across"))
        means = tallies["mean"].amounts.sum(0) / tallies["mean"].bases.sum(0)
        steps = (np.diff(means.mean(axis)) / (tallies["std"].value() or 1) for axis in (0, 1))
        return cls(
            record,
            frame.phases is not None,
            symmetry,
            is_directed=faster > 1.15 * slower,
            is_graded=any(abs(np.sign(one).sum()) == len(one) and abs(one.sum()) > 0.6 for one in steps),
            lengths_across=frame.window / frame.feature_size,
        )

    @property
    def has_few_features(self) -> bool:
        return self.lengths_across < _FEWEST_LENGTHS


def advise(topic: Topic, is_high: bool, circumstances: Circumstances) -> str:
    """The two likeliest remedies. A cause for which there is evidence comes before a general one."""
    remedies = [*_from_record(topic, circumstances.record), *_from_exemplar(topic, circumstances)]
    if circumstances.record.get("thickness"):
        remedies.append("another thickness or seed, or a larger volume, since a small one holds few independent sums")
    remedies.append(_in_general(topic, is_high, circumstances.record.get("method")))
    return "; or ".join(remedies[:2])


def _from_record(topic: Topic, record: Mapping[str, Any]) -> Iterator[str]:
    method, settings = record.get("method"), record.get("settings")
    settings = settings if isinstance(settings, Mapping) else {}
    if record.get("fractions") and topic in {Topic.FRACTIONS, *_TEXTURE}:
        yield f"leave out fractions={record['fractions']}, unless the phases are meant to differ from the exemplar's"
    if record.get("graded") and topic in _TEXTURE:
        yield "judge a graded result by its profile: its sections differ with depth, and its trend is stretched"
    if record.get("orientation") and topic in _TEXTURE:
        yield "judge a result made without an orientation: bent layers are not meant to look like the exemplar's"
    if method and method != _DEFAULT_METHOD:
        yield f"use method {_DEFAULT_METHOD} instead of {method}"
    if method != _DEFAULT_METHOD or topic not in _TEXTURE:
        return
    chosen = record.get("chosen")
    if settings.get("spectrum") is False and not (isinstance(chosen, Mapping) and "spectrum" in chosen):
        yield "leave out spectrum=false, which softens the result"
    if isinstance(iterations := settings.get("iterations"), int) and iterations < _FEWEST_ITERATIONS:
        yield f"leave out iterations={iterations}, which stops before the result has settled"
    for name in ("levels", "diversity"):
        if settings.get(name) is not None:
            yield f"leave out {name}={settings[name]}, so that it is chosen to suit the exemplar"


def _from_exemplar(topic: Topic, circumstances: Circumstances) -> Iterator[str]:
    if circumstances.symmetry == "isotropic" and circumstances.is_directed and topic in _TEXTURE:
        yield "use symmetry=layered, because the exemplar has a direction and an isotropic volume has none"
    if circumstances.is_graded and topic in _TEXTURE and not circumstances.record.get("graded"):
        yield f"use {argument('graded', True)}, or crop an even part of the exemplar, which changes steadily across it"
    if circumstances.has_few_features and topic in (Topic.SIZE, Topic.SHAPES):
        yield "use a wider field of view and a larger result, as only a few features fit across a section"


def _in_general(topic: Topic, is_high: bool, method: str | None) -> str:
    """With no method on record the result may come from any program, so no setting of ours is named."""
    ours = method == _DEFAULT_METHOD
    if topic is Topic.FRINGES and ours:
        return f"{'raise' if is_high else 'lower'} diversity a little"
    if topic is Topic.SHAPES and ours:
        return "double the iterations; if the shapes stay off, distrust simulated flow, which depends on them"
    if topic is Topic.SIZE and ours:
        return "downscale the exemplar, so that a patch spans more of each feature"
    if topic is Topic.SHARPNESS and ours:
        return "undo any filtering or resampling of the result; if there was none, double the iterations"
    return {
        Topic.UNRELATED_SLICES: "synthesize it as one volume: it looks like noise or like a stack of separate images",
        Topic.GREYS: "check that this is the exemplar it was made from, and that both files use one grey scale",
        Topic.FRACTIONS: "check that both files use the same labels, and whether other fractions were asked for",
        Topic.SHARPNESS: "check that both have one pixel size, and that neither was filtered or resampled",
        Topic.SIZE: "check that both have one pixel size",
        Topic.SHAPES: "compare the sections by eye, and distrust simulated flow, which depends on these shapes",
        Topic.FRINGES: "compare the sections by eye, and check that both were filtered alike",
        Topic.DIRECTIONS: "check the symmetry, and that the exemplar's layers are level",
        Topic.COPYING: "use a larger exemplar or smaller patches",
    }[topic]
