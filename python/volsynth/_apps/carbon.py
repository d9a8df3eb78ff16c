"""From the options to what an atomistic model is built from."""

from typing import Any

from volsynth._atoms.source import DEFAULT_SIZE, is_volume
from volsynth._synthesis.synthesize import Synthesizer
from .exemplars import load_exemplar
from .jobs import synthesis_arguments
from .settings import Options, size


def atoms_source(options: Options) -> Any:
    image = load_exemplar(options)
    if is_volume(image):
        for name in ("size", "symmetry", "orientation", "straighten"):
            if name in options:
                raise ValueError(f"--{name} shapes the volume made from a micrograph, and this is a volume already")
        return image
    return Synthesizer(image, size({"size": DEFAULT_SIZE} | options), **synthesis_arguments(options))
