"""Times jobs turn about with another installed version, and prints the table of docs/performance.md.

    python benches/speed.py OTHER_PYTHON [NAME...] [--rounds N] [--shared FOLDER]

OTHER_PYTHON runs an environment that has the version to compare with. Each round starts one process for each version,
on two threads. Other load on the machine only ever adds time, so the best round counts.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import announce, exemplar_file, labelled, make_parser, print_heading, print_row, timed

SYNTHESIS = "vs.synthesize(image, 128, seed=1, threads=2)"
THESIS = "vs.Likelihood(start='noise', window=9, levels=3, grey_levels=32)"
COMMAND = "the command"
# For each job, its exemplar and the expression that is timed.
JOBS = {
    "carbon": ("carbon.png", SYNTHESIS),
    "cement": ("cement.png", SYNTHESIS),
    "gravel": ("gravel.png", SYNTHESIS),
    "tissue (RGB)": ("tissue.png", SYNTHESIS),
    "Berea (two phases)": ("berea.png", SYNTHESIS),
    "electrode (three phases)": ("electrode.png", SYNTHESIS),
    "`evaluate`, carbon": ("carbon.png", "vs.evaluate(image, volume)"),
    "`evaluate`, Berea": ("berea.png", "vs.evaluate(image, volume)"),
    "`parametric`, carbon": ("carbon.png", "vs.synthesize(image, 128, method='parametric', seed=1, threads=2)"),
    "`likelihood`, thesis's job": (
        "carbon.png",
        f"vs.synthesize(image.data[:64, :64], 64, method={THESIS}, seed=1, threads=2)",
    ),
    "the command, carbon to TIFF": ("carbon.png", COMMAND),
}
# Only what both versions have may be used here. The first, small job loads the modules.
PROGRAM = f"""
import logging, resource, sys, time, warnings, volsynth as vs
logging.disable()
warnings.simplefilter("ignore")
image = vs.read(sys.argv[1])
volume = vs.synthesize(image, 16, seed=0)
if "evaluate" in sys.argv[2]:
    vs.evaluate(image, volume)
    volume = {SYNTHESIS}
start = time.perf_counter()
eval(sys.argv[2])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def measure(python: str, exemplar: Path, work: str) -> tuple[float, str]:
    """The seconds that a job takes, and its peak memory in megabytes if that is known."""
    if work != COMMAND:
        seconds, peak = map(float, subprocess.check_output([python, "-c", PROGRAM, exemplar, work]).split())
        return seconds, f"{peak:.0f}"
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-o", Path(folder, "volume.tif"), "--seed", "1", "--threads", "2"]
        command = [python, "-m", "volsynth", "synthesize", exemplar, *flags]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0], ""


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("other")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    chosen = [name for name in JOBS if not options.names or any(part in name for part in options.names)]
    announce(options.shared, *(JOBS[name][0] for name in chosen))
    print_heading("Job, 128³", "Seconds", "Peak MB", "Other version's seconds", "Speed-up")
    for name in chosen:
        file, work = JOBS[name]
        with tempfile.TemporaryDirectory() as scratch:
            exemplar, pythons = exemplar_file(options.shared, file, Path(scratch)), (sys.executable, options.other)
            runs = [measure(python, exemplar, work) for _ in range(options.rounds) for python in pythons]
        (ours, peak), (theirs, _) = min(runs[::2]), min(runs[1::2])
        print_row([labelled(name, options.shared, file), f"{ours:.2f}", peak, f"{theirs:.2f}", f"{theirs / ours:.2f}"])


if __name__ == "__main__":
    main()
