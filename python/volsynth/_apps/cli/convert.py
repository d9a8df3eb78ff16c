"""`volsynth convert`: a file, a store or a folder of slices to another format."""

from volsynth._core.units import as_pixel_size
from volsynth._io import records
from volsynth._io.files import as_path
from volsynth._io.read import read_stored, to_image
from volsynth._io.write import check_cells, check_output, write
from ..settings import Options, moved_record, protect_inputs


def run(options: Options) -> None:
    source, output, overwrite = as_path(options["file"]), as_path(options["output"]), options.get("overwrite", False)
    cells, size = options.get("cells", False), as_pixel_size(options.get("pixel_size"))
    check_cells(output, cells)
    stored = read_stored(source, options.get("image"), options.get("channel"))
    files = check_output(output, stored.data, len(stored.size), stored.colour, overwrite)
    protect_inputs([source], files)
    record = stored.record and moved_record(records.from_bytes(stored.record.encode(), str(source)), source, output)
    write(
        output,
        to_image(stored, source, size, options.get("pores")),
        record=record or None,
        overwrite=overwrite,
        cells=cells,
    )
