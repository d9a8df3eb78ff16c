"""Running the anneal in LAMMPS, or writing it for a cluster."""

import contextlib
import ctypes
import importlib.util
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from volsynth._core.job import Job
from volsynth._core.messages import argument, note
from volsynth._core.types import Array, Floats
from . import files, script
from .pull import ImagePull

if TYPE_CHECKING:
    from ase import Atoms

# LAMMPS hands control back after about this much work, for progress and Ctrl-C.
_ATOM_STEPS_AT_ONCE = 100_000
_ATOM_STEPS_PER_SECOND = 350_000
_MINUTES_WORTH_A_NOTE = 10


def open_lammps() -> Any:
    """Start LAMMPS in this process with its output off. If it does not start, log a note and return None."""
    try:
        import lammps

        _load_mpi()
        return lammps.lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    except (ImportError, OSError) as error:
        note(f'the model is geometric, not annealed: LAMMPS did not start ({error}); pip install "volsynth[atoms]"')
        return None


def _load_mpi() -> None:
    """Load the library from MPICH's wheel, which LAMMPS's wheel needs and the system's loader would not find."""
    with contextlib.suppress(metadata.PackageNotFoundError):
        for file in metadata.files("mpich") or ():
            if re.fullmatch(r"libmpi(\.so\.\d+|\.\d+\.dylib)", file.name):
                ctypes.CDLL(str(file.locate()))


def parameter_file(potential: str) -> Path | None:
    """Where the installed LAMMPS keeps a potential's parameters."""
    spec = importlib.util.find_spec("lammps") if sys.modules.get("lammps", True) else None
    roots = [*([Path(spec.origin).parent] if spec and spec.origin else []), Path(sys.prefix)]
    folders = [root / "share" / "lammps" / "potentials" for root in roots]
    folders += [Path(folder) for folder in os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep) if folder]
    return next((path for folder in folders if (path := folder / script.POTENTIALS[potential][1]).is_file()), None)


def input_paths(folder: Path, potential: str) -> list[Path]:
    """The files that `input_writers` may write."""
    return [folder / name for name in (script.INPUT, script.START, script.IMAGE, script.POTENTIALS[potential][1])]


def input_writers(
    folder: Path, model: "Atoms", image: Floats, anneal: script.Anneal, job: Job
) -> dict[Path, Callable[[Path], object]]:
    """A writer for each file that a cluster needs to run the anneal, in the form that `write_files` takes."""
    text = "\n".join([*_lines(model, image.shape, anneal, job, Path()), ""])
    commands, start, grid, parameters = input_paths(folder, anneal.potential)
    writers: dict[Path, Callable[[Path], object]] = {
        commands: lambda path: path.write_text(text, encoding="ascii"),
        start: lambda path: files.write_model(model, path, "lammps-data"),
    }
    if anneal.weight:
        writers[grid] = lambda path: script.write_image(image, path)
    if source := parameter_file(anneal.potential):
        writers[parameters] = lambda path: shutil.copyfile(source, path)
    else:
        note(f"copy {parameters.name} from LAMMPS's potentials folder into {folder}, or set LAMMPS_POTENTIALS there")
    return writers


def _lines(model: "Atoms", shape: tuple[int, ...] | None, anneal: script.Anneal, job: Job, folder: Path) -> list[str]:
    seed = 1 + job.key("anneal") % 900_000_000
    return script.input_lines(anneal, model.cell.lengths()[::-1], shape, seed, folder)


def run_anneal(lammps: Any, model: "Atoms", image: Floats, anneal: script.Anneal, job: Job) -> tuple[Array, float]:
    """The positions after the anneal, and the energy per atom in eV, without that of the image potential."""
    minutes = len(model) * anneal.steps / _ATOM_STEPS_PER_SECOND / 60 * (9 if anneal.potential == "airebo" else 1)
    if minutes > _MINUTES_WORTH_A_NOTE:
        ways_out = f"{argument('anneal', 0)} and {argument('lammps_input')}"
        note(f"the anneal will take roughly {minutes:.0f} minutes; see {ways_out}")
    with tempfile.TemporaryDirectory(prefix="volsynth-") as name:
        for path, writer in input_writers(Path(name), model, image, anneal, job).items():
            if path.name != script.IMAGE:
                writer(path)
        done, pull = 0, ImagePull(script.image_potential(image, anneal.weight), model.cell.lengths()[::-1])
        for line in _lines(model, None, anneal, job, Path(name)):
            if not line.startswith("run "):
                _command(lammps, line)
                if line == script.EXTERNAL_FORCE:
                    lammps.set_fix_external_callback("image", pull.apply)
                continue
            start, stop = done, done + int(line.split()[1])
            while done < stop:
                steps = min(stop - done, max(_ATOM_STEPS_AT_ONCE // len(model), 1))
                with pull.guarded():
                    setup = "no" if done > start else "yes"
                    _command(lammps, f"run {steps} start {start} stop {stop} pre {setup} post no")
                done += steps
                job.report(done / anneal.steps, "annealing")
    positions = np.array(lammps.gather_atoms("x", 1, 3)).reshape(-1, 3)
    return positions, float(lammps.last_thermo()["PotEng"]) / len(model)


def _command(lammps: Any, line: str) -> None:
    try:
        lammps.command(line)
    except Exception as error:  # LAMMPS raises a plain Exception.
        raise ValueError(f"LAMMPS stopped: {str(error).strip()}; {argument('anneal', 0)} skips it") from error
