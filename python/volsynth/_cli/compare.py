"""`volsynth compare`: several methods on one exemplar, after the benchmark of Urs (2013), chapter 6."""

import time
from html import escape

import numpy as np

from .. import plots
from .._evaluation.table import Table, figure_label, length_power, length_unit, number, shown_figures
from .._io.files import write_text
from .._methods import METHODS, as_method
from .._recipe import as_seed
from .._report import page as report
from .._report.evaluate import Evaluation, evaluate
from .._synthesize import Synthesizer
from .evaluate import report_path
from .exemplars import is_segmented, load_exemplar
from .options import Options, inputs, merge, size
from .progress import progress_bar


def run(flags: Options) -> None:
    options: Options = {"size": 64} | merge(flags)
    path = report_path(options, [])
    names = dict.fromkeys(name.strip() for name in options.get("methods", ",".join(METHODS)).split(","))
    methods = [as_method(name) for name in names]
    exemplar, seed = load_exemplar(options), as_seed(options.get("seed"))
    shared = {"symmetry": options.get("symmetry", "auto"), "segmented": is_segmented(options)}
    runs: dict[str, tuple[float, Evaluation]] = {}
    refusals = {}
    for method in methods:
        start = time.perf_counter()
        try:
            synthesizer = Synthesizer(
                exemplar,
                size(options),
                method=method,
                straighten="rotate" not in options,
                threads=options.get("threads"),
                **shared,
            )
        except ValueError as error:
            refusals[method.name] = str(error)
            continue
        with progress_bar(method.name) as progress:
            result = synthesizer.sample(seed, progress=progress)
        runs[method.name] = (
            time.perf_counter() - start,
            evaluate(exemplar, result, record=synthesizer.record(seed), **shared),
        )
    if not runs:
        raise ValueError(next(iter(refusals.values())))

    table = _table(runs)
    left_out = [f"{name} was left out: {reason}" for name, reason in refusals.items()]
    source = ", ".join(file.name for file in inputs(options).values())
    parts = [
        (f"{source}, seed {seed}", report.table_tag(table) + "".join(f"<p>{escape(line)}</p>" for line in left_out))
    ]
    for name, (seconds, evaluation) in runs.items():
        picture = plots.overview(next(iter(evaluation._exemplars.values())), evaluation._shown)
        parts.append((f"{name}, {seconds:.1f} s", report.verdict_tag(evaluation) + report.figure_tag(picture, name)))
    parts.append(("The third dimension", f"<p>{escape(evaluation._assumption())}</p>"))
    if path:
        write_text(path, report.document("volsynth: methods compared", parts), options.get("overwrite", False))
    print(table, *left_out, sep="\n")


def _table(runs: dict[str, tuple[float, Evaluation]]) -> Table:
    """A column for each method. Each figure is the mean over the views, and "!" marks one that is off."""
    evaluations = [evaluation for _, evaluation in runs.values()]
    readings = [list(evaluation._readings.values()) for evaluation in evaluations]
    unit, scale = length_unit(evaluations[0]._pixel_size)
    rows = [
        ["seconds", "", "", *(f"{seconds:.2f}" for seconds, _ in runs.values())],
        ["figures off", "", "", *(str(len(evaluation.findings)) for evaluation in evaluations)],
        ["exemplar used", "", "", *(f"{evaluation._exemplar_used():.0%}" for evaluation in evaluations)],
    ]
    names = shown_figures(evaluations[0]._readings, evaluations[0]._segmented)
    for name in (name for name in names if all(name in view for views in readings for view in views)):
        own = np.mean([(view[name].exemplar, view[name].variation) for view in readings[0]], axis=0)
        values = [*own, *(np.mean([view[name].result for view in views]) for views in readings)]
        off = [False, False, *(any(one.measure == name for one in evaluation.findings) for evaluation in evaluations)]
        cells = (
            number(value * scale ** length_power(name)) + " !" * bad for value, bad in zip(values, off, strict=True)
        )
        rows.append([figure_label(name, unit), *cells])
    return Table(["", "exemplar", "its variation", *runs], rows)
