"""`volsynth atoms`."""

from volsynth._atoms.run import atoms, output_paths
from volsynth._atoms.table import CAVEAT, tables
from volsynth._io.files import as_path
from ..carbon import atoms_source
from ..settings import Options, inputs, merge, protect_inputs
from .progress import progress_bar

_FILES = ("output", "report", "lammps_input")
_SETTINGS = ("seed", "threads", "density", "carbon", "potential", "weight", "anneal", "temperature", "overwrite")


def run(flags: Options) -> None:
    options = merge(flags)
    output, report, folder = (as_path(options[name]) if name in options else None for name in _FILES)
    paths = output_paths(output, report, folder, options.get("potential", "rebo"))
    protect_inputs(list(inputs(options).values()), paths)
    source = atoms_source(options)
    with progress_bar(paths[0].name, deferred=True) as progress:
        given = {name: options[name] for name in _FILES + _SETTINGS if name in options}
        given["thickness"] = options.get("thickness")
        model = atoms(source, progress=progress, **given)
    print("\n\n".join(map(str, tables(model))), CAVEAT, sep="\n")
