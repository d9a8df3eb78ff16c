"""An exemplar's statistics, which can be saved and synthesized from without the image."""

import dataclasses
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core.checks import choice, flag, odd, whole
from volsynth._core.image import Image
from volsynth._core.machine import serial_blas, start_workers
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._exemplar.checked import Exemplar, Geometry
from volsynth._exemplar.correlation import covariance
from volsynth._exemplar.picture import Picture, Section
from volsynth._exemplar.symmetry import SYMMETRIES
from volsynth._exemplar.views import arrange
from volsynth._exemplar.working import WorkingScale
from volsynth._io.files import as_path, write_files
from ..settings import Method, SavedStatistics
from . import imposing, model
from .steerable import Pyramid, periodic_part

FORMAT = 1
_MOST_BYTES = 1 << 26
PIXEL_NAMES = ("pixel_mean", "pixel_variance", "pixel_skewness", "pixel_kurtosis", "pixel_min", "pixel_max")


def _shapes(levels: int, bands: int, window: int) -> dict[str, tuple[int, ...]]:
    return {
        "lowpass_skewness": (levels + 1,),
        "lowpass_kurtosis": (levels + 1,),
        "lowpass_autocorrelation": (levels + 1, window, window),
        "magnitude_mean": (levels, bands),
        "magnitude_autocorrelation": (levels, bands, window, window),
        "cross_orientation": (levels, bands, bands),
        "cross_scale": (levels, bands, bands),
        "cross_scale_phase": (levels, bands, 2 * bands),
        "highpass_variance": (),
    }


@serial_blas()
def measure_all(working: Array, levels: int, orientations: int, window: int) -> dict[str, Array]:
    """Measure all that synthesis needs of a picture in working values, and return it as one dict of named arrays."""
    most = max(int(math.log2(min(working.shape) / window)), 0)
    if levels > most:
        size = " x ".join(str(-(-length >> levels)) for length in working.shape)
        way_out = f"levels={most}" if most else "a smaller window"
        raise ValueError(
            f"window={window} does not fit the {size} exemplar at level {levels + 1}; use {way_out} or a larger crop"
        )
    mean, std = float(working.mean()), float(working.std())
    image = (working - mean) / std
    entries = {
        "settings": np.array([levels, orientations, window]),
        "working_scale": np.array([mean, std]),
        "pixel_shape": imposing.shape_moments(image.astype(np.float64)),
        "pixel_range": np.array([image.min(), image.max()], np.float64),
        "covariance": covariance(image, 64),
        "size": np.array(image.shape),
    }
    tiles = [periodic_part(tile) for tile in Picture.of(image[None]).tiles(max(512, window << levels), 1 << 20)[:, 0]]
    # A volume's section is equally likely mirrored, and an isotropic volume's also transposed, so these are averaged.
    sides = {"image": tiles, "layered": tiles + [tile[:, ::-1] for tile in tiles]}
    sides["isotropic"] = sides["layered"] + [tile.T for tile in sides["layered"]]
    workers = start_workers(1)
    for kind, images in sides.items():
        shapes = {one.shape for one in images}
        pyramids = {shape: Pyramid(shape, levels, orientations, kind != "image").on(workers) for shape in shapes}
        found = [model.measure(one - one.mean(), pyramids[one.shape], window // 2) for one in images]
        entries |= {f"{kind}.{name}": np.mean([one[name] for one in found], 0) for name in found[0]}
    return entries


class Statistics(Mapping[str, Array], SavedStatistics):
    """The Portilla-Simoncelli statistics of a grey image, as a mapping from names to arrays.

    Make them with `of` or `load`, and pass them to `synthesize` in place of the exemplar, with method="parametric".
    The `pixel_` entries are in the image's own values. The others describe the image scaled to unit variance, and
    their first axis is the scale, from fine to coarse.

    Parameters
    ----------
    entries
        The arrays of a file that `save` wrote.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> statistics = vs.Statistics.of(image, levels=2)
    >>> bool(statistics["pixel_max"] == image.data.max())
    True
    >>> vs.synthesize(statistics, (32, 32), method=vs.Parametric(iterations=2), seed=0).shape
    (32, 32)
    """

    def __init__(self, entries: Mapping[str, Array]) -> None:
        self._entries = dict(entries)
        self.levels, self.orientations, self.window = (int(value) for value in entries["settings"])
        self.pixel_size = float(entries["pixel_size"]) or None

    @classmethod
    def of(
        cls,
        exemplar: ArrayLike | Image,
        *,
        levels: int = 3,
        orientations: int = 4,
        window: int = 7,
        straighten: bool = True,
    ) -> "Statistics":
        """Measure an image, without its data bar, as `synthesize` would for a volume.

        Parameters
        ----------
        exemplar
            A grey 2D image.
        levels, orientations, window
            As for `Parametric`.
        straighten
            Whether tilted layers are turned level first.

        Returns
        -------
        Statistics
            All that method "parametric" needs of the image.

        Examples
        --------
        >>> import volsynth as vs
        >>> image = vs.draw_sample("fringes", 48)
        >>> statistics = vs.Statistics.of(image, levels=2)
        >>> statistics["magnitude_mean"].shape
        (2, 4)
        """
        settings = (
            whole("levels", levels, 1, 8),
            whole("orientations", orientations, 2, 16),
            odd("window", window, 3, 11),
        )
        checked = arrange(exemplar, 3, "auto", None, flag("straighten", straighten))
        picture = checked.pictures[0].whole()
        if len(picture) > 1 or isinstance(exemplar, Mapping) or checked.is_pooled:
            raise ValueError("statistics are those of one grey image; for colour or several views use method optimize")
        scale = WorkingScale(checked.pictures)
        entries = measure_all(scale.apply(picture)[0], *settings)
        values, greys = picture.astype(np.float64), np.unique(scale.ordered[0])
        with np.errstate(over="ignore"):
            pixels = [values.mean(), values.var(), *entries["pixel_shape"], values.min(), values.max()]
        described = {
            "tone_values": greys[:: len(greys) // 2**17 + 1],
            "tone_range": [scale.low, scale.high],
            "pixels": pixels,
            "symmetry": checked.symmetry,
            "pixel_size": checked.pixel_size or 0.0,
            "format": FORMAT,
        }
        return cls(entries | {name: np.array(value) for name, value in described.items()})

    def _sample(self) -> Image:
        """An image of one row that has the exemplar's grey levels, dtype and pixel size."""
        return Image(self._entries["tone_values"][None], self.pixel_size)

    def _stand_in(self, dimensions: int, symmetry: str) -> tuple[Exemplar, WorkingScale]:
        if choice("symmetry", symmetry, SYMMETRIES) == "auto" and dimensions == 3:
            symmetry = str(self._entries["symmetry"])
            note(f"symmetry: {symmetry}, as found when the statistics were measured")
        elif symmetry != "auto" and dimensions == 2:
            note(f"symmetry={symmetry} has no bearing on a 2D result, which follows the exemplar as it is")
        plane, geometry = ("xz", Geometry.FROM_SECTIONS) if dimensions == 3 else ("image", Geometry.IMAGE)
        row = Section(plane, self._sample().data[None])
        exemplar = Exemplar((row,), {plane: 0}, geometry, symmetry if dimensions == 3 else None, self.pixel_size, None)
        return exemplar, WorkingScale(exemplar.pictures, self._entries["tone_range"].tolist())

    def _fitted(self, method: Method) -> Method:
        """The steerable pyramid must be the one that the statistics were measured with."""
        measured = {name: getattr(self, name) for name in ("levels", "orientations", "window")}
        for name, value in measured.items():
            if (asked := getattr(method, name)) not in (value, getattr(type(method)(), name)):
                raise ValueError(f"{name}={asked}, but the statistics were measured with {name}={value}")
            if asked != value and method._was_named(name):
                method._warn_of({name: f"with statistics that were measured with {name}={value}"})
        return dataclasses.replace(method, **measured)

    def __getitem__(self, name: str) -> Array:
        return np.array(
            self._entries["pixels"][PIXEL_NAMES.index(name)] if name in PIXEL_NAMES else self._entries[f"image.{name}"]
        )

    def __iter__(self) -> Iterator[str]:
        return iter((*PIXEL_NAMES, *_shapes(0, 0, 0)))

    def __len__(self) -> int:
        return len(PIXEL_NAMES) + len(_shapes(0, 0, 0))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the statistics to a file, which later versions can also read.

        Parameters
        ----------
        path
            A name that ends in .npz.
        overwrite
            Whether an existing file may be replaced.

        Examples
        --------
        >>> import volsynth as vs
        >>> import tempfile
        >>> image = vs.draw_sample("fringes", 48)
        >>> statistics = vs.Statistics.of(image, levels=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     statistics.save(f"{folder}/image.npz")
        ...     vs.Statistics.load(f"{folder}/image.npz").levels
        2
        """

        def write(part: Path) -> None:
            with part.open("wb") as file:
                entries: dict[str, Any] = dict(self._entries)
                np.savez_compressed(file, **entries)

        target = as_path(path)
        if target.suffix.lower() != ".npz":
            raise ValueError(f"statistics are saved as .npz, not as {target.name}")
        write_files({target: write}, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Statistics":
        """Read statistics that `save` or `volsynth analyse` wrote.

        Parameters
        ----------
        path
            The .npz file.

        Returns
        -------
        Statistics
            The statistics as they were saved.

        Examples
        --------
        >>> import volsynth as vs
        >>> import tempfile
        >>> image = vs.draw_sample("fringes", 48)
        >>> statistics = vs.Statistics.of(image, levels=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     statistics.save(f"{folder}/image.npz")
        ...     vs.Statistics.load(f"{folder}/image.npz").levels
        2
        """
        source = as_path(path)
        try:
            with zipfile.ZipFile(source) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                    raise ValueError("it is too large")
            with np.load(source, allow_pickle=False) as file:
                entries = dict(file)
            if entries["format"] == FORMAT:
                _check(entries)
                return cls(entries)
        except OSError as error:
            raise ValueError(f"cannot read {source}: {error.strerror or error}") from error
        except Exception as error:  # A damaged file can raise any kind of exception.
            raise ValueError(f"{source} is damaged, or holds no statistics of volsynth ({error})") from error
        raise ValueError(
            f"{source} has statistics format {entries['format']}, and this volsynth reads {FORMAT}; upgrade volsynth"
        )


def _check(entries: Mapping[str, Array]) -> None:
    levels, orientations, window = entries["settings"]
    expected: dict[str, tuple[int, ...]] = dict.fromkeys(
        ("working_scale", "pixel_shape", "pixel_range", "size", "tone_range"), (2,)
    )
    expected |= {
        "covariance": tuple(2 * np.minimum(entries["size"] - 1, 64) + 1),
        "tone_values": (max(entries["tone_values"].size, 2),),
    }
    for kind in ("image", "layered", "isotropic"):
        bands = orientations if kind == "image" else orientations // 2 + 1
        expected |= {f"{kind}.{name}": shape for name, shape in _shapes(levels, bands, window).items()}
    for name, shape in expected.items():
        if entries[name].shape != shape or not np.isfinite(entries[name]).all():
            raise ValueError(f"{name} is not as written")
    if entries["symmetry"] not in ("layered", "isotropic") or entries["pixels"].shape != (len(PIXEL_NAMES),):
        raise ValueError("its description is not as written")
