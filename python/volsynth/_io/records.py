"""The settings stored with a result, and settings files: one TOML format."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import tomli_w

from volsynth._kernels import __version__
from .text import encoding_of

FORMAT = 1
HEADING = "# volsynth settings\n"


def new_record(**entries: Any) -> dict[str, Any]:
    return _without_none({"format": FORMAT, "version": __version__, **entries})


def _without_none(entries: Mapping[str, Any]) -> dict[str, Any]:
    """TOML has no null: a setting left to its default is left out."""
    kept = {name: value for name, value in entries.items() if value is not None}
    return {name: _without_none(value) if isinstance(value, Mapping) else value for name, value in kept.items()}


def to_text(record: Mapping[str, Any]) -> str:
    """The record as TOML in plain ASCII, which every file format's metadata can hold."""
    try:
        text = HEADING + tomli_w.dumps(_without_none({"format": FORMAT, **record}))
    except TypeError as error:
        raise ValueError(f"the record cannot be stored as TOML: {error}") from None
    # tomli_w gives each number of a list its own line, which makes a size hard to read.
    text = re.sub(r"\[\n([\d\s.,e+-]*),\n\]", lambda row: f"[{' '.join(row[1].split())}]", text)
    return "".join(letter if letter.isascii() else f"\\U{ord(letter):08x}" for letter in text)


def plain_name(name: str) -> str:
    """The name in lower case with underscores. Settings may use any case, and hyphens as the flags do."""
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def plain_names(entries: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The entries, and those of their tables, under their plain names."""
    plain: dict[str, Any] = {}
    for name, value in entries.items():
        if plain_name(name) in plain:
            raise ValueError(f"{source} gives {plain_name(name)} twice; keep one")
        plain[plain_name(name)] = plain_names(value, source) if isinstance(value, dict) else value
    return plain


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page may have no-break spaces around its equals signs, and TOML forbids them there.
        return tomllib.loads(re.sub(r"(?m)^[^\S\n]*([\w-]+)[^\S\n]*=[^\S\n]*", r"\1 = ", text))


def from_bytes(content: bytes, source: str) -> dict[str, Any]:
    """Parse settings as editors on any system save them. `source` names the file in errors."""
    try:
        text = content.decode(encoding_of(content)).replace("\r\n", "\n").replace("\r", "\n")
        record = _parsed(text)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{source} is not UTF-8 or UTF-16 text (line {line}); save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        hint = "; write Windows paths in single quotes" if "\\" in str(error) or "hex" in str(error) else ""
        raise ValueError(f"{source} is not valid TOML: {error}{hint}") from None
    found = record.pop(next((name for name in record if name.lower() == "format"), ""), FORMAT)
    if found not in (FORMAT, str(FORMAT)):
        raise ValueError(
            f"{source} has settings format {found!r}, and this volsynth reads format {FORMAT}; upgrade volsynth"
        )
    return record
