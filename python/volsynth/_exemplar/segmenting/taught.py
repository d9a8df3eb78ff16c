"""Segmenting by a classifier that learns from painted strokes. It is trained on every call, and never stored."""

import importlib
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from volsynth._core.types import Array, Floats
from .edges import Edges
from .found import Found
from .scan import blurred, steepness

# The widths, in pixels, of the blurs at which greys, slopes and curvatures are features.
_SCALES = (0.7, 1.4, 2.8, 5.6, 11.0)
# Two more features are the picture summed from the steps that are over these shares of a typical edge.
_GATES = (0.5, 0.9)
# Fine texture is the slope at the least blur, averaged over this many pixels.
_TEXTURE_WINDOW = 3.0
_MOST_PAINTED = 4000
_TREES, _NEURONS = 28, 16
# One network for each of these penalties on its weights. The first follows thin bodies, the second forgives a slip.
_PENALTIES = (1.0, 5.0)
# Where the networks are this sure, the forest could hardly outvote them, and is not asked.
_SURE = 0.99
# The probabilities are blurred by this many pixels, or by this share of the microscope's blur if that is more.
_LEAST_SMOOTHING, _SMOOTHING_PER_BLUR = 0.6, 0.9
# The error of a fraction, for each unit of the mean probability that a pixel's label is wrong.
_ERROR_PER_DOUBT = 0.3
_CHUNK = 1 << 16


def segment_taught(pictures: list[Edges], marks: list[Array | None], count: int) -> list[Found]:
    """`marks` number the phases from 1. One classifier learns from all that are painted, and labels every picture."""
    only = _features(pictures[0]) if len(pictures) == 1 else None
    rows, phases = [], []
    for edges, painted in zip(pictures, marks, strict=True):
        if painted is not None and painted.any():
            rows.append((_features(edges) if only is None else only)[:, painted.ravel() > 0].T)
            phases.append(painted[painted > 0] - 1)
    classifier, found = _Classifier(np.vstack(rows), np.concatenate(phases), count), []
    for edges in pictures:
        shares = classifier.probabilities(_features(edges) if only is None else only).reshape(count, *edges.scan.size)
        doubt = 1 - float(shares[:, *edges.scan.sample].max(0).mean())
        width = max(_LEAST_SMOOTHING, _SMOOTHING_PER_BLUR * edges.own_blur)
        covers = blurred(shares, width)
        # A blur shrinks small and thin bodies. Adding what a second one takes away undoes that (Tukey's twicing).
        covers += covers - blurred(covers, width)
        found.append(Found(edges.scan, covers, edges.width, _ERROR_PER_DOUBT * doubt))
    return found


def load_classifiers() -> None:
    """Importing them takes over a second, which a window can spend while the first strokes are painted."""
    for name in ("ensemble", "neural_network"):
        importlib.import_module(f"sklearn.{name}")


def feature_count(channels: int) -> int:
    return channels * (2 * len(_SCALES) - 1 + len(_GATES)) + 2 * len(_SCALES)


def _features(edges: Edges) -> Floats:
    """Shaped (feature, pixel)."""
    values = edges.scan.values
    table = np.empty((feature_count(len(values)), *edges.scan.size), np.float32)
    with ThreadPoolExecutor(1) as beside:
        steps = beside.map(edges.steps_alone, _GATES)
        for row, feature in zip(table, (one for group in _filtered(values, steps) for one in group), strict=True):
            row[...] = feature
    return table.reshape(len(table), -1)


def _filtered(values: Floats, steps: Iterator[Floats]) -> Iterator[Array]:
    smooth, before = values, 0.0
    for scale in _SCALES:
        finer, smooth = smooth, blurred(smooth, np.sqrt(scale**2 - before**2))
        slopes = steepness(smooth)[None]
        yield from (smooth, slopes)
        yield from (finer - smooth, _ridges(smooth.mean(0))) if before else (blurred(slopes, _TEXTURE_WINDOW),)
        before = scale
    yield from steps


def _ridges(grey: Floats) -> Floats:
    """How unequal the principal curvatures are: large on a line, and 0 on a spot."""
    slopes, axes = np.gradient(grey), range(grey.ndim)
    straight = [np.gradient(slopes[axis], axis=axis) for axis in axes]
    squares = sum(
        np.square(straight[a] - straight[b]) + 4 * np.square(np.gradient(slopes[a], axis=b))
        for a in axes
        for b in axes[:a]
    )
    return np.asarray(np.sqrt(squares))[None]


class _Classifier:
    """The mean of a forest, which copes with odd textures, and small networks, which place boundaries smoothly."""

    def __init__(self, rows: Floats, phases: Array, count: int) -> None:
        from sklearn.ensemble import ExtraTreesClassifier
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        # A broad brush gives more pixels than are needed, so each phase keeps at most its share.
        order = np.random.default_rng(0).permutation(len(rows))
        kept = np.concatenate([order[phases[order] == phase][: _MOST_PAINTED // count] for phase in range(count)])
        self._mean, self._spread = rows[kept].mean(0), rows[kept].std(0) + np.float32(1e-4)
        rows, phases = (rows[kept] - self._mean) / self._spread, phases[kept]
        self._forest = ExtraTreesClassifier(_TREES, min_samples_leaf=2, max_features=0.4, random_state=0).fit(
            rows, phases
        )
        with warnings.catch_warnings():
            # Stopping early is part of the regularisation.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self._networks: list[Any] = [
                MLPClassifier([_NEURONS], alpha=penalty, solver="lbfgs", max_iter=80, random_state=seed).fit(
                    rows, phases
                )
                for seed, penalty in enumerate(_PENALTIES)
            ]

    def probabilities(self, features: Floats) -> Floats:
        """Shaped (phase, pixel)."""

        def classify(start: int) -> Floats:
            rows = (features[:, start : start + _CHUNK].T - self._mean) / self._spread
            shares = np.array([network.predict_proba(rows) for network in self._networks], np.float32).mean(0)
            if (unsure := shares.max(1) < _SURE).any():
                shares[unsure] = (shares[unsure] + self._forest.predict_proba(rows[unsure])) / 2
            return np.asarray(shares.T)

        with ThreadPoolExecutor() as pool:
            return np.hstack(list(pool.map(classify, range(0, features.shape[1], _CHUNK))))
