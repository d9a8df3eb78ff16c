"""The settings stored with a result, and settings files: one TOML format."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import tomli_w

from .._kernels import __version__

FORMAT = 1
HEADING = "# volsynth settings\n"


def new_record(**entries: Any) -> dict[str, Any]:
    return _without_none({"format": FORMAT, "version": __version__, **entries})


def _without_none(entries: Mapping[str, Any]) -> dict[str, Any]:
    """TOML has no null: a setting left to its default is left out."""
    kept = {name: value for name, value in entries.items() if value is not None}
    return {name: _without_none(value) if isinstance(value, Mapping) else value for name, value in kept.items()}


def to_text(record: Mapping[str, Any]) -> str:
    """ASCII TOML, which every file format's metadata can hold."""
    try:
        text = HEADING + tomli_w.dumps(_without_none({"format": FORMAT, **record}))
    except TypeError as error:
        raise ValueError(f"the record cannot be stored as TOML: {error}") from None
    text = re.sub(r"\[\n([\d\s.,e+-]*),\n\]", lambda row: f"[{' '.join(row[1].split())}]", text)
    return "".join(letter if letter.isascii() else f"\\U{ord(letter):08x}" for letter in text)


def from_bytes(content: bytes, source: str) -> dict[str, Any]:
    """Parse settings as editors on any system save them."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        record = tomllib.loads(content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{source} is not UTF-8 or UTF-16 text (line {line}); save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        hint = "; write Windows paths in single quotes" if "\\" in str(error) or "hex" in str(error) else ""
        raise ValueError(f"{source} is not valid TOML: {error}{hint}") from None
    if (found := record.pop("format", FORMAT)) != FORMAT:
        raise ValueError(
            f"{source} has settings format {found!r}, and this volsynth reads format {FORMAT}; upgrade volsynth"
        )
    return record
