"""`volsynth synthesize`."""

from .._io.files import as_path
from .._io.read import read
from .._io.write import check_output, write
from .._methods import make_method
from .._synthesize import Synthesizer, as_seed, as_shape
from .options import Options, describe_inputs, inputs, merge, protect_inputs, size
from .progress import progress_bar


def run(flags: Options) -> None:
    options = merge(flags)
    if "exemplar" not in options:
        raise ValueError("no exemplar; name a micrograph, or a --config file that does")
    output, overwrite = as_path(options["output"]), options.get("overwrite", False)
    shape = as_shape(size(options))
    method = make_method(options.get("method", "optimize"), options["settings"])
    image = read(options["exemplar"], pixel_size=options.get("pixel_size"))
    files = check_output(output, image.data, len(shape), image.channel_axis is not None, overwrite)
    protect_inputs(list(inputs(options).values()), files)
    synthesizer = Synthesizer(
        image, shape, symmetry=options.get("symmetry", "auto"), method=method, threads=options.get("threads")
    )
    seed = as_seed(options.get("seed"))
    record = (
        synthesizer.record(seed) | describe_inputs(options, output.parent) | {"pixel_size": options.get("pixel_size")}
    )
    with progress_bar(output.name) as progress:
        result = synthesizer.sample(seed, progress=progress)
    write(
        output, result, pixel_size=image.pixel_size, channel_axis=image.channel_axis, record=record, overwrite=overwrite
    )
