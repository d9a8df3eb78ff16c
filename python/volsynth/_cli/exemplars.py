"""Reading and preparing the images that the options name."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import prepare
from .._base.checks import flag, real
from .._exemplar.views import VIEWS
from .._image import Image
from .._io.read import npy_array, read
from .._methods.parametric.statistics import Statistics
from .options import PREPARATION, Options


def load_exemplar(options: Options) -> Image | dict[str, Image]:
    """One image, or views by plane. Beside other views, EXEMPLAR is the side view that they leave open."""
    paths = {name: options[name] for name in VIEWS if name in options}
    if "exemplar" in options:
        if not paths:
            return _prepared(options["exemplar"], options)
        if "xz" in paths and "yz" in paths:
            raise ValueError("with --xz and --yz there is no side left for EXEMPLAR; give it as --xy, or leave it out")
        paths["yz" if "xz" in paths else "xz"] = options["exemplar"]
    if not paths:
        raise ValueError("no exemplar; name a micrograph, give views with --xy, --xz and --yz, or a --config that does")
    return {name: _prepared(path, options) for name, path in paths.items()}


def load_statistics(options: Options) -> Statistics | None:
    if "exemplar" not in options or options["exemplar"].suffix.lower() != ".npz":
        return None
    for name in (*PREPARATION, *VIEWS, "report"):
        if name in options:
            raise ValueError(
                f"--{name.replace('_', '-')} needs the image itself, and {options['exemplar']} holds its statistics"
            )
    return Statistics.load(options["exemplar"])


def _prepared(path: Path, options: Options) -> Image:
    def wanted(name: str) -> bool:
        return flag(name, options.get(name, False))

    image = read(path, pixel_size=options.get("pixel_size"))
    if "crop" in options:
        image = prepare.crop(image, *_spans(options["crop"]))
    if wanted("keep_data_bar"):
        image = replace(image, data_bar=None)
    if "downscale" in options:
        image = prepare.downscale(image, options["downscale"])
    if wanted("flatten"):
        image = prepare.flatten(image)
    if real("rotate", options.get("rotate", 0), -360, 360):
        image = prepare.rotate(image, options["rotate"])
    if wanted("band_pass"):
        image = prepare.band_pass(image)
    if "threshold" in options:
        image = prepare.threshold(image, options["threshold"])
    if "grey_levels" in options:
        image = prepare.reduce_grey_levels(image, options["grey_levels"])
    return image


def _spans(text: Any) -> tuple[tuple[int | None, int | None], tuple[int | None, int | None]]:
    parts = re.fullmatch(r"(-?\d+)?:(-?\d+)?,(-?\d+)?:(-?\d+)?", str(text).replace(" ", ""))
    if not parts:
        raise ValueError(f"--crop {text} must have the form Y0:Y1,X0:X1, rows first")
    top, bottom, left, right = (None if part is None else int(part) for part in parts.groups())
    return (top, bottom), (left, right)


def load_known(options: Options) -> Any:
    """A masked array. Without --unknown, NaN marks the voxels to be made."""
    if "known" not in options:
        if "unknown" in options:
            raise ValueError("--unknown marks a part of --known, which is not given")
        return None
    image = read(options["known"], pixel_size=1)
    if "unknown" not in options:
        if not np.isnan(image.data).any():
            raise ValueError(
                f"{options['known']} has no NaN to mark the voxels to be made; mark them with --unknown FILE"
            )
        return np.ma.masked_invalid(image.data)
    mask = read(options["unknown"], pixel_size=1).data != 0
    size = image.shape[: -1 if image.channel_axis else None]
    if mask.shape != size:
        raise ValueError(f"--unknown has shape {mask.shape}, and --known {size}; they must be the same")
    return np.ma.array(image.data, mask=np.broadcast_to(mask[..., None], image.shape) if image.channel_axis else mask)


def load_orientation(options: Options) -> Any:
    """A name as it is; a .npy file as an array, which may hold normals; any other file as a guide."""
    path = options.get("orientation")
    if not isinstance(path, Path):
        return path
    return npy_array(path) if path.suffix.lower() == ".npy" else read(path, pixel_size=1)


def is_segmented(options: Options) -> Any:
    """The preparation says so where the user has not: eight grey levels are no phases."""
    return options.get("segmented", True if "threshold" in options else False if "grey_levels" in options else None)
