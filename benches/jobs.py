"""Times whole jobs: seconds, FFT units, peak memory and the gain from a second thread.

    python benches/jobs.py [NAME...] [--data FOLDER] [--repeat N]

Each job runs in a fresh process, so that its peak memory is its own. An FFT unit is the time of one
scipy.fft.rfftn plus irfftn of a 128^3 float32 array on one thread, the median of 15, in the same process.
Without the folder of reference micrographs, a drawn sample stands in for each.
"""

import argparse
import logging
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

import volsynth as vs
from volsynth._samples import draw_fringes

THESIS = {"window": 9, "levels": 3, "grey_levels": 32}

Load = Callable[[str], Any]
Job = Callable[[Load], Callable[[int], object]]


def synthesis(name: str, shape: Any = 128, change: Callable[[Any], Any] = lambda image: image, **options: Any) -> Job:
    def set_up(load: Load) -> Callable[[int], object]:
        exemplar = change(load(name))
        return lambda threads: vs.synthesize(exemplar, shape, seed=0, threads=threads, **options)

    return set_up


def evaluation(tiles: int) -> Job:
    def set_up(load: Load) -> Callable[[int], object]:
        exemplar = load("carbon.png")
        volume = np.tile(vs.synthesize(exemplar, 128, seed=0), (tiles,) * 3)
        return lambda _: vs.evaluate(exemplar, volume)

    return set_up


def corner(image: Any) -> Any:
    return image.data[:64, :64]


def jobs() -> dict[str, Job]:
    return {
        "carbon 64³": synthesis("carbon.png", 64),
        "carbon 128³": synthesis("carbon.png"),
        "carbon 256³": synthesis("carbon.png", 256),
        "cement 128³": synthesis("cement.png"),
        "tissue (RGB) 128³": synthesis("tissue.png"),
        "kopf, thesis's job": synthesis("carbon.png", 64, corner, method=vs.Kopf(iterations=10, **THESIS)),
        "likelihood, thesis's job": synthesis("carbon.png", 64, corner, method=vs.Likelihood(start="noise", **THESIS)),
        "kopf 7 x 7, 3 levels, 10 sweeps, 128³": synthesis(
            "carbon.png", method=vs.Kopf(window=7, levels=3, iterations=10)
        ),
        "parametric 128³": synthesis("carbon.png", method="parametric"),
        "parametric 256²": synthesis("reptile.png", (256, 256), method="parametric"),
        "structure 256²": synthesis("carbon.png", (256, 256), method=vs.Structure(levels=3)),
        "structure 64³ from 64³, 11³": synthesis("../volumes/fibres.tif", 64, method=vs.Structure(window=11)),
        "onion 128³": synthesis("carbon.png", orientation="concentric"),
        "berea 128³": synthesis("berea.png"),
        "evaluate 128³": evaluation(1),
        "evaluate 512³": evaluation(4),
        "2048² exemplar 128³": synthesis("carbon.png", change=lambda _: np.tile(draw_fringes(512).data, (4, 4))),
    }


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(name: str, data: Path, repeat: int) -> str:
    logging.getLogger("volsynth").setLevel(logging.ERROR)
    job = jobs()[name](lambda file: vs.read(data / "exemplars" / file) if data.is_dir() else draw_fringes(128))
    first = seconds(lambda: job(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    block = np.random.default_rng(0).random((128, 128, 128), np.float32)
    # Other load on the machine only ever adds time, so the best run is the truest. Long jobs run once.
    runs = [(seconds(lambda: job(2)), seconds(lambda: job(1))) for _ in range(repeat if first < 2.5 else 0)]
    two, one = (min(times) for times in zip(*runs, strict=True)) if runs else (first, None)
    unit = statistics.median(seconds(lambda: fft.irfftn(fft.rfftn(block))) for _ in range(15))
    gain = f"{one / two:.2f}" if one else ""
    return f"| {name} | {two:.2f} | {unit * 1e3:.0f} | {two / unit:.0f} | {peak / 1e6:.0f} | {gain} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="run the jobs whose names contain any of these")
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--repeat", type=int, default=3)
    options = parser.parse_args()
    if not options.data.is_dir():
        print(f"No {options.data}: timing a drawn sample instead.\n")
    print(
        "| job | seconds | ms a unit | FFT units | peak MB | 2 threads over 1 |\n| --- | --- | --- | --- | --- | --- |"
    )
    for name in jobs():
        if not options.names or any(part in name for part in options.names):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                print(process.submit(measure, name, options.data, options.repeat).result(), flush=True)


if __name__ == "__main__":
    main()
