"""Runs the independent referee on the default method and prints the table of docs/performance.md.

    python benches/fidelity.py [--seeds 0,1,2] [--shared FOLDER]

The folder holds the reference micrographs (data/) and the judges (tools/), which are not part of the project.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import make_parser, print_heading, print_row

import volsynth as vs

LAYERED = ["carbon.png", "soot.png", "pearlite.png", "pearlite_wavy.png", "seismic.tif"]
ISOTROPIC = ["cement.png", "gravel.png"]
FIGURES = ["acf", "angle_deg", "sharpness_ratio", "length_ratio"]


def judge(shared: Path, name: str, seed: int) -> tuple[list[dict[str, float]], str]:
    """Each view's figures, and those that are out of bounds."""
    exemplar = shared / "data" / "exemplars" / name
    flags = ["--fringes"] if name in LAYERED else ["--views", "xy,xz,yz,diag"]
    with tempfile.TemporaryDirectory() as folder:
        np.save(result := Path(folder, "result.npy"), vs.synthesize(vs.read(exemplar), 128, seed=seed, threads=1))
        command = [sys.executable, shared / "tools" / "referee.py", exemplar, result, "--check", "--json", *flags]
        run = subprocess.run(command, capture_output=True, text=True)
    return [figures for view, figures in json.loads(run.stdout).items() if view != "floor"], run.stderr.strip()


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", default="0,1,2")
    options = parser.parse_args()
    seeds = [int(seed) for seed in options.seeds.split(",")]
    print_heading("exemplar", "passed", *FIGURES)
    with ThreadPoolExecutor(2) as pool:
        jobs = {name: pool.map(partial(judge, options.shared, name), seeds) for name in LAYERED + ISOTROPIC}
        for name, job in jobs.items():
            runs = list(job)
            columns = ([view[key] for views, _ in runs for view in views if key in view] for key in FIGURES)
            spans = [f"{min(values):.2f} to {max(values):.2f}" if values else "" for values in columns]
            print_row([name, f"{sum(not misses for _, misses in runs)} of {len(runs)}", *spans])
            for seed, (_, misses) in zip(seeds, runs, strict=True):
                if misses:
                    print(f"{name}, seed {seed}: {misses}", file=sys.stderr)


if __name__ == "__main__":
    main()
