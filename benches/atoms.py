"""The tables of docs/atoms.md. It needs the extra `atoms`, and takes about two minutes.

With --all it adds soot, the hold under AIREBO and a million atoms, and takes about 20 minutes.
"""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from common import (
    announce,
    exemplar,
    in_new_process,
    labelled,
    make_parser,
    peak_megabytes,
    print_heading,
    print_row,
    timed,
)
from scipy.spatial import KDTree

import volsynth as vs
from volsynth._atoms import dynamics, guides, script
from volsynth._atoms.summary import Summary
from volsynth._atoms.volume import Volume, measure_volume
from volsynth._core.job import Job
from volsynth._core.machine import start_workers

SEED = 11
JOB = Job(start_workers(), SEED)
COLUMNS = ("Atoms", "g/cm³", "Threefold", "Hexagons", "On dark", "Closest pair, Å", "d002, Å", "eV an atom")


def on_processor(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def cells(model: Atoms, volume: Volume, energy: float | None) -> list[str]:
    sides = model.cell.lengths()
    positions = model.positions % sides
    figures = Summary.of(positions, sides, JOB.workers).figures()
    shares = (figures["threefold"], figures["hexagons"], volume.share_on_fringes(positions[:, ::-1], "dark"))
    closest = KDTree(positions, boxsize=sides).query(positions, 2)[0][:, 1].min()
    lengths = (f"{closest:.2f}", f"{figures.get('d002', np.nan):.3f}")
    return [
        f"{len(model):,}",
        f"{figures['density']:.2f}",
        *(f"{share:.1%}" for share in shares),
        *lengths,
        f"{energy:.2f}" if energy else "",
    ]


@contextlib.contextmanager
def loaded(model: Atoms, volume: Volume, potential: str, weight: float) -> Iterator[Any]:
    """LAMMPS with the atoms, the potential and the image, but no schedule."""
    image, anneal = guides.make_guides(volume.grey, volume.period, "dark")[1], script.Anneal(potential, weight, 1, 1)
    with tempfile.TemporaryDirectory() as name, contextlib.closing(dynamics.open_lammps()) as lammps:
        for path, writer in dynamics.input_writers(Path(name), model, image, anneal, JOB).items():
            writer(path)
        lines = "\n".join(script.input_lines(anneal, volume.sides, image.shape, SEED, Path(name)))
        lammps.commands_string(lines.partition("fix move")[0])
        yield lammps


def state(lammps: Any, volume: Volume) -> list[str]:
    low, high = np.array(lammps.extract_box()[:2])
    positions = np.reshape(lammps.gather_atoms("x", 1, 3), (-1, 3)) - low
    model = Atoms(np.full(len(positions), 6), positions, cell=high - low, pbc=True)
    return cells(model, volume, lammps.last_thermo()["PotEng"] / len(model))


def from_random(count: int, volume: Volume, seconds: float) -> list[str]:
    """Atoms on random dark voxels, cooled from 5,000 K under REBO and the image for as long as the time lasts."""
    rng, dark = np.random.default_rng(SEED), np.argwhere(volume.grey < np.quantile(volume.grey, 0.3))
    positions = (rng.choice(dark, count, replace=False) + rng.random((count, 3))) * volume.voxel
    with loaded(
        Atoms(np.full(count, 6), positions[:, ::-1], cell=volume.sides[::-1], pbc=True), volume, "rebo", 1
    ) as lammps:
        lammps.command("fix move all nve/limit 0.1")
        start = time.process_time()
        while (done := (time.process_time() - start) / seconds) < 1:
            kelvin = np.interp(done, (0, 0.8, 0.9), (5000, 3000, 1))
            lammps.commands_list(
                [f"fix bath all langevin {kelvin} {kelvin} 0.02 {rng.integers(1, 1 << 29)}", "run 20 post no"]
            )
        return state(lammps, volume)


def held(model: Atoms, volume: Volume, free_box: bool = False) -> list[str]:
    """After 2 ps at 300 K under AIREBO, without the image."""
    with loaded(model, volume, "airebo", 0) as lammps:
        mover = "nph aniso 0 0 0.5" if free_box else "nve"
        lammps.commands_list([f"velocity all create 300 {SEED}", f"fix move all {mover}"])
        lammps.commands_list([f"fix bath all langevin 300 300 0.1 {SEED} zero yes", "run 2000"])
        return state(lammps, volume)


def report(name: str, grey: np.ndarray, **options: Any) -> tuple[float, Atoms, Volume]:
    seconds, model = on_processor(lambda: vs.atoms(grey, seed=SEED, **options))
    volume = measure_volume(grey, None)
    print_row([name, f"{seconds:.0f}", *cells(model, volume, model.info.get("energy_per_atom"))])
    return seconds, model, volume


def growth(grey: np.ndarray, tiles: tuple[int, int, int]) -> list[str]:
    start = time.process_time()
    seconds, model = timed(lambda: vs.atoms(np.tile(grey, tiles), seed=SEED, anneal=0))
    used = time.process_time() - start
    costs = (f"{seconds:.0f}", f"{used:.0f}", f"{used / len(model) * 1e6:.0f}", f"{peak_megabytes():.0f}")
    return [f"{len(model):,}", *costs, *(f"{model.info[name]:.1%}" for name in ("threefold", "hexagons", "on_fringes"))]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--all", action="store_true")
    options = parser.parse_args()
    announce(options.shared, "carbon.png", *["soot.png"] * options.all)

    def title(text: str, file: str = "carbon.png") -> str:
        return labelled(text, options.shared, file)

    carbon = vs.synthesize(exemplar(options.shared, "carbon.png"), 96, seed=SEED)
    scattered = title("from random positions, for as long")
    print_heading("Model", "Processor s", *COLUMNS)
    seconds, model, volume = report(title("carbon.png, 96³, geometric"), carbon, anneal=0)
    print_row([scattered, f"{seconds:.0f}", *from_random(len(model), volume, seconds)])
    seconds, model, volume = report(title("carbon.png, 96³"), carbon)
    if options.all:
        print_row([scattered, f"{seconds:.0f}", *from_random(len(model), volume, seconds)])
        print_row([title("carbon.png, 96³, then held"), "", *held(model, volume)])
        print_row([title("the same, with a free box"), "", *held(model, volume, free_box=True)])
        for size in (64, 96):
            soot = vs.synthesize(exemplar(options.shared, "soot.png"), size, seed=SEED)
            report(title(f"soot.png, {size}³", "soot.png"), soot)
    report("drawn flat layers, 64³", np.cos(np.arange(64) * np.pi / 4)[:, None, None] * np.ones((64, 64, 64)))
    print()
    print_heading(
        "Atoms", "Seconds", "Processor s", "Processor µs an atom", "Peak MB", "Threefold", "Hexagons", "On dark"
    )
    for tiles in [(2, 3, 3), *[(3, 4, 4), (5, 6, 6)] * options.all]:
        count, *figures = in_new_process(growth, carbon, tiles)
        print_row([title(count), *figures])


if __name__ == "__main__":
    main()
