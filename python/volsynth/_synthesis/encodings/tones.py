"""Grey levels and colours: the field holds the values themselves, on the working scale."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.types import Array, Floats, Shape
from volsynth._exemplar.checked import Exemplar
from volsynth._exemplar.phases import signed_distance
from volsynth._exemplar.picture import all_pixels
from volsynth._exemplar.working import TOP, WorkingScale
from ..fields import histograms
from ..fields.grid import as_field, field_shape
from .base import BlockwiseEncoding, KnownVoxels, Needs
from .depth import GreySplit, encode_under, find_grey_bodies, to_depth, typical_depth

# The standard deviation of the depth channel over that of the exemplar's channels, set by hand on the known volumes.
_DEPTH_WEIGHT = 2.0


class Tones(BlockwiseEncoding):
    """The first channels of a field are the exemplar's. Any after them only guide the method, and are dropped."""

    makes_labels = False

    def __init__(self, exemplar: Exemplar, needs: Needs, scale: WorkingScale | None = None) -> None:
        self._needs, self._scale = needs, scale or WorkingScale(exemplar.pictures)
        self.pictures = tuple(picture.map(self._scale.apply) for picture in exemplar.pictures)
        self.luminance = self._scale.luminance()
        self._split, self._contrast = find_grey_bodies(self.pictures) if needs.depth else None, 1.0
        if self._split:
            self._add_depth(self._split)
        self.known_bytes_per_voxel = 16 * self.pictures[0].channels + 40 * (self._split is not None)

    def _add_depth(self, split: GreySplit) -> None:
        """Append a channel of depth, and dim the others so that it counts for more than they do in a patch."""
        self.labels, self.guides = tuple(picture.map(split.labels) for picture in self.pictures), 1
        grey, sides = all_pixels(self.pictures)[0], all_pixels(self.labels)[0]
        self.explained = float(np.cov(grey, sides)[0, 1] ** 2 / (grey.var() * sides.var() + 1e-12))
        distances = [picture.map(lambda side: signed_distance(side[0] == 1)[None]) for picture in self.labels]
        self._depth = typical_depth(all_pixels(distances))
        depths = [picture.map(lambda values: to_depth(values, self._depth, 0)) for picture in distances]
        spread = float(np.sqrt(all_pixels(self.pictures).var(1).sum()))
        self._contrast = min(float(all_pixels(depths).std()) / (_DEPTH_WEIGHT * spread), 1.0)
        self.pictures = tuple(
            picture.map(self._dimmed).stacked_with(depth, lambda values, _: values)
            for picture, depth in zip(self.pictures, depths, strict=True)
        )

    def _dimmed(self, working: Floats) -> Floats:
        return np.asarray(TOP / 2 + self._contrast * (working - TOP / 2), np.float32)

    def record(self) -> dict[str, Any]:
        return {"segmented": False}

    def encode_known(self, values: Array, mask: Array) -> Floats:
        working, split = self._scale.apply(values), self._split
        if split is None:
            return working

        def depth(grey: Floats) -> Floats:
            return to_depth(signed_distance(split.labels(grey[None])[0] == 1), self._depth, 0)[None]

        return np.concatenate([self._dimmed(working), encode_under(mask, working[0], depth)])

    def decode(self, job: Job, field: Floats, shape: Shape, known: KnownVoxels | None) -> Array:
        corner = field[: self._scale.channels, *map(slice, field_shape(shape))]
        field = self._own_channels(np.ascontiguousarray(corner))
        # A last histogram match would shift the new voxels against the known ones.
        if self._needs.match_histogram and known is None:
            tables = self.fit(job.workers, [_count(job.workers, field)])
        else:
            tables = self._nearest_values()
        return _through_tables(job.workers, field, shape, tables)

    def identity(self) -> Array:
        return self._nearest_values()

    def survey(self, workers: _kernels.Workers, field: Floats, share: float) -> Array:
        """The histogram of each channel."""
        return _count(workers, self._own_channels(field))

    def fit(self, workers: _kernels.Workers, surveys: Iterable[Array]) -> Array:
        """For each channel, the table that gives the surveyed voxels the exemplar's histogram."""
        if not self._needs.match_histogram:
            return self._nearest_values()
        counts = sum(surveys, np.zeros((), np.uint64))
        return np.stack([histograms.matching_table(*pair) for pair in zip(counts, self._scale.ordered, strict=True)])

    def look_up(self, workers: _kernels.Workers, part: Array, shape: Shape, fitted: Array) -> Array:
        return _through_tables(workers, self._own_channels(part), shape, fitted)

    def _own_channels(self, field: Floats) -> Floats:
        """The exemplar's grey or colour channels, which overwrite the field's."""
        own = field[: self._scale.channels]
        if self._split:
            own -= TOP / 2 * (1 - self._contrast)
            own /= self._contrast
        return self._scale.unmix(own)

    def _nearest_values(self) -> Array:
        """For each channel, the table from a working value to the nearest value that the exemplar has."""
        tables = []
        for values in map(np.unique, self._scale.ordered):
            working = self._scale.stretch(values)
            tables.append(values[np.searchsorted((working[1:] + working[:-1]) / 2, histograms.table_centres())])
        return np.stack(tables)


def _count(workers: _kernels.Workers, field: Floats) -> Array:
    return np.stack([histograms.count(workers, values) for values in field])


def _through_tables(workers: _kernels.Workers, field: Floats, shape: Shape, tables: Array) -> Array:
    result = np.empty((*shape, len(tables)), tables.dtype)
    for channel, (values, table) in enumerate(zip(field, tables, strict=True)):
        histograms.look_up(workers, values, table, as_field(result[..., channel]))
    return result
