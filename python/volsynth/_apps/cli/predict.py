"""`volsynth predict`."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from volsynth._core.job import Progress
from volsynth._io.files import write_text
from volsynth._measure.predict.run import predict
from ..exemplars import is_segmented, load_exemplar
from ..settings import Options, inputs, merge, numbers, report_path, size
from .progress import progress_bar
from .properties import chosen_figures


def run(flags: Options) -> None:
    options = merge(flags)
    report = report_path(options, [])
    choices: dict[str, Any] = {
        name: options[name] for name in ("members", "seed", "symmetry", "threads") if name in options
    }
    with ExitStack() as stack:
        bars: list[Callable[[Progress], None]] = []

        def progress(step: Progress) -> None:
            # The bar lets out the notes held back so far, so it starts only once the arguments are accepted.
            if not bars:
                bars.append(stack.enter_context(progress_bar("predict")))
            bars[0](step)

        found = predict(
            load_exemplar(options),
            size(options),
            segmented=is_segmented(options),
            fractions=numbers("fractions", options.get("fractions"), float),
            straighten="rotate" not in options,
            client=options.get("scheduler"),
            progress=progress,
            **choices | chosen_figures(options),
        )
    # The figures come first, so that they are not lost if the report cannot be written.
    print(json.dumps(found.to_dict()) if options.get("json") else found)
    if report:
        from volsynth._measure.predict.page import page

        write_text(
            report, page(found, [path.name for path in inputs(options).values()]), options.get("overwrite", False)
        )
