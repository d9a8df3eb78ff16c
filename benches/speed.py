"""Times jobs turn about with another installed version, and prints the table of docs/performance.md.

    python benches/speed.py OTHER_PYTHON [NAME...] [--rounds N] [--shared FOLDER]

OTHER_PYTHON runs an environment that has the version to compare with. Each round starts one process for each version,
on two threads. Other load on the machine only ever adds time, so the best round counts.
"""

import subprocess
import sys

from common import make_parser, print_heading, print_row

JOBS = {
    "carbon": "carbon.png",
    "cement": "cement.png",
    "gravel": "gravel.png",
    "tissue (RGB)": "tissue.png",
    "Berea (two phases)": "berea.png",
    "electrode (three phases)": "electrode.png",
    "`evaluate`, carbon": "carbon.png",
    "`evaluate`, Berea": "berea.png",
}
# Only what both versions have may be used here. The first, small job loads the modules.
PROGRAM = """
import logging, resource, sys, time, volsynth as vs
logging.disable()
image = vs.read(sys.argv[1])
volume = vs.synthesize(image, 16, seed=0)
work = lambda: vs.synthesize(image, 128, seed=1, threads=2)
if "evaluate" in sys.argv[2]:
    vs.evaluate(image, volume)
    volume = work()
    work = lambda: vs.evaluate(image, volume)
start = time.perf_counter()
work()
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("other")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    print_heading("Job, 128³", "Seconds", "Peak MB", "Other version's seconds", "Time over the other's")
    for name, file in JOBS.items():
        if options.names and not any(part in name for part in options.names):
            continue
        arguments = ["-c", PROGRAM, options.shared / "data" / "exemplars" / file, name]
        runs = [
            tuple(map(float, subprocess.check_output([python, *arguments]).split()))
            for _ in range(options.rounds)
            for python in (sys.executable, options.other)
        ]
        (ours, peak), (theirs, _) = min(runs[::2]), min(runs[1::2])
        print_row([name, f"{ours:.2f}", f"{peak:.0f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])


if __name__ == "__main__":
    main()
