"""Warnings, before any work, of an exemplar that does not suit the job. Each names the flag that would help."""

import math

import numpy as np

from volsynth._core.messages import dimensions, warn
from volsynth._core.types import Shape
from volsynth._exemplar.checked import Geometry
from volsynth._exemplar.correlation import correlation_length
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.trend import trending_axes
from ..fields.problem import Problem

# A feature is about this many times as wide as the lag at which the correlation has fallen to a half.
_WIDTH_PER_LAG = 4
# A result should be this many features wide, and an exemplar should have room for this many.
_FEWEST_ACROSS, _FEWEST_SHOWN = 2, 16
# The width in pixels to which large features are best reduced.
_GOOD_WIDTH = 24


def warn_of_unsuitable_exemplar(problem: Problem, shape: Shape, graded: bool) -> None:
    """`shape` is that of the result."""
    if problem.statistics is not None or problem.geometry is Geometry.FROM_VOLUME:
        return
    picture = _plain_values(problem)
    axes = [] if problem.geometry is Geometry.FROM_SLICES and not graded else trending_axes(picture)
    if 0 in axes and not graded:
        warn(
            "the exemplar changes steadily from top to bottom, and the result would mix both ends in clumps; "
            "--graded keeps the trend, --flatten removes uneven lighting, and --crop takes one part"
        )
    if 1 in axes:
        warn(
            "the exemplar changes steadily from left to right, and the result would mix both ends in clumps; "
            "--rotate 90 --graded keeps the trend, --flatten removes uneven lighting, and --crop takes one part"
        )
    # A trend would pass for one huge feature.
    if axes:
        return
    width = round(_WIDTH_PER_LAG * correlation_length(picture))
    # A thin slab is asked for on purpose, so the result's shortest side does not count.
    if (side := sorted(shape)[-2]) < _FEWEST_ACROSS * width and width > 8:
        factor = max(math.ceil(min(width / _GOOD_WIDTH, min(picture.size) / 64)), 2)
        smaller = f"--downscale {factor}, or " * (min(picture.size) >= 32 * factor and width >= 16)
        warn(
            f"the exemplar's features are about {width} pixels wide, too large for a result of {dimensions(shape)}; "
            f"use {smaller}--size {max(16 * math.ceil(width / 4), side)} or more"
        )
    if (count := picture.area / width**2) < _FEWEST_SHOWN:
        warn(
            f"the exemplar has room for only about {max(round(count), 1)} of its features, which are {width} pixels "
            "wide, so the result inherits much chance; use a wider --crop or several images, and --fractions if the "
            "true ones are known"
        )


def _plain_values(problem: Problem) -> Picture:
    """The main picture without the channels that only guide a method: its first channel, or one for each phase."""
    if problem.labels is None:
        return problem.main.channel(0)
    counts = np.bincount(problem.labels[0].pixels()[0])
    commonest = np.argsort(-counts)[: min(max(len(counts) - 1, 1), 4), None, None]
    return problem.labels[0].map(lambda labels: (labels == commonest).astype(np.float32))
