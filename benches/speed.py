"""Times jobs turn about with another installed version, and prints the table of docs/performance.md.

    python benches/speed.py OTHER_PYTHON [NAME...] [--rounds N] [--growth] [--shared FOLDER]

OTHER_PYTHON runs an environment that has the version to compare with. Names pick the jobs that contain any of them.
Each round starts one process for each version, on two threads. Other load on the machine only ever adds time, so the
best round counts. Long jobs get fewer rounds. With --growth, jobs are also timed with ten times the voxels.
"""

import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import announce, exemplar_file, labelled, make_parser, print_heading, print_row, timed

COMMAND = "the command"
TO_ZARR = "vs.synthesize_zarr(image, f'{folder}/volume.zarr', shape, seed=1, threads=2)"
# No further round starts once a job has had this many seconds.
PATIENCE = 90


def synthesis(arguments: str = "", source: str = "image") -> str:
    return f"vs.synthesize({source}, shape, seed=1, threads=2, {arguments})"


@dataclass(frozen=True)
class Job:
    file: str = "carbon.png"
    work: str = synthesis()
    """The expression that is timed. It may use `image`, `shape`, a `folder` for output, and `given`."""
    shape: tuple[int, ...] = (128, 128, 128)
    given: str = "None"
    grows: bool = False
    grown: tuple[int, ...] = ()
    """The larger shape, if it must be a cube. Its time is scaled to exactly ten times the voxels."""
    is_compared: bool = True
    path: str = ""


def method(name: str) -> Job:
    return Job(work=synthesis(f"method={name}"), shape=(64, 64, 64), is_compared=False)


def on_berea(work: str, is_compared: bool = True) -> Job:
    return Job("berea.png", work, given=synthesis(), grows=True, is_compared=is_compared)


def thesis(settings: str) -> Job:
    chosen = f"method=vs.{settings}, window=9, levels=3, grey_levels=32)"
    return Job(work=synthesis(chosen, "image.data[:64, :64]"), shape=(64, 64, 64), is_compared=False)


JOBS = {
    "grey fringes (carbon)": Job(grows=True),
    "grey bodies (gravel)": Job("gravel.png", grows=True),
    "colour (tissue)": Job("tissue.png"),
    "two phases (Berea)": Job("berea.png", grows=True),
    "three phases (electrode)": Job("electrode.png", grows=True),
    "grains, drawn": Job(work=synthesis(source="given"), given="vs.draw_sample('polycrystal', 192)", grows=True),
    "carbon through 1 nm of foil": Job(work=synthesis("thickness='1 nm'"), grows=True, is_compared=False),
    "carbon, concentric": Job(work=synthesis("orientation='concentric'")),
    "carbon without AVX2": Job(path="portable"),
    "carbon, 512³": Job(shape=(512, 512, 512)),
    "carbon, 512³ to Zarr": Job(work=TO_ZARR, shape=(512, 512, 512)),
    "carbon, 1024³ to Zarr": Job(work=TO_ZARR, shape=(1024, 1024, 1024), is_compared=False),
    "the command, carbon to TIFF": Job(work=COMMAND),
    "`evaluate`, Berea": on_berea("vs.evaluate(image, given)"),
    # In any other shape than a cube, each volume would be measured along two axes instead of one.
    "`predict`, Berea's pores": Job(
        "berea.png", "vs.predict(image, shape, phases=0, seed=1, threads=2)", grows=True, grown=(280, 280, 280)
    ),
    "`predict`, Berea's two phases": Job("berea.png", "vs.predict(image, shape, seed=1, threads=2)"),
    "permeability of Berea's pores along z": on_berea(
        "vs.properties(given, phases=0, figures='permeability', axes='z', threads=2)"
    ),
    "stiffness of Berea": on_berea("vs.properties(given, figures='stiffness', moduli=[0, (1, 0.2)], threads=2)", False),
    "Berea to an Abaqus mesh": on_berea("vs.write(f'{folder}/mesh.inp', given)", False),
    "`atoms`, carbon 96³": Job(work="vs.atoms(image, size=shape, seed=1, threads=2)", shape=(96, 96, 96), grows=True),
    **{f"`{name}`, carbon 64³": method(repr(name)) for name in ("wei-levoy", "kopf", "chen-wang")},
    "`parametric`, carbon": Job(work=synthesis("method='parametric'"), is_compared=False),
    "`structure`, carbon 256²": Job(
        work=synthesis("method=vs.Structure(levels=3)"), shape=(256, 256), is_compared=False
    ),
    "`kopf`, thesis's job": thesis("Kopf(iterations=10"),
    "`likelihood`, thesis's job": thesis("Likelihood(start='noise'"),
}
# Only what both versions have may be used here. The first, small jobs load the modules. They are of another picture,
# or the timed job would find its bodies fitted already.
PROGRAM = """
import logging, resource, sys, time, warnings, volsynth as vs
logging.disable()
warnings.simplefilter("ignore")
image, folder, shape = vs.read(sys.argv[1]), sys.argv[2], eval(sys.argv[3])
small = vs.draw_sample("fringes", 48).data
for picture in (small, (small > small.mean()).astype("uint8")):
    vs.evaluate(picture, vs.synthesize(picture, 16, seed=0))
given = eval(sys.argv[4])
start = time.perf_counter()
eval(sys.argv[5])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def measure(python: str, exemplar: Path, job: Job, shape: tuple[int, ...]) -> tuple[float, str]:
    """The seconds that a job takes, and its peak memory in megabytes if that is known."""
    with tempfile.TemporaryDirectory() as folder:
        if job.work == COMMAND:
            flags = ["-o", Path(folder, "volume.tif"), "--seed", "1", "--threads", "2"]
            command = [python, "-m", "volsynth", "synthesize", exemplar, *flags]
            return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0], ""
        command = [python, "-c", PROGRAM, exemplar, folder, repr(shape), job.given, job.work]
        seconds, peak = map(
            float, subprocess.check_output(command, env=os.environ | {"VOLSYNTH_SIMD": job.path}).split()
        )
        return seconds, f"{peak:.0f}"


def figures(job: Job, exemplar: Path, other: str, rounds: int, growth: bool) -> list[str]:
    ours, theirs = list[tuple[float, str]](), list[tuple[float, str]]()
    while len(ours) < rounds and sum(seconds for seconds, _ in ours + theirs) < PATIENCE:
        ours.append(measure(sys.executable, exemplar, job, job.shape))
        theirs += [measure(other, exemplar, job, job.shape)] if job.is_compared else []
    (seconds, peak), ratio = min(ours), ""
    if growth and job.grows:
        depth, height, width = job.shape
        grown = job.grown or (2 * depth, 2 * height, 5 * width // 2)
        per_voxel = measure(sys.executable, exemplar, job, grown)[0] / math.prod(grown)
        ratio = f"{10 * per_voxel * math.prod(job.shape) / seconds:.1f}"
    compared = [f"{min(theirs)[0]:.3g}", f"{min(theirs)[0] / seconds:.2f}"] if theirs else ["", ""]
    return [f"{seconds:.3g}", peak, *compared, ratio]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("other")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--growth", action="store_true")
    options = parser.parse_args()
    chosen = {name: job for name, job in JOBS.items() if any(part in name for part in options.names or [""])}
    announce(options.shared, *(job.file for job in chosen.values()))
    print_heading("Job", "Seconds", "Peak MB", "Other version's seconds", "Speed-up", "Ten times the voxels")
    for name, job in chosen.items():
        with tempfile.TemporaryDirectory() as scratch:
            exemplar = exemplar_file(options.shared, job.file, Path(scratch))
            found = figures(job, exemplar, options.other, options.rounds, options.growth)
        print_row([labelled(name, options.shared, job.file), *found])


if __name__ == "__main__":
    main()
