"""`volsynth synthesize`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volsynth._core.checks import whole
from volsynth._core.cluster import Call, start_runner
from volsynth._core.image import Image
from volsynth._core.job import Progress
from volsynth._core.messages import note
from volsynth._core.types import Array
from volsynth._grains.crystals import GrainMap
from volsynth._io.files import as_path, check_writable, write_text
from volsynth._io.read import read
from volsynth._io.records import to_text
from volsynth._io.write import check_cells, check_output, split_suffix, write
from volsynth._measure.grain_table import GrainTable
from volsynth._synthesis.blocks.run import DEFAULT_MEMORY, Blockwise
from volsynth._synthesis.methods import make_method
from volsynth._synthesis.methods.parametric.statistics import Statistics
from volsynth._synthesis.recipe import Recipe, as_seed, as_shape
from volsynth._synthesis.synthesize import Synthesizer
from ..exemplars import first_image, is_segmented, load_exemplar, load_known, load_orientation, load_statistics
from ..settings import PREPARATION, Options, describe_inputs, inputs, merge, numbers, protect_inputs, report_path, size
from .progress import progress_bar

if TYPE_CHECKING:
    from volsynth._measure.evaluation.evaluate import Evaluation


def run(flags: Options) -> None:
    options = merge(flags)
    outputs, overwrite = _outputs(options), options.get("overwrite", False)
    if options.get("cells") is True and "cells" not in flags and outputs[0].suffix.lower() != ".vti":
        note(f"cells in {options['config']} applies to .vti files only")
        del options["cells"]
    check_cells(outputs[0], options.get("cells", False))
    statistics, known = load_statistics(options), load_known(options)
    method = make_method(options.get("method", "parametric" if statistics else "optimize"), options["settings"])
    exemplar = statistics or load_exemplar(options, options.get("grains"))
    image = exemplar._sample() if isinstance(exemplar, Statistics) else first_image(exemplar)
    colour = image.channel_axis is not None
    shape = as_shape(size(options) if known is None or "size" in options else known.shape[: known.ndim - colour])
    blockwise, files = outputs[0].suffix.lower() == ".zarr", outputs
    if blockwise and known is not None:
        raise ValueError("blockwise synthesis does not take known voxels; write another format than .zarr")
    if not blockwise:
        files = [file for path in outputs for file in check_output(path, image.data, len(shape), colour, overwrite)]
    if isinstance(image, GrainMap) and not blockwise:
        if options.get("cells") is False and outputs[0].suffix.lower() == ".vti":
            raise ValueError("grains are written to .vti as DAMASK's cells; leave out --no-cells")
        check_writable(tables := [file for path in outputs for file in grain_files(path)], overwrite)
        files = [*files, *tables]
    protect_inputs(list(inputs(options).values()), files)
    report = report_path(options, files)
    if report and "orientation" in options:
        raise ValueError(
            "--report compares flat sections with the exemplar, which curved layers do not match; leave it out"
        )
    if report and min(shape) < 16:
        raise ValueError(f"--report needs a result of at least 16 along each axis, not {shape}")

    arguments = job_arguments(options, exemplar, shape, method)
    source = describe_source(options, outputs[0])
    if blockwise:
        _to_stores(options, arguments, outputs, source, report)
    else:
        _to_files(options, arguments | {"known": known}, outputs, source, report)


def job_arguments(options: Options, exemplar: Any, shape: Any, method: Any) -> dict[str, Any]:
    """What `Synthesizer` and `Blockwise` both take."""
    return {
        "exemplar": exemplar,
        "shape": shape,
        "symmetry": options.get("symmetry", "auto"),
        "method": method,
        "graded": options.get("graded", False),
        "grains": options.get("grains"),
        "segmented": is_segmented(options),
        "fractions": numbers("fractions", options.get("fractions"), float),
        "orientation": load_orientation(options),
        "periodic": options.get("periodic", True),
        "straighten": "rotate" not in options,
        "channel_axis": None,
        "threads": options.get("threads", 1 if "scheduler" in options else None),
    }


def describe_source(options: Options, output: Path) -> Options:
    """The part of a result's record that says how its exemplar was found and prepared."""
    return describe_inputs(options, output.parent) | {name: options.get(name) for name in PREPARATION}


def _outputs(options: Options) -> list[Path]:
    output = as_path(options["output"])
    count = whole("count", options.get("count", 1), 1, 100_000)
    stem, suffix = split_suffix(output)
    return (
        [output]
        if count == 1
        else [output.with_name(f"{stem}-{n:0{len(str(count))}}{suffix}") for n in range(1, count + 1)]
    )


def grain_files(output: Path) -> list[Path]:
    """What is written beside a polycrystal: its table, and for DAMASK's geometry the materials."""
    materials = [output.with_suffix(".material.yaml")] if output.suffix.lower() == ".vti" else []
    return [output.with_name(f"{output.name}.csv"), *materials]


def _to_stores(
    options: Options, arguments: dict[str, Any], outputs: list[Path], source: Options, report: Path | None
) -> None:
    job = Blockwise(
        paths=outputs,
        seed=options.get("seed"),
        memory=options.get("memory", DEFAULT_MEMORY),
        client=options.get("scheduler"),
        overwrite=options.get("overwrite", False),
        **arguments,
    )
    with job.connected() as runner, progress_bar(as_path(options["output"]).name) as progress:
        job.run(runner, source, progress)
    if report:
        _report(report, options, job.recipe, read(outputs[0]), outputs[0], job.record(0) | source)


def _to_files(
    options: Options, arguments: dict[str, Any], outputs: list[Path], source: Options, report: Path | None
) -> None:
    synthesizer = Synthesizer(memory=options.get("memory"), **arguments)
    first, recipe = as_seed(options.get("seed")), synthesizer._recipe
    as_seed(first + len(outputs) - 1)
    by_seed = dict(enumerate(outputs, first))
    for seed, data, history in _results(synthesizer, by_seed, options.get("scheduler")):
        result, record = Image(data, synthesizer.pixel_size, recipe.exemplar.channel_axis), recipe.record(seed) | source
        write_result(by_seed[seed], result, recipe, record, options)
        if report and seed == first:
            _report(report, options, recipe, result, by_seed[seed], record, history)


def write_result(output: Path, result: Image, recipe: Recipe, record: Options, options: Options) -> None:
    write(
        output,
        result,
        record=record,
        overwrite=options.get("overwrite", False),
        cells=options.get("cells", False),
    )
    if record.get("grains"):
        table = GrainTable(
            result, recipe.exemplar.shown, symmetry=recipe.problem.symmetry or "auto", seed=record["seed"]
        )
        for path in grain_files(output):
            table.save(path, overwrite=options.get("overwrite", False))
        note(f"{len(table)} grains, listed in {' and '.join(path.name for path in grain_files(output))}")


def _results(
    synthesizer: Synthesizer, outputs: dict[int, Path], scheduler: str | None
) -> Iterator[tuple[int, Array, list[Progress]]]:
    if scheduler is None:
        for seed, output in outputs.items():
            history: list[Progress] = []
            with progress_bar(output.name, history) as progress:
                result = synthesizer.sample(seed, progress=progress)
            yield seed, result, history
        return
    with start_runner(synthesizer, scheduler) as runner, progress_bar(f"{len(outputs)} results") as progress:
        for done, (seed, result) in enumerate(runner({s: Call(Synthesizer.sample, (s,)) for s in outputs}), 1):
            yield seed, result, []
            progress(Progress(done / len(outputs), "on the cluster", {}))


def evaluate_result(recipe: Recipe, result: Image, record: Options) -> "Evaluation":
    """Judge a result against the exemplar as it was prepared, and as the kind of material that it was taken for."""
    from volsynth._measure.evaluation.evaluate import evaluate

    assert recipe.exemplar.shown
    return evaluate(
        recipe.exemplar.shown,
        result,
        symmetry=recipe.problem.symmetry or "auto",
        segmented=record.get("segmented"),
        grains=record.get("grains", False),
        record=record,
    )


def _report(
    path: Path,
    options: Options,
    recipe: Recipe,
    result: Image,
    output: Path,
    record: Options,
    history: Sequence[Progress] = (),
) -> None:
    from volsynth._measure.evaluation.page import page

    evaluation = evaluate_result(recipe, result, record)
    names = {name: file.name for name, file in (inputs(options) | {"result": output}).items()}
    write_text(path, page(evaluation, names, to_text(record), history), options.get("overwrite", False))
    print(evaluation.verdict)
