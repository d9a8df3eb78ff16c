"""PNG, JPEG and BMP."""

import struct
import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from .contents import Entry, Pick, load_entry
from .stored import Stored, check_claim, unsupported
from .tidy import opaque

DTYPES = ("uint8", "uint16")
_KEYWORD = "volsynth"
# The bytes of a PNG's signature and header chunk, which must come before any other chunk.
_PNG_HEAD = 33


def read(path: Path, image: Pick) -> Stored:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            picture = Image.open(path, formats=("PNG", "JPEG", "BMP"))
        except Image.DecompressionBombError as error:
            raise ValueError(f"its header claims more pixels than the size limit ({error})") from None
        except UnidentifiedImageError:
            raise unsupported("its header is incomplete, or this kind of PNG, JPEG or BMP") from None
        with picture:
            check_claim(picture.size[::-1], len(picture.getbands()))
            # An animated PNG has several frames. The extra frames of a camera's JPEG are only previews.
            frames = range(getattr(picture, "n_frames", 1) if picture.format == "PNG" else 1)
            return load_entry([Entry("", picture.size[::-1], partial(_load, path, picture, n)) for n in frames], image)


def _load(path: Path, picture: Any, frame: int) -> Stored:
    picture.seek(frame)
    picture.load()
    if picture.format == "PNG" and picture.mode in ("RGB", "RGBA", "LA") and _bit_depth(path) == 16 and not frame:
        # Pillow would reduce these 16-bit channels to 8 bits.
        data = imagecodecs.png_decode(path.read_bytes())
    else:
        upright = ImageOps.exif_transpose(picture)
        # A PNG without an alpha channel may still name a grey, a colour or entries of its palette as transparent.
        clear = picture.info.get("transparency")
        if upright.mode in ("1", "L", "I;16", "I"):
            data = np.array(upright)
            data = data.astype(np.uint16) if upright.mode == "I" else data != 0 if upright.mode == "1" else data
            if clear is not None:
                # Pillow stretches greys of 2 or 4 bits to 8, and leaves the transparent one as it was stored.
                stretch = 255 // (2 ** _bit_depth(path) - 1) if upright.mode == "L" else 1
                data = np.dstack([data, data != (bool(clear) if data.dtype == bool else clear * stretch)])
        else:
            has_alpha = upright.mode == "RGBA" or clear is not None
            data = np.array(upright if upright.mode == "LA" else upright.convert("RGBA" if has_alpha else "RGB"))
    record, mask = picture.info.get(_KEYWORD), None
    # In a result of volsynth, a fourth channel is data.
    if data.ndim == 3 and data.shape[-1] in (2, 4) and not record:
        data, mask = data[..., 0] if data.shape[-1] == 2 else data[..., :3], opaque(data[..., -1])
    return Stored(data, data.ndim == 3, record=record, mask=mask)


def _bit_depth(path: Path) -> int:
    with path.open("rb") as file:
        return file.read(_PNG_HEAD)[24]


def write(path: Path, stored: Stored) -> None:
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(stored.data)))
    chunk = b""
    if stored.record:
        body = f"tEXt{_KEYWORD}\0{stored.record}".encode("ascii")
        chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    path.write_bytes(encoded[:_PNG_HEAD] + chunk + encoded[_PNG_HEAD:])
