"""Lengths and sizes as instruments and people write them."""

import math
import numbers
import re
import unicodedata

_METRES = {
    "fm": 1e-15,
    "pm": 1e-12,
    "a": 1e-10,
    "å": 1e-10,
    "angstrom": 1e-10,
    "ångström": 1e-10,
    "nm": 1e-9,
    "um": 1e-6,
    "μm": 1e-6,
    "micron": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "dm": 0.1,
    "m": 1.0,
    "km": 1e3,
}
_PREFIXES = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "deci": "d", "kilo": "k"}
_METRES |= {
    prefix + spelling: _METRES[letter + "m"]
    for prefix, letter in (_PREFIXES | {"": ""}).items()
    for spelling in ("meter", "metre")
}
_BYTES = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?\s*")


def in_metres(value: object, unit: object) -> float | None:
    """A length in metres, or None unless `value` is a positive number and `unit` a unit of length.

    Inches do not count: in an image file they are a printer's setting, not a calibration.
    """
    # ImageJ writes the µ of µm as the six characters \u00B5.
    name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), str(unit))
    factor = _METRES.get(unicodedata.normalize("NFKC", name).strip().lower().removesuffix("s"))
    try:
        number = float(str(value))
    except ValueError:
        return None
    return number * factor if factor and 0 < number < math.inf else None


def as_pixel_size(size: float | str | None, name: str = "pixel size") -> float | None:
    """Metres, from a number of metres or from text such as "0.35 A"."""
    if size is None:
        return None
    metres = None
    if isinstance(size, str):
        if parts := re.fullmatch(r"\s*([0-9.]+(?:[eE][-+]?[0-9]+)?)\s*(\S+)\s*", size):
            metres = in_metres(parts[1], parts[2])
    elif isinstance(size, numbers.Real):
        metres = in_metres(size, "m")
    if metres is None:
        raise ValueError(f"{name} {size!r} must be a positive length with its unit, like '0.35 A', '12 nm' or '1.5 um'")
    return metres


def as_bytes(name: str, size: object) -> int:
    """A size in bytes, from a number or from text such as "4GB" or "512 MiB"."""
    count = float(size) if isinstance(size, numbers.Real) and not isinstance(size, bool) else 0.0
    if isinstance(size, str) and (parts := _BYTES.fullmatch(size.lower())):
        count = float(parts[1]) * (1024 if parts[3] else 1000) ** " kmgt".index(parts[2] or " ")
    if not 1 <= count < 2**62:
        raise ValueError(f"{name}={size!r} must be a positive size, like 500MB or 4GB")
    return int(count)


def readable_unit(metres: float) -> tuple[str, float]:
    """A unit that suits this length, and its size in metres."""
    for name, factor in (("m", 1.0), ("mm", 1e-3), ("µm", 1e-6)):
        if metres >= factor * 0.9999:
            return name, factor
    return "nm", 1e-9


def format_length(metres: float) -> str:
    name, factor = readable_unit(metres)
    return f"{metres / factor:.4g} {name}"
