"""Runs the independent referee on the default method and prints the table of docs/performance.md.

    python benches/fidelity.py [--seeds 0,1,2] [--shared FOLDER]

The folder holds the reference micrographs (data/) and the judges (tools/), which are not part of the project.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    options = parser.parse_args()
    seeds = [int(seed) for seed in options.seeds.split(",")]
    logging.getLogger("volsynth").setLevel(logging.ERROR)
    print("| exemplar | passed |", " | ".join(FIGURES), "|\n" + "| --- " * (2 + len(FIGURES)) + "|")
    with ThreadPoolExecutor(2) as pool:
        jobs = {name: pool.map(partial(judge, options.shared, name), seeds) for name in LAYERED + ISOTROPIC}
        for name, job in jobs.items():
            runs = list(job)
            columns = ([view[key] for views, _ in runs for view in views if key in view] for key in FIGURES)
            spans = [f"{min(values):.2f} to {max(values):.2f}" if values else "" for values in columns]
            print(
                f"| {name} | {sum(not misses for _, misses in runs)} of {len(runs)} |",
                " | ".join(spans),
                "|",
                flush=True,
            )
            for seed, (_, misses) in zip(seeds, runs, strict=True):
                if misses:
                    print(f"{name}, seed {seed}: {misses}", file=sys.stderr)


if __name__ == "__main__":
    main()
