"""Writing results as JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no infinity or NaN, so None stands for them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float | np.floating) else value


def as_json(value: Any, indent: int | None = None) -> str:
    """The value as JSON text. A type that JSON lacks, such as a date in a record, is written as a string."""
    return json.dumps(plain(value), indent=indent, default=str)
