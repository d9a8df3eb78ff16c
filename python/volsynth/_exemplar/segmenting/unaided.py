"""Segmenting with no hints. Each choice goes to the model that describes the picture most briefly."""

import itertools

import numpy as np

from volsynth._core.messages import argument, note, warn
from .edges import Edges
from .first_labels import distances, first_labels
from .found import Found
from .imaging import Imaging

# Choices are tried on a part with about this many pixels, of each of at most this many pictures.
_TRIAL_PIXELS, _TRIAL_PICTURES = 450**2, 3
_MOST_FOUND_PHASES = 5
# One more phase must shorten the description by this much for each pixel, and have this share of them.
_LEAST_GAIN, _LEAST_SHARE = 0.003, 2e-4
# Two phases differ if their greys are this many times the noise's slope apart. Splitting mere noise gives about 3.
_LEAST_CONTRAST = 4.0
# The error of a fraction is this many times the greys' overlap, up to a limit. From the last, greys are not enough.
_ERROR_PER_OVERLAP, _MOST_ERROR, _UNCLEAR_OVERLAP = 7.0, 0.1, 0.004
# How much a pixel's grey counts, beside its neighbours, when a boundary is moved to meet measured fractions.
_GREY_WEIGHT = 0.5


def segment_unaided(pictures: list[Edges], count: int | None) -> list[Found]:
    """Without a `count`, the number of phases is found too."""
    parts = [_busiest_part(one) for one in sorted(pictures, key=lambda one: -one.points.size)[:_TRIAL_PICTURES]]
    by_steps, models = min(
        ((way, _fit(parts, count or 2, way)) for way in (False, True)), key=lambda fit: _cost(fit[1])
    )
    while count is None and models and len(models[0].greys) < _MOST_FOUND_PHASES:
        more = _fit(parts, len(models[0].greys) + 1, by_steps=False)
        if _cost(more) > _cost(models) - _LEAST_GAIN or _rarest_share(more) < _LEAST_SHARE:
            break
        by_steps, models = False, more
    if models and parts != pictures:
        models = _fit(pictures, len(models[0].greys), by_steps)
    hint = f"paint a few lines on each phase, and give them as {argument('strokes')}"
    if not models or not _rarest_share(models):
        phases = f"{count} phases" if count else "two or more phases"
        raise ValueError(f"the picture's greys do not show {phases}; if the phases differ in texture, {hint}")
    if count is None:
        note(f"found {len(models[0].greys)} phases in the picture's greys")
    overlaps = [model.overlap() for model in models]
    if (
        np.mean(overlaps) > _UNCLEAR_OVERLAP
        or max(m.contrast / (m.scan.noise + 1e-9) for m in models) < _LEAST_CONTRAST
    ):
        warn(f"greys alone do not tell the phases well apart, so the labels are doubtful; check them, or {hint}")
    return [_found(*three) for three in zip(pictures, models, overlaps, strict=True)]


def _fit(pictures: list[Edges], count: int, by_steps: bool) -> list[Imaging]:
    guesses = first_labels(pictures, count, by_steps) or []
    return [Imaging(edges, guess) for edges, guess in zip(pictures, guesses, strict=False)]


def _cost(models: list[Imaging]) -> float:
    return float(np.mean([model.cost for model in models])) if models else np.inf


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


def _found(edges: Edges, model: Imaging, overlap: float) -> Found:
    leaning = distances(edges.smooth / model.gain, model.greys) * (-_GREY_WEIGHT / model.contrast)
    return Found(edges.scan, model.covers, edges.width, min(_ERROR_PER_OVERLAP * overlap, _MOST_ERROR), leaning)
