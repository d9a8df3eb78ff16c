"""Warnings, before any work, of an exemplar that does not suit the job. Each names what would help."""

import math

import numpy as np

from volsynth._core.messages import argument, dimensions, step, warn
from volsynth._core.types import Shape
from volsynth._exemplar.checked import Geometry
from volsynth._exemplar.correlation import correlation_length
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.trend import trending_axes
from ..fields.problem import Problem

# A feature is about this many times as wide as the lag at which the correlation has fallen to a half.
_WIDTH_PER_LAG = 4
# A result should be `_FEWEST_ACROSS` features wide, and an exemplar should have room for `_FEWEST_SHOWN` features.
_FEWEST_ACROSS, _FEWEST_SHOWN = 2, 16
# The width in pixels to which large features are best reduced.
_GOOD_WIDTH = 24


def warn_of_unsuitable_exemplar(problem: Problem, shape: Shape) -> None:
    """`shape` is that of the result."""
    if problem.statistics is not None or problem.geometry is Geometry.FROM_VOLUME:
        return
    picture, graded = _plain_values(problem), problem.graded
    axes = [] if problem.geometry is Geometry.FROM_SLICES and not graded else trending_axes(picture)
    for axis, direction in enumerate(("top to bottom", "left to right")):
        if axis in axes and (axis or not graded):
            keep = f"{step('rotate', 90)} with " * axis + argument("graded", True)
            warn(
                f"the exemplar changes steadily from {direction}, and the result would mix both ends in clumps; {keep} "
                f"keeps the trend, {step('flatten')} removes uneven lighting, and {step('crop')} takes one part"
            )
    # A trend would pass for one huge feature.
    if axes:
        return
    width = round(_WIDTH_PER_LAG * correlation_length(picture))
    # A thin slab is asked for on purpose, so the result's shortest side does not count.
    if (side := sorted(shape)[-2]) < _FEWEST_ACROSS * width and width > 8:
        factor = max(math.ceil(min(width / _GOOD_WIDTH, min(picture.size) / 64)), 2)
        smaller = f"{step('downscale', factor)}, or " * (min(picture.size) >= 32 * factor and width >= 16)
        warn(
            f"the exemplar's features are about {width} pixels wide, too large for a result of {dimensions(shape)}; "
            f"use {smaller}{argument('shape', max(16 * math.ceil(width / 4), side))} or more"
        )
    if (count := picture.area / width**2) < _FEWEST_SHOWN:
        warn(
            f"the exemplar has room for only about {max(round(count), 1)} of its features, which are {width} pixels "
            "wide, so the result inherits a large sampling error; use a wider field of view or several images, and "
            f"{argument('fractions')} if the true ones are known"
        )


def _plain_values(problem: Problem) -> Picture:
    """The main picture without the channels that only guide a method: its first channel, or one for each phase."""
    if problem.labels is None:
        return problem.main.channel(0)
    counts = np.bincount(problem.labels[0].pixels()[0])
    commonest = np.argsort(-counts)[: min(max(len(counts) - 1, 1), 4), None, None]
    return problem.labels[0].map(lambda labels: (labels == commonest).astype(np.float32))
