"""`volsynth atoms`."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from volsynth._atoms.run import atoms, output_paths
from volsynth._atoms.source import DEFAULT_SIZE, is_volume
from volsynth._atoms.table import CAVEAT, summary_rows
from volsynth._core.job import Progress
from volsynth._io.files import as_path
from volsynth._synthesis.synthesize import Synthesizer
from ..exemplars import is_segmented, load_exemplar, load_orientation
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
    with ExitStack() as stack:
        bars: list[Callable[[Progress], None]] = []

        def progress(step: Progress) -> None:
            # The bar starts with the work, so that a refusal before it is one line.
            if not bars:
                bars.append(stack.enter_context(progress_bar(paths[0].name)))
            bars[0](step)

        model = atoms(
            source, progress=progress, **{name: options[name] for name in _FILES + _SETTINGS if name in options}
        )
    for name, value in summary_rows(model):
        print(f"{name:<18}{value}")
    print(CAVEAT)


def _source(options: Options) -> Any:
    image = load_exemplar(options)
    if is_volume(image):
        for name in ("size", "symmetry", "orientation"):
            if name in options:
                raise ValueError(f"--{name} shapes the volume made from a micrograph, and this is a volume already")
        return image
    return Synthesizer(
        image,
        size({"size": DEFAULT_SIZE} | options),
        symmetry=options.get("symmetry", "auto"),
        segmented=is_segmented(options),
        orientation=load_orientation(options),
        straighten="rotate" not in options,
        threads=options.get("threads"),
    )
