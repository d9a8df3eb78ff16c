"""An exemplar's statistics, which can be saved and synthesized from without the image."""

import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import flag, odd, whole
from ..._base.machine import serial_blas
from ..._base.types import Array
from ..._exemplar.arrays import as_picture
from ..._exemplar.correlation import covariance
from ..._exemplar.tones import Tones
from ..._exemplar.views import arrange
from ..._fields.pyramids import sample_tiles
from ..._image import Image
from ..._io.files import as_path, write_files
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
    """All that synthesis needs of a picture in working values, as flat entries."""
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
    tiles = [periodic_part(tile) for tile in sample_tiles(image[None], max(512, window << levels), 1 << 20)[:, 0]]
    # A section of a volume can be seen from either side, and of an isotropic one at any turn.
    sides = {"image": tiles, "layered": tiles + [tile[:, ::-1] for tile in tiles]}
    sides["isotropic"] = sides["layered"] + [tile.T for tile in sides["layered"]]
    for kind, images in sides.items():
        pyramids = {
            shape: Pyramid(shape, levels, orientations, kind != "image") for shape in {one.shape for one in images}
        }
        found = [model.measure(one - one.mean(), pyramids[one.shape], window // 2) for one in images]
        entries |= {f"{kind}.{name}": np.mean([one[name] for one in found], 0) for name in found[0]}
    return entries


class Statistics(Mapping[str, Array]):
    """The Portilla-Simoncelli statistics of a grey image, by name. Make them with `of` or `load`.

    Pass them to `synthesize` in place of the exemplar, with method="parametric". The `pixel_` entries are in the
    image's own values; the others describe it scaled to unit variance, with levels from fine to coarse.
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
        """Measure an image as `synthesize` would for a volume: less its data bar, and with tilted layers levelled."""
        settings = (
            whole("levels", levels, 1, 8),
            whole("orientations", orientations, 2, 16),
            odd("window", window, 3, 11),
        )
        views = arrange(exemplar, 3, "auto", None, flag("straighten", straighten))
        picture = as_picture(views.main, None)
        if len(picture) > 1 or isinstance(exemplar, Mapping):
            raise ValueError("statistics are those of one grey image; for colour or several views use method optimize")
        tones = Tones([picture])
        values = picture.astype(np.float64)
        with np.errstate(over="ignore"):
            pixels = [values.mean(), values.var(), 0, 0, values.min(), values.max()]
        entries = measure_all(tones.encode(picture)[0], *settings) | tones.stored()
        pixels[2:4] = entries["pixel_shape"]
        described = {
            "pixels": pixels,
            "symmetry": views.symmetry,
            "pixel_size": views.main.pixel_size or 0.0,
            "format": FORMAT,
        }
        return cls(entries | {name: np.array(value) for name, value in described.items()})

    def _sample(self) -> Image:
        """One row of the exemplar's values."""
        return Image(self._entries["tone_values"][None], self.pixel_size)

    def __getitem__(self, name: str) -> Array:
        return np.array(
            self._entries["pixels"][PIXEL_NAMES.index(name)] if name in PIXEL_NAMES else self._entries[f"image.{name}"]
        )

    def __iter__(self) -> Iterator[str]:
        return iter((*PIXEL_NAMES, *_shapes(0, 0, 0)))

    def __len__(self) -> int:
        return len(PIXEL_NAMES) + len(_shapes(0, 0, 0))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a versioned .npz file."""

        def write(part: Path) -> None:
            with part.open("wb") as file:
                entries: dict[str, Any] = self._entries
                np.savez_compressed(file, **entries)

        target = as_path(path)
        if target.suffix.lower() != ".npz":
            raise ValueError(f"statistics are saved as .npz, not as {target.name}")
        write_files({target: write}, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Statistics":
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
        except Exception as error:  # Damage shows as every kind of exception.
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
