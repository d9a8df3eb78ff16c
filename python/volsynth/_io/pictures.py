"""PNG, JPEG and BMP."""

import struct
import warnings
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageOps

from .stored import Stored, check_claim

DTYPES = ("uint8", "uint16")
_KEYWORD = "volsynth"
# The signature and the header chunk, which must come first.
_PNG_HEAD = 33


def read(path: Path) -> Stored:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            picture = Image.open(path, formats=("PNG", "JPEG", "BMP"))
        except Image.DecompressionBombError as error:
            raise ValueError(f"its header claims more pixels than the size limit ({error})") from None
        with picture:
            check_claim(picture.size[::-1], len(picture.getbands()))
            picture.load()
            record = picture.info.get(_KEYWORD)
            if picture.format == "PNG" and picture.mode in ("RGB", "RGBA") and _bit_depth(path) == 16:
                # Pillow would drop the low byte.
                data = imagecodecs.png_decode(path.read_bytes())
            else:
                upright = ImageOps.exif_transpose(picture)
                grey = upright.mode in ("1", "L", "LA", "I;16", "I")
                data = np.array(upright if grey or upright.mode == "RGBA" else upright.convert("RGB"))
                data = data.astype(np.uint16) if upright.mode == "I" else data != 0 if upright.mode == "1" else data
    if data.ndim == 3 and data.shape[-1] == 2:
        data = data[..., 0]
    return Stored(data, data.ndim == 3, record=record)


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
