"""`volsynth synthesize`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from volsynth._core.checks import whole
from volsynth._core.cluster import Call, start_runner
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.image import Image
from volsynth._core.job import Progress
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._exemplar.gathering import first_image
from volsynth._grains.crystals import GrainMap
from volsynth._io.files import as_path, check_writable
from volsynth._io.mesh.options import MeshOptions, is_mesh
from volsynth._io.read import read
from volsynth._io.records import to_text
from volsynth._io.write import check_cells, check_output, split_suffix
from volsynth._synthesis.in_memory import InMemory
from volsynth._synthesis.methods.parametric.statistics import Statistics
from volsynth._synthesis.recipe import Recipe, as_seed, as_shape
from ..exemplars import load_exemplar, load_statistics
from ..flags import MESH_FLAGS
from ..jobs import (
    check_meshable,
    describe_source,
    evaluate_result,
    grain_files,
    synthesis_options,
    write_report,
    write_result,
)
from ..settings import Options, inputs, merge, mesh_arguments, protect_inputs, report_path, size
from .progress import progress_bar


def run(flags: Options) -> None:
    options = merge(flags)
    outputs, overwrite = _outputs(options), options.get("overwrite", False)
    if options.get("cells") is True and "cells" not in flags and outputs[0].suffix.lower() != ".vti":
        note(f"cells in {options['config']} applies to .vti files only")
        del options["cells"]
    check_cells(outputs[0], options.get("cells", False))
    for name in (name for name in MESH_FLAGS if name in options and name not in flags):
        if not is_mesh(outputs[0]) or (name == "periodic_equations" and outputs[0].suffix.lower() != ".inp"):
            note(f"{name} in {options['config']} does not apply to {outputs[0].name}")
            del options[name]
    MeshOptions(**mesh_arguments(options)).check(outputs[0])
    refuse_clashes({Use.REPORT: "report" in options, Use.ORIENTATION: "orientation" in options})
    statistics = load_statistics(options)
    chosen = synthesis_options(options, "parametric" if statistics else "optimize")
    exemplar = statistics or load_exemplar(options, options.get("grains"), sets_size=True)
    image = exemplar._sample() if isinstance(exemplar, Statistics) else first_image(exemplar)
    colour, known = image.channel_axis is not None, chosen.known
    shape = as_shape(size(options) if known is None or "size" in options else known.shape[: known.ndim - colour])
    blockwise, files = outputs[0].suffix.lower() == ".zarr", outputs
    if not blockwise:
        files = [file for path in outputs for file in check_output(path, image.data, shape, colour, overwrite)]
    if isinstance(image, GrainMap) and not blockwise:
        if options.get("cells") is False and outputs[0].suffix.lower() == ".vti":
            raise ValueError("grains are written to .vti as DAMASK's cells; leave out --no-cells")
        check_writable(tables := [file for path in outputs for file in grain_files(path)], overwrite)
        files = [*files, *tables]
    protect_inputs(list(inputs(options).values()), files)
    report = report_path(options, files)
    if report and min(shape) < 16:
        raise ValueError(f"--report needs a result of at least 16 along each axis, not {shape}")

    def judge(recipe: Recipe, result: Image, record: Options, history: Sequence[Progress] = ()) -> None:
        assert report
        evaluation = evaluate_result(recipe, result, record)
        write_report(report, evaluation, options | {"result": outputs[0]}, to_text(record), history)
        print(evaluation.verdict)

    source, scheduler = describe_source(options, outputs[0]), options.get("scheduler")
    if blockwise:
        from volsynth._synthesis.blocks.run import Blockwise

        stores = Blockwise(exemplar, outputs, shape, chosen, options.get("seed"), scheduler, overwrite)
        with stores.connected() as runner, progress_bar(as_path(options["output"]).name) as progress:
            stores.run(runner, source, progress)
        if report:
            judge(stores.recipe, read(outputs[0]), stores.record(0) | source)
        return
    job = InMemory(exemplar, shape, chosen)
    first, recipe = as_seed(options.get("seed")), job.recipe
    as_seed(first + len(outputs) - 1)
    if is_mesh(outputs[0]):
        check_meshable(recipe, options)
    by_seed = dict(enumerate(outputs, first))
    for seed, data, history in _results(job, by_seed, scheduler):
        result = Image(data, recipe.exemplar.pixel_size, recipe.exemplar.channel_axis)
        record = job.record(seed) | source
        write_result(by_seed[seed], result, recipe, record, options)
        if report and seed == first:
            judge(recipe, result, record, history)


def _outputs(options: Options) -> list[Path]:
    output = as_path(options["output"])
    count = whole("count", options.get("count", 1), 1, 100_000)
    stem, suffix = split_suffix(output)
    numbered = [output.with_name(f"{stem}-{n:0{len(str(count))}}{suffix}") for n in range(1, count + 1)]
    return numbered if count > 1 else [output]


def _results(
    job: InMemory, outputs: dict[int, Path], scheduler: str | None
) -> Iterator[tuple[int, Array, list[Progress]]]:
    if scheduler is None:
        for seed, output in outputs.items():
            history: list[Progress] = []
            with progress_bar(output.name, history) as progress:
                result = job.sample(seed, progress)
            yield seed, result, history
        return
    with start_runner(job, scheduler) as runner, progress_bar(f"{len(outputs)} results") as progress:
        for done, (seed, result) in enumerate(runner({s: Call(InMemory.sample, (s,)) for s in outputs}), 1):
            yield seed, result, []
            progress(Progress(done / len(outputs), "on the cluster", {}))
