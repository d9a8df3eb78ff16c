"""Which figures are off, and how to say so."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from .advice import Circumstances, Topic, advise
from .comparison import Reading

Readings = Mapping[str, Reading]


@dataclass(frozen=True)
class Finding:
    """Something in which a result differs from its exemplar by more than sampling error explains."""

    measure: str
    """The figure's key in `Evaluation.to_dict`."""
    views: tuple[str, ...]
    """The views in which it is off."""
    text: str
    """What differs, and by how much in the view where it differs most."""
    advice: str
    """What to try, the likeliest remedy first."""


class _Unit(Enum):
    """What a rule's tolerance is a share of."""

    OWN = auto()  # The exemplar's figure.
    AMOUNT = auto()  # The exemplar's figure, but at least 0.02, for tiny fractions and interfaces.
    EXCESS = auto()  # The excess of the exemplar's figure over 1.
    STD = auto()  # The exemplar's standard deviation.
    SHARPNESS = auto()  # The exemplar's sharpness, or its mean over both directions if that is more.
    PLAIN = auto()  # Nothing: the figure is a pure number.
    DISTANCE = auto()  # Nothing: the figure is already a gap between the two sides.


@dataclass(frozen=True)
class _Rule:
    subject: str
    words: tuple[str, str]
    """The words for too low and for too high. An empty one means that this is no fault."""
    tolerance: float
    """A gap this small is no fault even if it is significant. Real scans differ this much between their planes."""
    unit: _Unit
    topic: Topic


_ALONG = ("smoother along {axis}", "rougher along {axis}")
_LOWER, _SMALLER, _DIFFERS = ("lower", "higher"), ("smaller", "larger"), ("", "differs")
_RULES = {
    "mean": _Rule("the mean grey is", _LOWER, 0.15, _Unit.STD, Topic.GREYS),
    "channel_mean": _Rule("the mean of channel {part} is", _LOWER, 0.2, _Unit.STD, Topic.GREYS),
    "std": _Rule("contrast is", _LOWER, 0.1, _Unit.OWN, Topic.GREYS),
    "grey_divergence": _Rule("the grey histogram", _DIFFERS, 0.12, _Unit.DISTANCE, Topic.GREYS),
    "fraction": _Rule("the share of {region} is", _SMALLER, 0.08, _Unit.AMOUNT, Topic.FRACTIONS),
    "unprepared_fraction": _Rule(
        "against the image before its preparation, the share of {region} is",
        _SMALLER,
        0.08,
        _Unit.AMOUNT,
        Topic.FRACTIONS,
    ),
    "sharpness_down": _Rule("the texture is", _ALONG, 0.12, _Unit.SHARPNESS, Topic.SHARPNESS),
    "sharpness_across": _Rule("the texture is", _ALONG, 0.12, _Unit.SHARPNESS, Topic.SHARPNESS),
    "interface": _Rule("the interface {part} is", _SMALLER, 0.12, _Unit.AMOUNT, Topic.SHAPES),
    "depth": _Rule("{region} is", ("thinner", "thicker"), 0.12, _Unit.OWN, Topic.SIZE),
    "convexity": _Rule("{region} is", ("less convex", "more convex"), 0.025, _Unit.PLAIN, Topic.SHAPES),
    "eroded_euler": _Rule(
        "{region} has", ("fewer separate cores", "more separate cores"), 0.025, _Unit.PLAIN, Topic.SHAPES
    ),
    "connectedness": _Rule("{region} is", ("less connected", "more connected"), 0.07, _Unit.PLAIN, Topic.SHAPES),
    "patch_gap": _Rule("the gap to the nearest patch is", ("", "larger"), 0.055, _Unit.OWN, Topic.SHAPES),
    "coherence": _Rule("local order is", ("weaker", "stronger"), 0.07, _Unit.OWN, Topic.SHAPES),
    "layer_spacing": _Rule("the layer spacing is", _SMALLER, 0.1, _Unit.OWN, Topic.SIZE),
    "fringe_length": _Rule("fringes are", ("shorter", "longer"), 0.15, _Unit.OWN, Topic.FRINGES),
    "tortuosity": _Rule("fringes are", ("less bent", "more bent"), 0.5, _Unit.EXCESS, Topic.FRINGES),
    "orientation_divergence": _Rule("the spread of orientations", _DIFFERS, 0.15, _Unit.DISTANCE, Topic.DIRECTIONS),
    "orientation_acf_distance": _Rule("the extent of aligned regions", _DIFFERS, 0.05, _Unit.DISTANCE, Topic.SIZE),
    "acf_distance": _Rule("the autocorrelation", _DIFFERS, 0.06, _Unit.DISTANCE, Topic.SIZE),
}
# A gap is allowed up to this many standard errors. Sampling error exceeds that once in 700 times, and a volume has
# some fifty figures over all its views.
ERRORS = 3.2
# Interpolation changes an oblique cut's noise a little, so its tolerances are this much wider.
_OBLIQUE = 1.5
# A best correlation above this means that blocks are copied.
_COPIED = 0.97
# These figures of grey levels mean nothing for labels, whose values are only names.
GREY_ONLY = frozenset({"mean", "mean_absolute_deviation", "std", "skewness", "kurtosis", "grey_divergence", "energy"})
# The directions down and across in each view.
_AXES = {"image": "yx", "xy": "yx", "xz": "zx", "yz": "zy", "oblique": ("z", "the oblique cut")}


def kind_of(name: str) -> str:
    """A figure's key without its phase or channel: "fraction" for "fraction[255]"."""
    return name.partition("[")[0]


def allowance(name: str, view: str, readings: Readings, segmented: bool) -> float:
    """The largest gap from the exemplar that is no fault. NaN if the figure is not judged."""
    kind, reading = kind_of(name), readings[name]
    rule = _RULES.get(kind)
    # An oblique cut through labels is a staircase, whatever the volume is like.
    if rule is None or (segmented and (view == "oblique" or kind in GREY_ONLY)):
        return math.nan
    tolerance = rule.tolerance * _unit(rule, reading, readings) * (_OBLIQUE if view == "oblique" else 1)
    # A divergence grows as the square of a gap.
    sampling = ERRORS ** (2 if kind.endswith("divergence") else 1) * reading.error
    return max(tolerance, sampling) if math.isfinite(sampling) else tolerance


def deviation(name: str, view: str, readings: Readings, segmented: bool) -> float:
    """The gap from the exemplar as a signed multiple of its allowance. Beyond 1 it is a fault; 0 if not judged."""
    reading = readings[name]
    if name == "copying":
        # An exemplar that repeats itself, as clean layers do, resembles a copy of itself anywhere.
        return 1 + reading.result - _COPIED if reading.result > _COPIED and reading.exemplar < 0.9 else 0.0
    gap, allowed = reading.result - reading.exemplar, allowance(name, view, readings, segmented)
    if not math.isfinite(gap + allowed) or not _RULES[kind_of(name)].words[gap > 0]:
        return 0.0
    return gap / max(allowed, 1e-300)


def _unit(rule: _Rule, reading: Reading, readings: Readings) -> float:
    match rule.unit:
        case _Unit.OWN:
            return abs(reading.exemplar)
        case _Unit.AMOUNT:
            return max(reading.exemplar, 0.02)
        case _Unit.EXCESS:
            return max(reading.exemplar - 1, 0.02)
        case _Unit.STD:
            return readings["std"].exemplar
        case _Unit.SHARPNESS:
            # Along clean layers the sharpness is nearly 0, so a share of it alone would be too strict a tolerance.
            both = readings["sharpness_down"].exemplar + readings["sharpness_across"].exemplar
            return max(reading.exemplar, both / 2)
    return 1.0


def judge(views: Mapping[str, Readings], circumstances: Circumstances) -> list[Finding]:
    """One finding for each figure that is off in any view. Faults that cause others come first, then the largest."""
    faults: dict[tuple[str, bool], list[tuple[float, str, str]]] = {}
    for view, readings in views.items():
        for name in readings:
            if abs(size := deviation(name, view, readings, circumstances.segmented)) > 1:
                # "Down" is z in one view and y in another, so sharpness is grouped by the volume's axis.
                subject = f"sharpness {_axis(name, view)}" if name.startswith("sharpness") else name
                faults.setdefault((subject, size > 0), []).append((abs(size), view, name))
    ranked = []
    for (_, is_high), found in faults.items():
        size, view, name = max(found)
        text, topic = _words(name, view, views[view], circumstances.segmented)
        finding = Finding(name, tuple(view for _, view, _ in found), text, advise(topic, is_high, circumstances))
        ranked.append((_rank(name, topic, is_high), -size, finding))
    return [finding for *_, finding in sorted(ranked, key=lambda entry: entry[:2])]


def _rank(name: str, topic: Topic, is_high: bool) -> int:
    """Unrelated slices, wrong amounts and blur each change most other figures, so they are named before those."""
    causes = [
        topic is Topic.UNRELATED_SLICES,
        kind_of(name) in ("fraction", "mean", "channel_mean"),
        topic is Topic.SHARPNESS and not is_high,
    ]
    return [*causes, True].index(True)


def _axis(name: str, view: str) -> str:
    return _AXES[view][name.endswith("across")]


def _words(name: str, view: str, readings: Readings, segmented: bool) -> tuple[str, Topic]:
    reading, kind, part = readings[name], kind_of(name), name.partition("[")[2].rstrip("]")
    if kind == "copying":
        return "blocks of the exemplar are copied verbatim", Topic.COPYING
    rule, gap, axis = _RULES[kind], reading.result - reading.exemplar, _axis(name, view)
    subject = rule.subject.format(part=part, region=f"phase {part}" if segmented else f"the {part} part")
    words = rule.words[gap > 0].format(axis=axis)
    share = abs(gap) / max(reading.exemplar - (rule.unit is _Unit.EXCESS), 1e-300)
    if kind.startswith("sharpness") and reading.result > max(0.8, 1.5 * reading.exemplar):
        # Independent Gaussian values differ by 1.13 standard deviations on average.
        return f"neighbouring slices along {axis} are unrelated", Topic.UNRELATED_SLICES
    if rule.unit is _Unit.DISTANCE:
        text = f"{subject} differs by {gap:.2g}, where the sampling error is about {reading.error:.2g}"
    elif rule.unit is _Unit.STD:
        text = f"{subject} {abs(gap) / readings['std'].exemplar:.2g} standard deviations {words} than the exemplar's"
    elif rule.unit is _Unit.PLAIN or share > 10:
        text = f"{subject} {words} than in the exemplar ({reading.result:.2f} against {reading.exemplar:.2f})"
    elif kind == "patch_gap":
        text = f"shapes are unlike the exemplar's: patches lie {share:.0%} further from it than its own do"
    else:
        text = f"{subject} {share:.0%} {words} than " + ("in the exemplar" if kind == "depth" else "the exemplar's")
    return text + " (blurred)" * (kind.startswith("sharpness") and gap < 0 and not segmented), rule.topic
