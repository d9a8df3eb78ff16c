"""Moving the boundaries until a simulated micrograph of the labels is most like the real one.

The model is gain x blur(greys + rim) + noise. The noise has a spectrum of its own, measured on the residual, so that
slow changes within a phase count for little beside the steps at its edges. Each round fits the model to the labels,
and then moves the labels by threshold dynamics (Merriman, Bence and Osher): a blur shortens the boundaries, and the
residual pushes them.
"""

import itertools
import math

import numpy as np

from volsynth._core.types import Array, Floats
from .edges import Edges
from .first_labels import Guess
from .lighting import curtain_gain, smooth_gain
from .scan import blurred, boundary_length, from_cosines, squared_frequencies, steepness, to_cosines

_ROUNDS = 3
# A bright rim fades over this many pixels.
_RIM_WIDTH = 3.0
# In bodies of a few pixels, a rim and a shift look like a change of grey. This ridge makes the grey the likelier.
_RIM_RIDGE = 0.25
# The residual's power is taken for white noise above this many radians for each width of an edge.
_WHITE_FROM = 0.5
_LIGHTING_DEGREE = 4
# The blur that shortens boundaries: its least width in pixels, and what it gains for each unit of noise over contrast.
_LEAST_SMOOTHING, _SMOOTHING_PER_NOISE, _MOST_SMOOTHING = 0.5, 7.5, 3.0
# That blur shrinks small bodies, so this share of what a second one would take from them is given back.
_TWICING = 0.3
# The residual is blurred by this share of that width.
_RESIDUAL_SMOOTHING = 0.8
# A residual of one contrast pushes this hard, but never so hard that noise alone has over this standard deviation.
_PUSH, _MOST_NOISE = 3.2, 0.27
# Of several phases, one can take a pixel only where its blurred cover is over this.
_NEAR = 0.02
# The picture and the model are compared after this blur. A step under this share of the model's is no real one.
_MISFIT_BLUR, _WEAK_STEP = 1.5, 0.65
# What it costs to describe one pair of unlike neighbours, in units of the log-likelihood.
_BOUNDARY_COST = 0.8


class Imaging:
    """The model of one picture, fitted when it is made."""

    def __init__(self, edges: Edges, guess: Guess) -> None:
        self.scan, self.gain, self.greys = edges.scan, guess.gain, guess.greys
        self._first_greys, self._blur = guess.greys, edges.own_blur
        noise = self.scan.noise / min(np.linalg.norm(a - b) for a, b in itertools.combinations(guess.greys, 2))
        self._smoothing = min(math.hypot(_LEAST_SMOOTHING, _SMOOTHING_PER_NOISE * noise), _MOST_SMOOTHING)
        frequencies = squared_frequencies(self.scan.size)
        self._transfer = np.exp(-0.5 * self._blur**2 * frequencies)
        self._rings, self._weights = _ring(frequencies), np.ones_like(frequencies)
        self._ring_sizes = np.bincount(self._rings.ravel()) + 1e-9
        self.covers = np.array([guess.labels == phase for phase in range(len(self.greys))], np.float32)
        """How much of each pixel each phase covers."""
        self._model: Floats | None = None
        # The first fit gives the spectrum of the residual, by which the later ones are weighted.
        self._fit()
        for _ in range(_ROUNDS):
            self._move(self._fit())

    @property
    def cost(self) -> float:
        """The length of a description of the picture, for each pixel: Whittle's likelihood, and the boundaries."""
        misfit = np.average(np.log(self._power + 1e-9), weights=self._ring_sizes) / 2 + np.log(self.gain).mean()
        return float(len(self.scan.values) * misfit) + _BOUNDARY_COST * boundary_length(self.covers.argmax(0))

    @property
    def contrast(self) -> float:
        """The distance between the two closest greys."""
        return min(float(np.linalg.norm(a - b)) for a, b in itertools.combinations(self.greys, 2)) + 1e-6

    def misfits(self) -> tuple[float, float]:
        """The share of the boundary that has no real step in the picture, and how much the least even phase varies.

        The second is a variance beyond that of the noise, in units of the contrast.
        """
        assert self._model is not None
        sample, values = self.scan.sample, self.evened()
        real, simulated = (steepness(blurred(one, _MISFIT_BLUR))[sample] for one in (values, self._model))
        is_boundary = steepness(self.covers)[sample] > 0.3
        weak = np.count_nonzero(is_boundary & (real < _WEAK_STEP * simulated)) / max(int(is_boundary.sum()), 1)
        strays, labels = blurred(values - self._model, _MISFIT_BLUR)[:, *sample], self.covers[:, *sample].argmax(0)
        variance = max(float(strays[:, labels == phase].var(1).sum()) for phase in np.unique(labels))
        # After this blur white noise has about the variance of its slope, and the brightest phase up to twice that.
        return float(weak), max(variance - 2 * len(values) * self.scan.noise**2, 0.0) / self.contrast**2

    def evened(self) -> Floats:
        """The picture as it would be in even light. The model stands in for what is masked."""
        values = self.scan.values / self.gain
        return (
            values if self.scan.mask is None or self._model is None else np.where(self.scan.mask, values, self._model)
        )

    def _fit(self) -> Floats:
        """Fit the greys, the rim and the lighting. Returns the weighted residual."""
        count, brightest = len(self.covers), self.covers[-1:]
        # The last term is a shift of the edges. The rim would stand in for it otherwise, and hold them in place.
        rim, outline = blurred(1 - brightest, _RIM_WIDTH), steepness(brightest)[None]
        shapes = [*self.covers[:, None], brightest * rim, outline]
        rim_at_edge = np.vdot(rim, outline) / (outline.sum() + 1e-9)
        del rim, outline
        terms = np.empty((len(shapes), *self.scan.size), np.float32)
        for term, shape in zip(terms, shapes, strict=True):
            np.multiply(to_cosines(shape)[0], self._transfer, out=term)
        del shapes
        values = self.evened()
        measured = to_cosines(values)
        amounts = self._regress(terms, measured)
        simulated = np.tensordot(amounts[:-1].T, terms[:-1], 1)
        del terms
        self.greys, self._edge_greys = amounts[:count], amounts[:count].copy()
        self._edge_greys[-1] += rim_at_edge * amounts[count]
        self._model = model = from_cosines(simulated)
        residual = measured - simulated
        self._weigh(residual)
        if self._fit_gain(values, model):
            residual = to_cosines(self.evened()) - simulated
        return from_cosines(residual * (self._weights * self._transfer))

    def _regress(self, terms: Floats, measured: Floats) -> Floats:
        """Weighted least squares. A phase that the picture lacks keeps its first grey."""
        flat, values = terms.reshape(len(terms), -1), measured.reshape(len(measured), -1)
        weighted = (one * self._weights.ravel() for one in flat)
        products = np.array([[*(flat @ one), *(values @ one)] for one in weighted], np.float64)
        prior = np.vstack([self._first_greys, np.zeros((2, len(values)))])
        ridge = 1e-7 * np.trace(products) + 1e-3
        normal = products[:, : len(flat)] + ridge * np.eye(len(flat))
        normal[[-2, -1], [-2, -1]] *= 1 + _RIM_RIDGE
        return np.linalg.solve(normal, products[:, len(flat) :] + ridge * prior).astype(np.float32)

    def _weigh(self, residual: Floats) -> None:
        """Weigh each frequency by the inverse of the residual's power, which is taken to fall with frequency."""
        self._power = np.bincount(self._rings.ravel(), np.square(residual).mean(0).ravel()) / self._ring_sizes
        white = int(_ring(np.array(_WHITE_FROM**2 / (self._blur**2 + 0.5))))
        falling = np.maximum.accumulate(self._power[white::-1] + 1e-12)[::-1]
        self._weights = (falling[-1] / falling).astype(np.float32).take(self._rings, mode="clip")

    def _fit_gain(self, values: Floats, model: Floats) -> bool:
        """Returns whether the picture has curtains."""
        products, squares = ((values - model) * model).sum(0), np.square(model).sum(0) + np.float32(1e-3)
        sample = self.scan.sample
        errors = np.clip(products[sample] / squares[sample], -0.5, 0.5)
        light = smooth_gain(np.array(sample), errors, np.sqrt(squares[sample]), self.scan.size, _LIGHTING_DEGREE)
        curtains = curtain_gain((products + squares) / light - squares, squares)
        self.gain = self.gain * (light if curtains is None else light * curtains)
        return curtains is not None

    def _move(self, residual: Floats) -> None:
        """Each pair of phases contests each pixel, and a phase's score is its narrowest margin."""
        greys, labels = self._edge_greys, self.covers[:, *self.scan.sample].argmax(0)
        pairs = list(itertools.combinations(range(len(greys)), 2))
        contrasts = {(a, b): float(np.linalg.norm(greys[a] - greys[b])) + 1e-6 for a, b in pairs}
        smoothing = self._smoothing
        residual, near = blurred(residual, _RESIDUAL_SMOOTHING * smoothing), blurred(self.covers, smoothing)
        near += _TWICING * (near - blurred(near, smoothing))
        scores = np.full(near.shape, np.inf, np.float32)
        for (a, b), contrast in contrasts.items():
            toward = np.tensordot((greys[a] - greys[b]) / np.float32(contrast), residual, 1)
            # Shot noise grows with the grey, and the noisier phase sets the limit.
            noise = max(_deviation(toward[self.scan.sample][labels == phase]) for phase in (a, b))
            toward /= math.hypot(contrast / _PUSH, noise / _MOST_NOISE)
            margin = near[a] - near[b] + toward
            for own, other, sign in ((a, b, 1), (b, a, -1)):
                np.minimum(scores[own], sign * margin, out=scores[own], where=len(greys) == 2 or near[other] > _NEAR)
        if len(greys) > 2:
            scores[near <= _NEAR] = -np.inf
        # A margin rises by sqrt(2 / pi) / smoothing for each pixel, so this ramp is one pixel wide.
        covers = np.clip(0.5 + scores * math.sqrt(np.pi / 2) * smoothing, 0, 1) + 1e-6 * near
        self.covers = covers / covers.sum(0)


def _ring(squared_frequency: Array) -> Array:
    """The number of the band, of about a third of an octave, that holds a frequency."""
    return np.asarray((2 * np.log(squared_frequency + 1e-4) + 19).astype(np.uint8))


def _deviation(values: Array) -> float:
    """The standard deviation of noise about 0, from its median size."""
    return 1.48 * float(np.median(np.abs(values))) if len(values) else 0.0
