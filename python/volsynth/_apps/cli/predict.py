"""`volsynth predict`."""

from volsynth._io.files import write_text
from volsynth._measure.predict.run import predict
from volsynth._present.as_json import as_json
from ..jobs import prediction_arguments
from ..settings import Options, inputs, merge, report_path
from .progress import progress_bar
from .properties import chosen_figures


def run(flags: Options) -> None:
    options = merge(flags)
    report = report_path(options, [])
    exemplar, choices = prediction_arguments(options)
    choices |= chosen_figures(options)
    with progress_bar("predict", deferred=True) as progress:
        found = predict(exemplar, client=options.get("scheduler"), progress=progress, **choices)
    # The figures come first, so that they are not lost if the report cannot be written.
    print(as_json(found.to_dict()) if options.get("json") else found)
    if report:
        from volsynth._measure.predict.page import page

        names = [path.name for path in inputs(options).values()]
        write_text(report, page(found, names), options.get("overwrite", False))
