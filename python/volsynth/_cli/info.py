"""`volsynth info`: a file as it is stored, before any resampling."""

import json
from typing import Any

import numpy as np

from .. import _record
from .._io.read import read_stored
from .._messages import dimensions
from .._resample import MOST_DETECTED_PHASES, distinct_values
from .._units import format_length
from .options import Options


def run(options: Options) -> None:
    stored = read_stored(options["file"])
    data = stored.data
    finite = data[np.isfinite(data)] if data.dtype.kind == "f" else data
    phases = distinct_values(data, stored.colour, MOST_DETECTED_PHASES) if finite.size == data.size else None
    facts: dict[str, Any] = {
        "shape": list(data.shape),
        "dtype": data.dtype.name,
        "colour": stored.colour,
        "pixel_size_m": stored.pixel_size and list(stored.pixel_size),
        "slice_spacing_m": stored.spacing[0] if len(stored.spacing) == len(stored.size) == 3 else None,
        "min": finite.min().item() + 0 if finite.size else None,
        "max": finite.max().item() + 0 if finite.size else None,
        "mean": float(finite.mean(dtype=np.float64)) if finite.size else None,
        "not_finite": data.size - finite.size,
        "labels": phases.tolist() if phases is not None and len(phases) > 1 else None,
        "data_bar_row": stored.data_bar,
        "record": stored.record and _record.from_bytes(stored.record.encode(), options["file"]),
    }
    if options.get("json"):
        print(json.dumps(facts, default=str))
        return
    lines = {
        "shape": f"{dimensions(stored.size)}, {'colour' if stored.colour else 'grey'}, {facts['dtype']}",
        "pixel size": " x ".join(map(format_length, stored.pixel_size)) + " (y, x)" if stored.pixel_size else "unknown",
        "slices": facts["slice_spacing_m"] and f"{format_length(facts['slice_spacing_m'])} apart",
        "values": finite.size and "{min:.6g} to {max:.6g}, mean {mean:.6g}".format(**facts),
        "not finite": facts["not_finite"],
        "labels": facts["labels"],
        "data bar": stored.data_bar and f"from row {stored.data_bar}; synthesize cuts it off",
    }
    for name, text in lines.items():
        if text:
            print(f"{name:11} {text}")
    if stored.record:
        print(f"\n{stored.record}", end="")
