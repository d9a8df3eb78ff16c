"""`volsynth convert`: a volume to another format, a slab at a time."""

from .._io import records
from .._io.files import as_path
from .._io.read import read_stored, to_image
from .._io.write import check_output, write
from .options import Options, moved_record, protect_inputs


def run(options: Options) -> None:
    source, output, overwrite = as_path(options["file"]), as_path(options["output"]), options.get("overwrite", False)
    stored = read_stored(source)
    files = check_output(output, stored.data, len(stored.size), stored.colour, overwrite)
    protect_inputs([source], files)
    record = stored.record and moved_record(records.from_bytes(stored.record.encode(), str(source)), source, output)
    write(output, to_image(stored, source), record=record or None, overwrite=overwrite)
