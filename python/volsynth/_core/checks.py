"""Checks on single arguments. An error gives the parameter, its value and the range."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

from .messages import unknown


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name}={value!r} must be a whole number {_span(low, high)}")
    return int(value)


def real(name: str, value: Any, low: float, high: float = math.inf) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or value in (math.inf, -math.inf):
        raise ValueError(f"{name}={value!r} must be a number {_span(low, high)}")
    return float(value)


def odd(name: str, value: Any, low: int, high: int) -> int:
    if whole(name, value, low, high) % 2 == 0:
        raise ValueError(f"{name}={value!r} must be odd, so that it has a centre")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if value is not True and value is not False and type(value).__name__ != "bool":
        raise ValueError(f"{name}={value!r} must be true or false")
    return bool(value)


def callback(name: str, value: Callable[..., object] | None) -> Callable[..., object] | None:
    if value is not None and not callable(value):
        raise ValueError(f"{name}={value!r} must be a function of one argument, or None")
    return value


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise unknown(name, value, names)
    return value


def _span(low: float, high: float) -> str:
    return f"of at least {low}" if high == math.inf else f"from {low} to {high}"
