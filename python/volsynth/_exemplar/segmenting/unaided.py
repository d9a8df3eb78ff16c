"""Segmenting with no hints. Each choice goes to the model that describes the picture most briefly."""

import itertools

import numpy as np

from volsynth._core.messages import argument, note, warn
from .edges import Edges
from .first_labels import Way, distances, first_labels
from .found import Found
from .imaging import Imaging

# Choices are tried on a part with about this many pixels, of each of at most this many pictures.
_TRIAL_PIXELS, _TRIAL_PICTURES = 450**2, 3
_MOST_FOUND_PHASES = 5
# One more phase must shorten the description by this much for each pixel, and have this share of them.
_LEAST_GAIN, _LEAST_SHARE = 0.003, 2e-4
# Two greys that are closer than this share of an edge's height must gain up to this much more. In a clean picture a
# second, almost equal grey gains a little by fitting the model's own errors.
_CLOSE_GREYS, _GAIN_OF_CLOSE = 0.22, 0.06
# Two phases differ if their greys are this many times the noise's slope apart. Splitting mere noise gives about 3.
_LEAST_CONTRAST = 4.0
# A fraction's error for each unit of the boundary that has no step, and of a phase's variance beyond a harmless one.
_ERROR_PER_WEAK, _ERROR_PER_VARIANCE, _HARMLESS_VARIANCE = 0.55, 1.0, 0.004
# From the first such error on, greys alone are not enough. None is taken to be over the second.
_UNCLEAR_ERROR, _MOST_ERROR = 0.027, 0.12
# How much a pixel's grey counts, beside its neighbours, when a boundary is moved to meet measured fractions.
_GREY_WEIGHT = 0.5


def segment_unaided(pictures: list[Edges], count: int | None) -> list[Found]:
    """Without a `count`, the number of phases is found too."""
    parts = [_busiest_part(one) for one in sorted(pictures, key=lambda one: -one.points.size)[:_TRIAL_PICTURES]]
    way, models = min(((way, _fit(parts, count or 2, way)) for way in Way), key=lambda fit: _cost(fit[1]))
    # Steps tell two phases apart, and seldom more.
    way_of_more = Way.GREYS if way is Way.STEPS else way
    for more in range(3, _MOST_FOUND_PHASES + 1) if count is None and models else ():
        # Four phases may fit well where three do not, so one failure does not end the search.
        if more > len(models[0].greys) + 2:
            break
        trial = _fit(parts, more, way_of_more)
        if _cost(trial) < _cost(models) - _needed_gain(parts, trial) and _rarest_share(trial) >= _LEAST_SHARE:
            way, models = way_of_more, trial
    if models and parts != pictures:
        models = _fit(pictures, len(models[0].greys), way) or _fit(pictures, len(models[0].greys), Way.GREYS)
    hint = f"paint a few lines on each phase, and give them as {argument('strokes')}"
    is_noise = all(model.contrast < _LEAST_CONTRAST * model.scan.noise for model in models)
    if not models or not _rarest_share(models) or (is_noise and count is None):
        phases = f"{count} phases" if count else "two or more phases"
        raise ValueError(f"the picture's greys do not show {phases}; if the phases differ in texture, {hint}")
    if count is None:
        note(f"found {len(models[0].greys)} phases in the picture's greys")
    errors = [_MOST_ERROR if is_noise else _ambiguity(model) for model in models]
    if np.mean(errors) > _UNCLEAR_ERROR:
        warn(f"greys alone do not tell the phases well apart, so the labels are doubtful; check them, or {hint}")
    return [_found(*three) for three in zip(pictures, models, errors, strict=True)]


def _fit(pictures: list[Edges], count: int, way: Way) -> list[Imaging]:
    guesses = first_labels(pictures, count, way) or []
    return [Imaging(edges, guess) for edges, guess in zip(pictures, guesses, strict=False)]


def _cost(models: list[Imaging]) -> float:
    return float(np.mean([model.cost for model in models])) if models else np.inf


def _needed_gain(pictures: list[Edges], models: list[Imaging]) -> float:
    gap = models[0].contrast / (_CLOSE_GREYS * pictures[0].step + 1e-9) if models else 0.0
    return _LEAST_GAIN + _GAIN_OF_CLOSE / (1 + gap**6)


def _rarest_share(models: list[Imaging]) -> float:
    shares = [
        np.bincount(one.covers.argmax(0).ravel(), minlength=len(one.covers)) / one.covers[0].size for one in models
    ]
    return float(np.max(shares, 0).min())


def _busiest_part(edges: Edges) -> Edges:
    """The part of a large picture that has the most edges, so that a rare phase is in it."""
    size = edges.scan.size
    if np.prod(size) <= 1.5 * _TRIAL_PIXELS:
        return edges
    sides: list[int] = []
    for done, length in enumerate(sorted(size)):
        sides.append(min(length, round((_TRIAL_PIXELS / np.prod(sides)) ** (1 / (len(size) - done)))))
    widths = np.array(sides)[np.argsort(np.argsort(size))]
    starts = (np.linspace(0, n - width, -(-n // width)).astype(int) for n, width in zip(size, widths, strict=True))

    def held(corner: tuple[int, ...]) -> int:
        offsets = edges.points.T - corner
        return int(((offsets >= 0) & (offsets < widths)).all(1).sum())

    corner = max(itertools.product(*starts), key=held)
    return Edges(edges.scan.part(tuple(map(slice, corner, corner + widths)))) if held(corner) else edges


def _ambiguity(model: Imaging) -> float:
    weak, variance = model.misfits()
    return min(_ERROR_PER_WEAK * weak + _ERROR_PER_VARIANCE * max(variance - _HARMLESS_VARIANCE, 0), _MOST_ERROR)


def _found(edges: Edges, model: Imaging, ambiguity: float) -> Found:
    leaning = distances(edges.smooth / model.gain, model.greys) * (-_GREY_WEIGHT / model.contrast)
    return Found(edges.scan, model.covers, edges.width, ambiguity, leaning)
