"""`volsynth properties`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from volsynth._io.read import read
from volsynth._measure.properties.measure import properties
from volsynth._present.as_json import as_json
from ..exemplars import load_strokes, wants_segmenting
from ..settings import merge
from .progress import progress_bar


def run(flags: dict[str, Any]) -> None:
    sizes = flags["pixel_size"].split(",") if "pixel_size" in flags else []
    # Any one size keeps `read` from resampling by the file's calibration, which the flag replaces.
    volume = read(
        flags["volume"], pixel_size=sizes[0] if sizes else None, image=flags.get("image"), channel=flags.get("channel")
    )
    volume = replace(volume, data_bar=None) if flags.get("keep_data_bar") else volume
    if wants_segmenting(options := merge(flags)):
        from volsynth._exemplar.segmenting.run import segment

        if isinstance(painted := options.get("strokes"), list):
            raise ValueError("properties takes one volume, so give --strokes once")
        (strokes,) = load_strokes(
            painted, Path(flags["volume"]), [volume], {**options, "pixel_size": next(iter(sizes), None)}
        )
        volume = segment(volume, options.get("segment"), strokes=strokes, pool=False)
    choices = chosen_figures(flags) | {
        name: flags[name] for name in ("threshold", "tolerance", "threads") if name in flags
    }
    with progress_bar("properties") as progress:
        found = properties(
            volume,
            pixel_size=sizes if len(sizes) > 1 else None,
            progress=progress,
            **choices,
        )
    print(as_json(found.to_dict()) if flags.get("json") else found)


def chosen_figures(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments that say what to measure."""
    choices = {"phases": flags.get("phase"), "axes": flags.get("axes")}
    if "figures" in flags:
        choices["figures"] = [name.replace("-", "_") for name in _parts(flags["figures"])]
    if "conductivities" in flags:
        choices["conductivities"] = _conductivities(flags["conductivities"])
    return choices


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _conductivities(text: str) -> dict[str, float] | list[float]:
    # A colour's label has commas of its own, so a pair ends at the first comma after its equals sign.
    pairs = re.sub(r"(=[^,]*),", r"\1;", text).split(";")
    parts = [part.split("=") for part in (pairs if "=" in text else _parts(text))]
    try:
        values = {label: float(value) for label, value in parts} if "=" in text else [float(one) for (one,) in parts]
    except ValueError:
        raise ValueError(f"--conductivities {text} must have the form 0.6,400 or LABEL=0.6,LABEL=400") from None
    if len(values) < len(parts):
        raise ValueError(f"--conductivities {text} names a label twice")
    return values
