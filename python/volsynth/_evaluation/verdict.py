"""Which figures are off, in words, and what to try."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from .comparison import Reading


@dataclass(frozen=True)
class Finding:
    """Something in which a result differs from its exemplar by more than the exemplar varies."""

    measure: str
    """Its key in `Evaluation.to_dict`."""
    views: tuple[str, ...]
    text: str
    advice: str


@dataclass(frozen=True)
class _Rule:
    subject: str
    words: tuple[str, str]
    """For too low and too high. An empty one is no fault."""
    tolerance: float
    """Allowed even when the exemplar's halves agree: as a share of `unit`, or for a distance, as it is."""
    advice: str
    unit: str = "self"


_HISTOGRAM = "check that both files use one grey scale; method optimize keeps the histogram"
_SYMMETRY = "check the symmetry, and that the exemplar's layers are level"
_SCALE = "check the pixel size; for large features, downscale the exemplar or raise levels"
_SHARPNESS = "use method optimize with spectrum=true, and do not filter the result"
_PHASES = "synthesize with method optimize and segmented on, without other fractions"
_ALONG = ("smoother along {axis} than", "rougher along {axis} than")

# In the order in which one fault explains the next.
_RULES = {
    "sharpness_down": _Rule("the texture is", _ALONG, 0.15, _SHARPNESS, "sharpness"),
    "sharpness_across": _Rule("the texture is", _ALONG, 0.15, _SHARPNESS, "sharpness"),
    "mean": _Rule("the mean grey is", ("lower than", "higher than"), 0.2, _HISTOGRAM, "std"),
    "channel_mean": _Rule("the mean of channel {part} is", ("lower than", "higher than"), 0.25, _HISTOGRAM, "std"),
    "std": _Rule("contrast is", ("lower than", "higher than"), 0.12, _HISTOGRAM),
    "fraction": _Rule("the share of phase {part} is", ("smaller than", "larger than"), 0.12, _PHASES),
    "interface": _Rule("the interface {part} is", ("smaller than", "larger than"), 0.15, _PHASES),
    "patch_gap": _Rule("shapes are", ("", "further from"), 0.055, "use method optimize, or more iterations"),
    "layer_spacing": _Rule("the layer spacing is", ("smaller than", "larger than"), 0.1, _SCALE),
    "fringe_length": _Rule(
        "fringes are",
        ("shorter than", "longer than"),
        0.2,
        "with method optimize, raise diversity or iterations for shorter fringes, and levels for longer ones",
    ),
    "tortuosity": _Rule(
        "fringes are", ("less bent than", "more bent than"), 0.5, "use method optimize, or more iterations", "excess"
    ),
    "coherence": _Rule("local order is", ("weaker than", "stronger than"), 0.15, _SYMMETRY),
    "grey_divergence": _Rule("the grey histogram", ("", "differs"), 0.12, _HISTOGRAM, "distance"),
    "orientation_divergence": _Rule("the spread of orientations", ("", "differs"), 0.15, _SYMMETRY, "distance"),
    "acf_distance": _Rule("the autocorrelation", ("", "differs"), 0.06, _SCALE, "distance"),
    "orientation_acf_distance": _Rule("the extent of aligned regions", ("", "differs"), 0.08, _SCALE, "distance"),
}
_AXES = {"image": "yx", "xy": "yx", "xz": "zx", "yz": "zy", "oblique": ("z", "the oblique cut")}
# One section is a small sample, and its halves may agree by chance.
_VARIATIONS = 1.5
_MOST_TOLERANCES = 2.5


def deviation(name: str, view: str, readings: Mapping[str, Reading], segmented: bool) -> float:
    """The gap from the exemplar in allowances, signed; beyond 1 it is a fault. 0 if it is not judged."""
    reading, rule = readings[name], _RULES.get(name.partition("[")[0])
    if name == "copying":
        return (reading.result - 0.95) / 0.02 if reading.result > 0.95 > reading.exemplar + 0.05 else 0.0
    # An oblique cut through labels is a staircase, whatever the volume is like.
    if rule is None or not math.isfinite(reading.result - reading.exemplar) or (segmented and view == "oblique"):
        return 0.0
    # Interpolation changes an oblique cut's noise a little.
    least = rule.tolerance * _unit(rule, reading, readings) * (1.5 if view == "oblique" else 1)
    own = _VARIATIONS * reading.variation if math.isfinite(reading.variation) else 0
    gap = reading.result - reading.exemplar
    return gap / max(least, min(own, _MOST_TOLERANCES * least), 1e-300) if rule.words[gap > 0] else 0.0


def _unit(rule: _Rule, reading: Reading, readings: Mapping[str, Reading]) -> float:
    units = {"self": reading.exemplar, "std": readings["std"].exemplar, "excess": reading.exemplar - 1, "distance": 1}
    if rule.unit == "sharpness":
        # Along clean layers next to nothing changes, and a share of that would be no fault.
        return max(reading.exemplar, (readings["sharpness_down"].exemplar + readings["sharpness_across"].exemplar) / 2)
    # Tiny fractions and interfaces vary by more than their size from chance alone.
    return max(abs(units[rule.unit]), 0.02 if rule.advice is _PHASES or rule.unit == "excess" else 0)


def judge(views: Mapping[str, Mapping[str, Reading]], segmented: bool) -> list[Finding]:
    faults: dict[tuple[str, str], list[tuple[float, str, str]]] = {}
    for kind in (*_RULES, "copying"):
        for view, readings in views.items():
            for name in (name for name in readings if name.partition("[")[0] == kind):
                if abs(size := deviation(name, view, readings, segmented)) > 1:
                    topic = f"sharpness {_axis(name, view)}" if kind.startswith("sharpness") else name
                    faults.setdefault((topic, "high" if size > 0 else "low"), []).append((abs(size), view, name))
    findings = []
    for found in faults.values():
        _, view, name = max(found)
        findings.append(Finding(name, tuple(view for _, view, _ in found), *_words(name, view, views[view])))
    return findings


def _axis(name: str, view: str) -> str:
    return _AXES[view][name.endswith("across")]


def _words(name: str, view: str, readings: Mapping[str, Reading]) -> tuple[str, str]:
    reading, (kind, _, part) = readings[name], name.partition("[")
    if kind == "copying":
        return "blocks of the exemplar are copied verbatim", "use a smaller window, or a larger exemplar"
    rule, gap = _RULES[kind], reading.result - reading.exemplar
    share = abs(gap) / max(reading.exemplar if rule.unit == "sharpness" else _unit(rule, reading, readings), 1e-300)
    subject = rule.subject.format(part=part.rstrip("]"))
    if rule.unit == "distance":
        return f"{subject} differs by {gap:.2g}, against {reading.variation:.2g} within the exemplar", rule.advice
    if kind == "patch_gap":
        return f"shapes are unlike the exemplar's: patches lie {share:.0%} further from it than its own do", rule.advice
    if kind.startswith("sharpness") and reading.result > max(0.8, 1.5 * reading.exemplar):
        advice = "the result looks like a stack of separate images or like noise; synthesize it as one volume"
        return f"neighbouring slices along {_axis(name, view)} are unrelated", advice
    amount = f"{share:.2g} standard deviations" if rule.unit == "std" else f"{share:.0%}"
    blurred = " (blurred)" if kind.startswith("sharpness") and gap < 0 else ""
    return (
        f"{subject} {amount} {rule.words[gap > 0].format(axis=_axis(name, view))} the exemplar's{blurred}",
        rule.advice,
    )
