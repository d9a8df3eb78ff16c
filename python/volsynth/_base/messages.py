"""Wording shared by errors and notes."""

import difflib
import logging
from collections.abc import Iterable
from decimal import Decimal

logger = logging.getLogger("volsynth")


def note(message: str) -> None:
    """Tell the user of a choice made for them, at a level that Python shows without any set-up."""
    logger.warning("%s", message)


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? C" if nearest else "c"
    return ValueError(f"unknown {kind} {name!r}; {hint}hoose from {', '.join(names)}")


def dimensions(shape: Iterable[int]) -> str:
    return " x ".join(str(length) for length in shape)


def byte_size(count: int) -> str:
    power = min((len(str(count)) - 1) // 3, 4)
    return f"{Decimal(count) / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
