"""`volsynth atoms`."""

from typing import Any

from volsynth._atoms.run import atoms, output_paths
from volsynth._atoms.source import DEFAULT_SIZE, is_volume
from volsynth._atoms.table import CAVEAT, summary_table
from volsynth._io.files import as_path
from volsynth._synthesis.synthesize import Synthesizer
from ..exemplars import load_exemplar
from ..jobs import synthesis_arguments
from ..settings import Options, inputs, merge, protect_inputs, size
from .progress import progress_bar

_FILES = ("output", "report", "lammps_input")
_SETTINGS = ("seed", "threads", "density", "carbon", "potential", "weight", "anneal", "temperature", "overwrite")


def run(flags: Options) -> None:
    options = merge(flags)
    output, report, folder = (as_path(options[name]) if name in options else None for name in _FILES)
    paths = output_paths(output, report, folder, options.get("potential", "rebo"))
    protect_inputs(list(inputs(options).values()), paths)
    source = _source(options)
    with progress_bar(paths[0].name, deferred=True) as progress:
        given = {name: options[name] for name in _FILES + _SETTINGS if name in options}
        model = atoms(source, progress=progress, **given)
    print(summary_table(model), CAVEAT, sep="\n")


def _source(options: Options) -> Any:
    image = load_exemplar(options)
    if is_volume(image):
        for name in ("size", "symmetry", "orientation", "straighten"):
            if name in options:
                raise ValueError(f"--{name} shapes the volume made from a micrograph, and this is a volume already")
        return image
    return Synthesizer(image, size({"size": DEFAULT_SIZE} | options), **synthesis_arguments(options))
