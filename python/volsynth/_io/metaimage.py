"""ITK's MetaImage: a text header, with the voxels in another file (.mhd and .raw) or in the same one (.mha)."""

import math
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from volsynth._core.types import Array
from volsynth._core.units import in_metres
from .contents import Pick
from .stored import Spacing, Stored, check_claim, check_length, read_voxels, unsupported, write_voxels
from .text import encoding_of, named_file

_META_TYPES = {
    "uint8": "MET_UCHAR",
    "int8": "MET_CHAR",
    "uint16": "MET_USHORT",
    "int16": "MET_SHORT",
    "uint32": "MET_UINT",
    "int32": "MET_INT",
    "uint64": "MET_ULONG_LONG",
    "int64": "MET_LONG_LONG",
    "float32": "MET_FLOAT",
    "float64": "MET_DOUBLE",
}
DTYPES = tuple(_META_TYPES)
_DTYPE_OF = {meta: name for name, meta in _META_TYPES.items()} | {"MET_LONG": "int32", "MET_ULONG": "uint32"}
_MOST_HEADER_BYTES = 1 << 20
# The line after which a .mha file's voxels begin.
_LOCAL = re.compile(rb"ElementDataFile[ \t]*[=:][ \t]*LOCAL[ \t]*\r?\n", re.IGNORECASE)
_ENTRY = re.compile(r"^[^\S\n]*(\w+)[^\S\n]*[=:][^\S\n]*(.*?)[^\S\n]*$", re.MULTILINE)

Header = dict[str, str]


def write_raw(path: Path, stored: Stored) -> None:
    with path.open("wb") as file:
        write_voxels(file, stored.data)


def write_header(path: Path, stored: Stored, *, data_file: str | None) -> None:
    """Spacing is in millimetres, as ITK takes it. With no `data_file`, the voxels follow in the same file."""
    size = stored.spacing[-1]
    # ITK takes a name that starts with LIST for a list of files, and skips leading spaces and punctuation.
    if data_file and (data_file.upper().startswith("LIST") or not data_file[0].isalnum()):
        data_file = f"./{data_file}"
    entries = {
        "ObjectType": "Image",
        "NDims": len(stored.size),
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "DimSize": " ".join(map(str, stored.size[::-1])),
        "ElementSpacing": " ".join([repr(size * 1e3)] * len(stored.size)) if size else None,
        "ElementNumberOfChannels": stored.data.shape[-1] if stored.colour else 1,
        "ElementType": _META_TYPES[stored.data.dtype.name],
        "ElementDataFile": data_file or "LOCAL",
    }
    text = "".join(f"{key} = {value}\n" for key, value in entries.items() if value is not None)
    with path.open("wb") as file:
        file.write(text.encode(errors="surrogateescape"))
        if data_file is None:
            write_voxels(file, stored.data)


def read(path: Path, image: Pick) -> Stored:
    with path.open("rb") as file:
        content = file.read(_MOST_HEADER_BYTES)
    local = _LOCAL.search(content)
    text = _decoded(content[: local.end()] if local else content)
    header = {key.lower(): value.strip("\"'") for key, value in _ENTRY.findall(text)}
    for key in ("DimSize", "ElementType", "ElementDataFile"):
        if not header.get(key.lower()):
            raise ValueError(f"its header has no line {key} = ...")
    if header.get("binarydata", "true").lower() in ("false", "0"):
        raise unsupported("a file with its voxels as text")
    size, dtype = _numbers(header, "DimSize", int)[::-1], _dtype(header)
    if _numbers(header, "NDims", int) not in ([], [len(size)]):
        raise ValueError(f"its header has NDims = {header['ndims']}, and {len(size)} numbers in DimSize")
    (channels,) = _numbers(header, "ElementNumberOfChannels", int) or [1]
    (skipped,) = _numbers(header, "HeaderSize", int) or [0]
    check_claim(size, channels * dtype.itemsize)
    files = [path] if local else _data_files(path.parent, header["elementdatafile"], text, size[0])
    if size[0] % len(files):
        raise ValueError(f"it names {len(files)} data files for {size[0]} slices")
    part, offset = [size[0] // len(files), *size[1:]], local.end() if local and not skipped else skipped
    load = _inflated if _is_true(header, "CompressedData") else _plain
    parts = [load(file, offset, part, channels, dtype) for file in files]
    return Stored.of_channels(parts[0] if len(parts) == 1 else np.concatenate(parts), _spacing(header, text, len(size)))


def _decoded(content: bytes) -> str:
    """Decode the header. Only file names and comments can be non-ASCII, so a wrong encoding cannot change a voxel."""
    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return "\n".join(text.replace("\x1a", "").splitlines())


def _is_true(header: Header, key: str) -> bool:
    return header.get(key.lower(), "").lower().startswith(("t", "1"))


def _numbers(header: Header, key: str, kind: type[int] | type[float]) -> list[Any]:
    value = header.get(key.lower(), "")
    try:
        return [kind(part) for part in re.split("#|//", value)[0].split()]
    except ValueError:
        rule = "whole numbers" if kind is int else "numbers with a decimal point"
        raise ValueError(f"its line {key} = {value} must hold {rule}, separated by spaces") from None


def _dtype(header: Header) -> np.dtype[Any]:
    if not (name := _DTYPE_OF.get(header["elementtype"].split()[0].upper().removesuffix("_ARRAY"))):
        raise unsupported(f"its ElementType, {header['elementtype']},")
    is_big_endian = _is_true(header, "BinaryDataByteOrderMSB") or _is_true(header, "ElementByteOrderMSB")
    return np.dtype(name).newbyteorder(">" if is_big_endian else "<")


def _spacing(header: Header, text: str, axes: int) -> Spacing:
    """ITK writes a spacing of 1 for an image that was never calibrated, so that counts as unknown."""
    # volsynth leaves out a spacing that it does not know, so in its own headers 1.0 does mean a millimetre.
    is_ours = re.search(r"False\nDimSize = .*\nElementSpacing = 1\.0 .*\nElementNumberOfChannels", text)
    for key in ("ElementSpacing", "ElementSize"):
        steps = _numbers(header, key, float)
        if 0 < len(steps) < axes:
            raise ValueError(f"its line {key} = {header[key.lower()]} must hold {axes} numbers")
        if steps and (is_ours or set(steps) != {1}):
            return tuple(in_metres(step, "mm") for step in steps[:axes][::-1])
    return ()


def _data_files(folder: Path, value: str, text: str, slices: int) -> list[Path]:
    """One file, the files listed after the word LIST, or those that a pattern such as "s%03d.raw 1 20 1" counts."""
    single = named_file(folder, value)
    if single.exists():
        return [single]
    if re.fullmatch(r"LIST(\s+\dD?)?", value, re.IGNORECASE):
        lines = re.split(r"ElementDataFile.*", text, flags=re.IGNORECASE)[-1].splitlines()
        return [named_file(folder, line.strip()) for line in lines if line.strip()] or [single]
    if pattern := re.fullmatch(r"([^%]*%\d{0,2}d[^%]*?)(?:\s+(\d+)(?:\s+\d+(?:\s+([1-9]\d*))?)?)?", value):
        first, step = int(pattern[2] or 1), int(pattern[3] or 1)
        return [named_file(folder, pattern[1] % (first + step * place)) for place in range(slices)]
    return [single]


def _plain(file: Path, offset: int, size: list[int], channels: int, dtype: np.dtype[Any]) -> Array:
    # A HeaderSize of -1 says that the voxels are the end of the file.
    if offset < 0:
        offset = max(file.stat().st_size - math.prod(size) * channels * dtype.itemsize, 0)
    return read_voxels(file, offset, size, channels, dtype)


def _inflated(file: Path, offset: int, size: list[int], channels: int, dtype: np.dtype[Any]) -> Array:
    needed = math.prod(size) * channels * dtype.itemsize
    # Adding 32 lets zlib take either its own header or gzip's.
    content = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(file.read_bytes()[max(offset, 0) :], needed)
    check_length(needed, len(content))
    return np.frombuffer(content, dtype).reshape(*size, channels).copy()
