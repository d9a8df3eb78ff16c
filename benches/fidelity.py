"""Runs the independent referee on the default method and prints the table of docs/performance.md.

    python benches/fidelity.py [--seeds 400,401,402,403,404] [--shared FOLDER]

The folder holds the reference micrographs and the referee (docs/data.md). Without the referee, `evaluate` judges.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import common
import numpy as np
from common import OWN_FIGURES, REFEREE, make_parser, print_heading, print_row
from scipy import ndimage

import volsynth as vs

CRYSTAL = "drawn noisy crystal"
LAYERED = ["carbon.png", "soot.png", "pearlite.png", "pearlite_wavy.png", "seismic.tif", CRYSTAL]
ISOTROPIC = ["cement.png", "gravel.png"]
FIGURES = ["acf", "angle_deg", "sharpness_ratio", "length_ratio", "period_4"]


def draw_crystal(seed: int) -> np.ndarray:
    """Straight fringes, 7.3 pixels apart, under noise of 0.8 times their amplitude."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((128, 128)), 0.7)
    return np.cos(2 * np.pi * np.arange(128) / 7.3)[:, None] + 0.8 * noise / noise.std()


def period_four(volume: np.ndarray) -> float:
    """How far the mean step between slices differs among every four, along the axis where it does so most."""
    profiles = (np.abs(np.diff(np.moveaxis(volume.astype(float), axis, 0), axis=0)).mean((1, 2)) for axis in range(3))
    return max(np.ptp([steps[first::4].mean() for first in range(4)]) / steps.mean() for steps in profiles)


def judge(shared: Path, name: str, seed: int) -> tuple[list[dict[str, float]], str]:
    """Each view's figures, and those that are out of bounds."""
    flags = ["--fringes"] if name in LAYERED else ["--views", "xy,xz,yz,diag"]
    with tempfile.TemporaryDirectory() as folder:
        if name == CRYSTAL:
            np.save(exemplar := Path(folder, "crystal.npy"), draw_crystal(seed))
        else:
            exemplar = common.exemplar_file(shared, name, Path(folder))
        volume = vs.synthesize(vs.read(exemplar), 128, seed=seed, threads=1)
        if not common.has(shared, REFEREE):
            evaluation = vs.evaluate(vs.read(exemplar), volume)
            scores = {key: value for key, value in common.own_scores(evaluation).items() if np.isfinite(value)}
            return [scores, {"period_4": period_four(volume)}], "" if evaluation.good else evaluation.verdict
        np.save(result := Path(folder, "result.npy"), volume)
        command = [sys.executable, common.locate(shared, REFEREE), exemplar, result, "--check", "--json", *flags]
        run = subprocess.run(command, capture_output=True, text=True)
    views = [figures for view, figures in json.loads(run.stdout).items() if view != "floor"]
    return [*views, {"period_4": period_four(volume)}], run.stderr.strip()


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", default="400,401,402,403,404")
    options = parser.parse_args()
    seeds = [int(seed) for seed in options.seeds.split(",")]
    files = [name for name in LAYERED + ISOTROPIC if name != CRYSTAL]
    common.announce(options.shared, *files, REFEREE)
    figures = FIGURES if common.has(options.shared, REFEREE) else [*OWN_FIGURES, "period_4"]
    print_heading("exemplar", "passed", *figures)
    with ThreadPoolExecutor(2) as pool:
        jobs = {name: pool.map(partial(judge, options.shared, name), seeds) for name in LAYERED + ISOTROPIC}
        for name, job in jobs.items():
            runs = list(job)
            columns = ([view[key] for views, _ in runs for view in views if key in view] for key in figures)
            spans = [f"{min(values):.3f} to {max(values):.3f}" if values else "" for values in columns]
            title = common.labelled(name, options.shared, *[name] * (name in files), REFEREE)
            print_row([title, f"{sum(not misses for _, misses in runs)} of {len(runs)}", *spans])
            for seed, (_, misses) in zip(seeds, runs, strict=True):
                if misses:
                    print(f"{name}, seed {seed}: {misses}", file=sys.stderr)


if __name__ == "__main__":
    main()
