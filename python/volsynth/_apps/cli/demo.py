"""`volsynth demo`."""

import itertools
import time
from pathlib import Path

from volsynth._io.files import as_path, check_writable, write_files, write_text
from volsynth._io.samples import draw_fringes, draw_rock
from volsynth._io.write import write
from volsynth._measure.predict.page import page
from volsynth._measure.predict.run import predict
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
    raw_path, report_path = folder / "rock.tif", folder / "prediction.html"
    check_writable([raw_path, report_path, *paths], overwrite)

    raw = draw_rock()
    with progress_bar("demo") as progress:
        found = predict(raw, 96, segment=2, phases=0, figures="diffusivity", members=2, seed=0, progress=progress)
    write(raw_path, raw, overwrite=overwrite)
    write_text(report_path, page(found, [raw_path.name]), overwrite)
    print(f"{raw_path}: a raw micrograph of a sandstone, drawn by volsynth and not measured\n\n{found}\n")
    print(f"{report_path}: these figures, under the outlines of the pores that were found")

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
