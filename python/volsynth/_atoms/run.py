"""`atoms`: from a micrograph or a volume to a model, its report and a cluster's input."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from volsynth import _kernels
from volsynth._core import checks, machine
from volsynth._core.extras import extra
from volsynth._core.job import Job, Progress
from volsynth._core.messages import note
from volsynth._io.files import as_page_path, as_path, check_writable, write_files
from volsynth._synthesis.recipe import as_seed
from . import dynamics, files, geometry, guides, imaging, script
from .source import Source
from .summary import Summary

if TYPE_CHECKING:
    from ase import Atoms

_BYTES_PER_ATOM = 1700
_POTENTIAL, _KELVIN = "rebo", 1000.0


def atoms(
    source: Any,
    *,
    pixel_size: float | str | None = None,
    seed: int | None = None,
    size: int | tuple[int, int, int] | None = None,
    thickness: float | str | None = None,
    density: float | None = None,
    carbon: str = "dark",
    potential: str = _POTENTIAL,
    weight: float = 2.5,
    anneal: float = 0.5,
    temperature: float = _KELVIN,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    lammps_input: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> "Atoms":
    """Build a periodic model of carbon whose sheets follow the lattice fringes of a volume or a micrograph.

    The model is plausible, not measured, and has no hydrogen. It needs the extra `atoms`. Without LAMMPS the
    geometric model is returned, with a note.

    Parameters
    ----------
    source
        A periodic volume, (z, y, x), or a micrograph from which one is synthesized first. For curved layers, or any
        other choice in that synthesis, give a `Synthesizer`.
    pixel_size
        In metres, or as in "0.4 A". By default that of `source`; with none, the layers are taken as 3.45 Å apart.
    seed
        The same seed gives the same model, on any number of threads. With None a seed is drawn and logged.
    size
        The shape of the volume made from a micrograph; 96 by default.
    thickness
        That of the foil which the micrograph is a projection through, in metres or as in "4 nm". The volume is made
        as `synthesize` makes it with a thickness, and the model's image is simulated through as much.
    density
        In g/cm³. By default about what sheets of graphene have at the fringes' spacing.
    carbon
        Whether the "dark" or the "bright" fringes are carbon.
    potential
        The interatomic potential of the anneal: "rebo", "airebo", "tersoff" or "lcbop".
    weight
        How hard the image holds the atoms, from 0 to 5: an atom's energy is this many eV lower on a dark voxel, and
        higher on a bright one. Less gives more relaxed sheets that follow the image less closely.
    anneal, temperature
        The anneal's duration in picoseconds and starting temperature in kelvin. With `anneal=0` LAMMPS is not run.
    output
        Also write the model here, as extended XYZ (.xyz) or LAMMPS data (.data).
    report
        Also write a self-contained HTML page here.
    lammps_input
        A folder in which the anneal is written as a LAMMPS input. It is not run, so the model is not annealed.
    overwrite
        Whether those files may replace others.
    threads
        By default, one per core. The repair of bonds uses up to four, and the anneal one.
    progress
        Called with a `Progress` from time to time. An exception raised in it stops the job.

    Returns
    -------
    ase.Atoms
        In ångström, filling the volume's box. Its `info` holds the settings and the summary: `density`; the shares
        `twofold`, `threefold`, `fourfold` and `on_fringes` of the atoms, and `pentagons`, `hexagons` and `heptagons`
        of the rings; `d002`, `La` and `Lc`; `normal_spread`, the median angle in degrees between the rings' normals
        and z; and, after an anneal, `energy_per_atom` in eV. With a thickness it also holds the fringes' `d002`, `L1`,
        `La`, `Lc`, `N` and `beta`, as `image_d002` for the simulated image and `micrograph_d002` for the real one.

    Raises
    ------
    ValueError
        For bad input, such as an image with no fringes or a spacing that is not carbon's.

    Examples
    --------
    >>> import numpy as np, volsynth as vs
    >>> layers = np.cos(np.arange(24) * np.pi / 3)[:, None, None] * np.ones((24, 32, 32))
    >>> model = vs.atoms(layers, pixel_size="0.57 A", anneal=0, seed=0)
    >>> round(model.info["d002"], 1), model.info["threefold"] > 0.95
    (3.4, True)
    """
    with extra("atoms", "an atomistic model"):
        from ase import Atoms

    settings = script.Anneal(
        potential=checks.choice("potential", potential, script.POTENTIALS),
        weight=checks.real("weight", weight, 0, 5),
        picoseconds=checks.real("anneal", anneal, 0, 1_000_000),
        temperature=checks.real("temperature", temperature, 1, 8000),
    )
    checks.choice("carbon", carbon, ("dark", "bright"))
    density = None if density is None else checks.real("density", density, 0.1, 4)
    output, report, folder = (None if path is None else as_path(path) for path in (output, report, lammps_input))
    if folder and not anneal:
        raise ValueError("lammps_input writes the anneal for a cluster, and anneal=0 leaves none to write")
    if not anneal and (potential, temperature) != (_POTENTIAL, _KELVIN):
        raise ValueError("potential and temperature are those of the anneal, and anneal=0 leaves it out")
    with _made(folder, keep=False):
        check_writable(output_paths(output, report, folder, potential), checks.flag("overwrite", overwrite))
    if seed is not None:
        as_seed(seed)
    workers, callback = machine.start_workers(threads), checks.callback("progress", progress)
    prepared = Source(source, pixel_size, size, thickness, threads)
    job = Job(workers, as_seed(seed), callback)

    volume = prepared.volume(job.part(0, 0.05))
    aim = geometry.choose_density(density, volume.spacing)
    count = geometry.atom_count(volume, aim)
    machine.require_memory(count * _BYTES_PER_ATOM, f"a model of {count:,} atoms", "use a smaller volume")
    lammps = dynamics.open_lammps() if anneal and not folder else None
    with contextlib.closing(lammps) if lammps else contextlib.nullcontext():
        split = 0.25 if lammps else 0.95
        sheets, image = guides.make_guides(volume.grey, volume.period, carbon, bool(volume.thickness))
        positions = geometry.place_atoms(job.part(0.05, split), sheets, image, volume, aim, settings.weight)
        model = Atoms(np.full(len(positions), 6), positions[:, ::-1], cell=volume.sides[::-1], pbc=True)
        model.info = {"volsynth": _kernels.__version__, "seed": job.seed, "carbon": carbon, "weight": settings.weight}
        model.info |= {"pixel_size": volume.voxel * 1e-10, "anneal": settings.picoseconds if lammps else 0.0}
        if lammps:
            moved, energy = dynamics.run_anneal(lammps, model, image, settings, job.part(split, 0.95))
            model.positions = moved % volume.sides[::-1]
            model.info |= {"potential": potential, "temperature": settings.temperature, "energy_per_atom": energy}

    summary = Summary.of(model.positions, volume.sides[::-1], workers)
    model.info |= summary.figures() | {"on_fringes": volume.share_on_fringes(model.positions[:, ::-1], carbon)}
    if volume.thickness:
        model.info |= {"thickness": volume.thickness * 1e-10} | imaging.fringe_figures(model.positions, volume, carbon)
    if density and abs(model.info["density"] / density - 1) > 0.01:
        note(f"the sheets hold {model.info['density']:.2f} g/cm³, not the {density:g} asked for")
    writers = dynamics.input_writers(folder, model, image, settings, job) if folder else {}
    if output:
        writers[output] = lambda path: files.write_model(model, path, files.model_format(output))
    if report:
        from .page import page

        writers[report] = lambda path: path.write_text(page(model, summary, volume), encoding="utf-8")
    with _made(folder, keep=True):
        write_files(writers, overwrite)
    job.report(1, "done")
    return model


def output_paths(output: Path | None, report: Path | None, folder: Path | None, potential: str) -> list[Path]:
    """The files that a job may write. Names of the wrong kind are refused."""
    if output:
        files.model_format(output)
    checks.choice("potential", potential, script.POTENTIALS)
    paths = [
        *filter(None, (output, report and as_page_path(report))),
        *(dynamics.input_paths(folder, potential) if folder else ()),
    ]
    if output and folder and output.resolve() in {(folder / name).resolve() for name in (script.START, script.RESULT)}:
        raise ValueError(f"{output} belongs to the LAMMPS input; choose another name for the model")
    return paths


@contextlib.contextmanager
def _made(folder: Path | None, keep: bool) -> Iterator[None]:
    """Make the folder if it is missing. A folder made here is removed again after an error, or without `keep`."""
    if folder is None or folder.is_dir():
        yield
        return
    try:
        folder.mkdir()
    except OSError as error:
        raise ValueError(f"cannot make the folder {folder}: {error.strerror}") from error
    kept = False
    try:
        yield
        kept = keep
    finally:
        if not kept:
            with contextlib.suppress(OSError):
                folder.rmdir()
