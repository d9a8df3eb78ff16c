"""`volsynth demo`."""

import itertools
import time
from pathlib import Path

from volsynth._io.files import as_path, check_writable, write_files
from volsynth._io.samples import draw_fringes
from volsynth._io.write import write
from volsynth._synthesis.synthesize import Synthesizer
from volsynth.plots import overview
from ..settings import Options, describe_inputs
from .progress import progress_bar


def run(options: Options) -> None:
    numbered = (Path("volsynth-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    overwrite = options.get("overwrite", False)
    folder = (
        as_path(options["folder"]) if "folder" in options else next(p for p in numbered if overwrite or not p.exists())
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {folder}: {error.strerror}") from error
    paths = exemplar_path, volume_path, picture_path = [
        folder / name for name in ("exemplar.tif", "volume.tif", "demo.png")
    ]
    check_writable(paths, overwrite)

    exemplar = draw_fringes()
    start = time.perf_counter()
    synthesizer = Synthesizer(exemplar, 128, symmetry="layered")
    with progress_bar("demo") as progress:
        volume = synthesizer.sample(0, progress=progress)
    seconds = time.perf_counter() - start

    write(exemplar_path, exemplar, overwrite=overwrite)
    record = synthesizer.record(0) | describe_inputs({"exemplar": exemplar_path}, folder)
    write(volume_path, volume, pixel_size=exemplar.pixel_size, record=record, overwrite=overwrite)
    figure = overview(exemplar, volume, title="exemplar (drawn, not measured)")
    write_files({picture_path: lambda part: figure.savefig(part, format="png", dpi=110)}, overwrite)
    print(f"{exemplar_path}: carbon lattice fringes, drawn by volsynth and not measured")
    print(f"{volume_path}: 128 x 128 x 128 voxels, made in {seconds:.1f} s; opens in Fiji")
    print(f"{picture_path}: the exemplar, the cut-away cube and its sections")
