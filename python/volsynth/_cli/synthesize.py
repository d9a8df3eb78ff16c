"""`volsynth synthesize`."""

from pathlib import Path

from .._checks import whole
from .._evaluation.evaluate import evaluate
from .._io.files import as_path, write_text
from .._io.write import check_output, split_suffix, write
from .._job import Progress
from .._methods import make_method
from .._parametric.statistics import Statistics
from .._record import to_text
from .._recipe import as_seed, as_shape
from .._synthesize import Synthesizer
from .evaluate import report_path
from .exemplars import is_segmented, load_exemplar, load_known, load_orientation, load_statistics
from .options import PREPARATION, Options, describe_inputs, inputs, merge, numbers, protect_inputs, size
from .progress import progress_bar


def run(flags: Options) -> None:
    options = merge(flags)
    outputs, overwrite = _outputs(options), options.get("overwrite", False)
    statistics, known = load_statistics(options), load_known(options)
    method = make_method(options.get("method", "parametric" if statistics else "optimize"), options["settings"])
    exemplar = statistics or load_exemplar(options)
    image = next(iter(exemplar.values())) if isinstance(exemplar, dict) else exemplar
    image = image._sample() if isinstance(image, Statistics) else image
    colour = image.channel_axis is not None
    shape = as_shape(size(options) if known is None or "size" in options else known.shape[: known.ndim - colour])
    files = [file for output in outputs for file in check_output(output, image.data, len(shape), colour, overwrite)]
    protect_inputs(list(inputs(options).values()), files)
    report = report_path(options, files)
    if report and "orientation" in options:
        raise ValueError(
            "--report compares flat sections with the exemplar, which curved layers do not match; leave it out"
        )
    if report and min(shape) < 16:
        raise ValueError(f"--report needs a result of at least 16 along each axis, not {shape}")

    synthesizer = Synthesizer(
        exemplar,
        shape,
        symmetry=options.get("symmetry", "auto"),
        method=method,
        segmented=is_segmented(options),
        fractions=numbers("fractions", options.get("fractions"), float),
        known=known,
        orientation=load_orientation(options),
        periodic=options.get("periodic", True),
        straighten="rotate" not in options,
        threads=options.get("threads"),
    )
    first = as_seed(options.get("seed"))
    as_seed(first + len(outputs) - 1)
    source = describe_inputs(options, outputs[0].parent) | {name: options.get(name) for name in PREPARATION}
    for seed, output in enumerate(outputs, first):
        history: list[Progress] = []
        with progress_bar(output.name, history) as progress:
            result = synthesizer.sample(seed, progress=progress)
        record, pixel_size = synthesizer.record(seed) | source, synthesizer.pixel_size
        write(
            output, result, pixel_size=pixel_size, channel_axis=image.channel_axis, record=record, overwrite=overwrite
        )
        if report and seed == first and synthesizer.exemplar:
            from .._evaluation.report import page

            assumed = synthesizer.symmetry or "auto"
            evaluation = evaluate(synthesizer.exemplar, result, symmetry=assumed, segmented=record["segmented"])
            names = {name: path.name for name, path in (inputs(options) | {"result": output}).items()}
            write_text(report, page(evaluation, names, to_text(record), history), overwrite)
            print(evaluation.verdict)


def _outputs(options: Options) -> list[Path]:
    output = as_path(options["output"])
    count = whole("count", options.get("count", 1), 1, 100_000)
    stem, suffix = split_suffix(output)
    return (
        [output]
        if count == 1
        else [output.with_name(f"{stem}-{n:0{len(str(count))}}{suffix}") for n in range(1, count + 1)]
    )
