"""Raw voxels behind a text header: VTK's .vti, and MetaImage's .mhd with its .raw."""

import math
import re
import struct
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from .._base.units import in_metres
from .stored import Stored, check_claim, check_length, write_voxels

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
_APPENDED = b'<AppendedData encoding="raw">_'
_MOST_HEADER_BYTES = 1 << 16


def _load(path: Path, offset: int, size: list[int], channels: int, dtype: str, spacing: list[float | None]) -> Stored:
    check_claim(size, channels * np.dtype(dtype).itemsize)
    count = math.prod(size) * channels
    check_length(offset + count * np.dtype(dtype).itemsize, path.stat().st_size)
    data = np.fromfile(path, dtype, count, offset=offset).reshape(*size, channels)
    return Stored(data if channels > 1 else data[..., 0], channels > 1, tuple(spacing))


def write_vti(path: Path, stored: Stored) -> None:
    """Voxels are point data, which ParaView contours and renders as they are. Spacing is in metres."""
    data = stored.data
    extent = " ".join(f"0 {length - 1}" for length in (*stored.size[::-1], 1)[:3])
    spacing = " ".join([repr(stored.spacing[-1] or 1.0)] * 3)
    kind = data.dtype.name.capitalize().replace("Uint", "UInt")
    channels = data.shape[-1] if stored.colour else 1
    header = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">\n<Piece Extent="{extent}">\n'
        f'<PointData Scalars="values">\n<DataArray type="{kind}" Name="values" NumberOfComponents="{channels}" '
        'format="appended" offset="0"/>\n</PointData>\n</Piece>\n</ImageData>\n'
    )
    with path.open("wb") as file:
        file.write(header.encode() + _APPENDED + struct.pack("<Q", data.nbytes))
        write_voxels(file, data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def read_vti(path: Path) -> Stored:
    with path.open("rb") as file:
        header, found, _ = file.read(_MOST_HEADER_BYTES).partition(_APPENDED)
    root = ElementTree.fromstring(header + b"</VTKFile>" if found else "<none/>")
    image, array = root.find("ImageData"), root.find("ImageData/Piece/PointData/DataArray")
    if image is None or array is None or root.get("compressor") or root.get("header_type") != "UInt64":
        raise ValueError("only .vti files as volsynth writes them can be read; save it as TIFF, MRC or .mhd")
    extent = [int(bound) for bound in image.attrib["WholeExtent"].split()]
    size = [extent[axis + 1] - extent[axis] + 1 for axis in (4, 2, 0)]
    spacing = [in_metres(step, "m") if float(step) != 1 else None for step in image.attrib["Spacing"].split()[::-1]]
    channels, dtype = int(array.get("NumberOfComponents", 1)), np.dtype(array.attrib["type"].lower()).newbyteorder("<")
    return _load(path, len(header) + len(_APPENDED) + 8, size, channels, dtype.str, spacing)


def write_raw(path: Path, stored: Stored) -> None:
    with path.open("wb") as file:
        write_voxels(file, stored.data)


def write_mhd(path: Path, stored: Stored, *, data_file: str) -> None:
    """Spacing is in millimetres, as ITK takes it."""
    size = stored.spacing[-1]
    entries = {
        "ObjectType": "Image",
        "NDims": len(stored.size),
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "DimSize": " ".join(map(str, stored.size[::-1])),
        "ElementSpacing": " ".join([repr(size * 1e3)] * len(stored.size)) if size else None,
        "ElementNumberOfChannels": stored.data.shape[-1] if stored.colour else 1,
        "ElementType": _META_TYPES[stored.data.dtype.name],
        "ElementDataFile": data_file,
    }
    path.write_bytes("".join(f"{key} = {value}\n" for key, value in entries.items() if value is not None).encode())


def read_mhd(path: Path) -> Stored:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        entries = dict(re.findall(r"^\s*(\w+)\s*=\s*(.*?)\s*$", file.read(_MOST_HEADER_BYTES), re.MULTILINE))
    names = {meta: name for name, meta in _META_TYPES.items()}
    true = {key for key, value in entries.items() if value.lower() == "true"}
    source = entries.get("ElementDataFile", "LOCAL")
    if entries.get("ElementType") not in names or "CompressedData" in true or source in ("LOCAL", "LIST"):
        raise ValueError("only a .mhd header with one uncompressed data file can be read")
    order: Literal["<", ">"] = ">" if true & {"BinaryDataByteOrderMSB", "ElementByteOrderMSB"} else "<"
    dtype = np.dtype(names[entries["ElementType"]]).newbyteorder(order)
    size = [int(length) for length in entries["DimSize"].split()[::-1]]
    steps = entries.get("ElementSpacing", "").split()[::-1]
    channels, offset = int(entries.get("ElementNumberOfChannels", 1)), int(entries.get("HeaderSize", 0))
    if offset < 0:
        offset = max((path.parent / source).stat().st_size - math.prod(size) * channels * dtype.itemsize, 0)
    return _load(path.parent / source, offset, size, channels, dtype.str, [in_metres(step, "mm") for step in steps])
