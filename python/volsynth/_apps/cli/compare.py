"""`volsynth compare`: several methods on one exemplar, after the benchmark of Urs (2013), chapter 6."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volsynth import plots
from volsynth._core.job import Progress
from volsynth._io.files import write_text
from volsynth._measure.evaluation.evaluate import Evaluation, evaluate
from volsynth._measure.evaluation.page import verdict_tag
from volsynth._measure.evaluation.table import figure_label, length_power, length_unit, number, shown_figures
from volsynth._present.page import document, figure_tag, paragraphs, tables_tag
from volsynth._present.table import Table, marked
from volsynth._synthesis.fields.pyramids import TooManyLevels
from volsynth._synthesis.methods import METHODS, as_method
from volsynth._synthesis.methods.presets import THESIS_PRESETS
from volsynth._synthesis.recipe import as_seed
from volsynth._synthesis.synthesize import Synthesizer
from ..exemplars import load_exemplar
from ..jobs import synthesis_arguments
from ..settings import Options, inputs, merge, report_path, size
from .progress import progress_bar

# Every method with its defaults, and next to it the thesis's own settings if those differ.
DEFAULT_NAMES = [
    name for method in METHODS for name in (method, f"{method}-thesis") if name in METHODS | THESIS_PRESETS
]


@dataclass
class Comparison:
    """The methods that ran, by name, and sentences about those that did not run as asked."""

    runs: dict[str, tuple[float, Evaluation]] = field(default_factory=dict)
    """The seconds that each took, and the evaluation of its result."""
    remarks: list[str] = field(default_factory=list)

    def table(self) -> Table:
        return _table(self.runs)

    def parts(self, title: str) -> list[tuple[str, str]]:
        """The sections of a report: the table, a picture of each result, and what was assumed."""
        parts = [(title, tables_tag(self.table()) + paragraphs(*self.remarks))]
        for name, (seconds, evaluation) in self.runs.items():
            picture = plots.overview(next(iter(evaluation._exemplars.values())), evaluation._shown)
            parts.append((f"{name}, {seconds:.1f} s", verdict_tag(evaluation) + figure_tag(picture, name)))
        return [*parts, ("The third dimension", paragraphs(evaluation._assumption()))]


def run(flags: Options) -> None:
    options: Options = {"size": 64} | merge(flags)
    path = report_path(options, [])
    names = [name.strip() for name in options["methods"].split(",")] if "methods" in options else DEFAULT_NAMES
    for name in names:
        as_method(name)
    exemplar, seed = load_exemplar(options), as_seed(options.get("seed"))
    comparison = compare(exemplar, names, seed, options)
    if path:
        source = ", ".join(file.name for file in inputs(options).values())
        page = document("volsynth: methods compared", comparison.parts(f"{source}, seed {seed}"))
        write_text(path, page, options.get("overwrite", False))
    print(comparison.table(), *comparison.remarks, sep="\n")


def compare(
    exemplar: Any,
    names: Iterable[str],
    seed: int,
    options: Options,
    watch: Callable[[str, Progress], object] = lambda name, step: None,
) -> Comparison:
    """Run and evaluate each method or preset. `watch` sees every sweep, and its time is not counted."""
    arguments = synthesis_arguments(options) | {"grains": False}
    shared: Options = {name: arguments[name] for name in ("symmetry", "segmented", "grains") if name in arguments}
    comparison, refusals = Comparison(), []
    for name in dict.fromkeys(names):
        start = time.perf_counter()
        try:
            synthesizer = _synthesizer(exemplar, size(options), name, arguments, comparison.remarks)
        except ValueError as error:
            refusals.append(error)
            comparison.remarks.append(f"{name} was left out: {error}")
            continue
        with progress_bar(name) as advance:

            def progress(step: Progress, name: str = name, advance: Callable[[Progress], None] = advance) -> None:
                nonlocal start
                advance(step)
                paused = time.perf_counter()
                watch(name, step)
                start += time.perf_counter() - paused

            result = synthesizer.sample(seed, progress=progress)
        seconds = time.perf_counter() - start
        comparison.runs[name] = seconds, evaluate(exemplar, result, record=synthesizer.record(seed), **shared)
    if not comparison.runs:
        raise refusals[0]
    return comparison


def _synthesizer(exemplar: Any, shape: Any, name: str, arguments: Options, remarks: list[str]) -> Synthesizer:
    """The thesis's pyramids need a 128 x 128 exemplar. On a smaller one they get as many levels as fit."""
    method: Any = as_method(name)
    asked = method.levels
    while True:
        try:
            synthesizer = Synthesizer(exemplar, shape, method=method, **arguments)
        except TooManyLevels:
            if name not in THESIS_PRESETS:
                raise
            method = replace(method, levels=method.levels - 1)
            continue
        if method.levels != asked:
            remarks.append(f"{name} ran with levels={method.levels}, because {asked} do not fit the exemplar")
        return synthesizer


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
            marked(number(value * scale ** length_power(name)), bad) for value, bad in zip(values, off, strict=True)
        )
        rows.append([figure_label(name, unit), *cells])
    return Table(["", "exemplar", "its variation", *runs], rows)
