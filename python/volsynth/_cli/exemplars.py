"""Reading and preparing the images that the options name."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import prepare
from .._base.checks import flag, real
from .._base.messages import note
from .._base.units import as_pixel_size
from .._exemplar.views import VIEWS
from .._image import Image
from .._io.contents import HOW_TO_PICK_CHANNEL, listing
from .._io.read import npy_array, read, read_stored, to_image
from .._methods.parametric.statistics import Statistics
from .options import PREPARATION, Options

# More channels than this are too many for synthesis.
_MOST_CHANNELS = 8


def load_exemplar(options: Options) -> Image | dict[str, Image]:
    """One image, or views by plane. Given beside --xy, --xz or --yz, EXEMPLAR stands for the side view not named."""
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


def _picked(path: Path, options: Options) -> Image:
    size = as_pixel_size(options.get("pixel_size"))
    stored = read_stored(path, options.get("image"), options.get("channel"))
    if len(names := stored.channel_names) > _MOST_CHANNELS:
        found = f"{len(names)} channels, and at most {_MOST_CHANNELS} can be used: {listing(names)}"
        raise ValueError(f"{path} has {found}; {HOW_TO_PICK_CHANNEL}")
    return to_image(stored, path, size)


def _prepared(path: Path, options: Options) -> Image:
    def wanted(name: str) -> bool:
        return flag(name, options.get(name, False))

    image = _picked(path, options)
    if "crop" in options:
        image = prepare.crop(image, *_spans(options["crop"]))
    if wanted("keep_data_bar"):
        image = replace(image, data_bar=None)
    elif image.data_bar and image.data.ndim - (image.channel_axis is not None) == 3:
        rows = np.s_[:, : image.data_bar]
        note(f"cut off the data bar of every slice, from row {image.data_bar}; --keep-data-bar keeps it")
        image = replace(
            image, data=image.data[rows], mask=None if image.mask is None else image.mask[rows], data_bar=None
        )
    if "downscale" in options:
        image = prepare.downscale(image, options["downscale"])
    if wanted("flatten"):
        image = prepare.flatten(image)
    if real("rotate", options.get("rotate", 0), -360, 360):
        image = prepare.rotate(image, options["rotate"])
    if wanted("unbend"):
        image = prepare.unbend(image)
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
    """The file of --known, masked where voxels are to be made. --unknown marks those, or else NaN does."""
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
    """The value of --orientation. A .npy file may hold normals, so it is loaded as it is; any other file is a guide."""
    path = options.get("orientation")
    if not isinstance(path, Path):
        return path
    return npy_array(path) if path.suffix.lower() == ".npy" else read(path, pixel_size=1)


def is_segmented(options: Options) -> Any:
    """What the user said, or else what the preparation implies: --threshold makes phases and --grey-levels does not."""
    return options.get("segmented", True if "threshold" in options else False if "grey_levels" in options else None)
