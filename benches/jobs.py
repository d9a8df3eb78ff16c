"""Times the jobs that speed.py leaves out: other sizes, methods and vector paths. For docs/performance.md.

    python benches/jobs.py [NAME...] [--repeat N]

Each job runs in a fresh process, on two threads. Names pick the jobs that contain any of them.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import common
import numpy as np

import volsynth as vs
from volsynth import _kernels
from volsynth._io.samples import draw_fringes

THESIS = {"window": 9, "levels": 3, "grey_levels": 32}
# Longer jobs run once, and the longest not on one thread as well.
REPEATED_UNDER, SERIAL_UNDER = 2.5, 30


def corner(image: vs.Image) -> Any:
    return image.data[:64, :64]


@dataclass(frozen=True)
class Job:
    file: str = "carbon.png"
    shape: Any = 128
    options: dict[str, Any] = field(default_factory=dict)
    change: Callable[[vs.Image], Any] = lambda image: image.data
    judged: bool = True
    path: str = ""
    published: str = ""

    def needs(self) -> list[str]:
        return [self.file, *[common.REFEREE] * self.judged]

    def set_up(self, image: vs.Image) -> Callable[[int], Any]:
        source, options = self.change(image), {"channel_axis": image.channel_axis} | self.options
        return lambda threads: vs.synthesize(source, self.shape, seed=0, threads=threads, **options)


class Evaluation(Job):
    def set_up(self, image: vs.Image) -> Callable[[int], Any]:
        volume = np.tile(vs.synthesize(image, 128, seed=0), (self.shape // 128,) * 3)
        return lambda _: vs.evaluate(image, volume)


def thesis(method: Any, **more: Any) -> Job:
    return Job(shape=64, options={"method": method}, change=corner, **more)


def jobs() -> dict[str, Job]:
    slower_paths = _kernels.vector_paths()[1:]
    return {
        **{f"`optimize`, carbon {side}³": Job(shape=side) for side in (64, 256, 512)},
        "`optimize`, carbon onion 128³": Job(options={"orientation": "concentric"}, judged=False),
        "`optimize`, 2048² exemplar 128³": Job(change=lambda _: np.tile(draw_fringes(512).data, (4, 4)), judged=False),
        **{
            f"`{name}`, carbon 64³": Job(shape=64, options={"method": name})
            for name in ("wei-levoy", "kopf", "chen-wang")
        },
        "`kopf`, thesis's job": thesis(vs.Kopf(iterations=10, **THESIS), published="a few minutes"),
        "`parametric`, reptile 256²": Job("reptile.png", (256, 256), {"method": "parametric"}),
        "`structure`, carbon 256²": Job(
            shape=(256, 256), options={"method": vs.Structure(levels=3)}, published="20 to 1,114 s"
        ),
        "`structure`, fibres 64³ from 64³": Job(
            "volumes/fibres.tif", 64, {"method": vs.Structure(window=11)}, judged=False
        ),
        "`evaluate` 512³": Evaluation(shape=512, judged=False),
        **{f"{path} path: `optimize`, carbon 128³": Job(path=path, judged=False) for path in slower_paths},
        **{
            f"{path} path: `kopf`, carbon 64³": Job(shape=64, options={"method": "kopf"}, path=path, judged=False)
            for path in slower_paths
        },
    }


def quality(shared: Path, source: Any, result: Any) -> list[str]:
    """The referee's figures for xz sections, of a corner if the result is large. Without it, `evaluate`'s."""
    if not (referee := common.referee(shared)):
        scores = common.own_scores(vs.evaluate(source, result))
        return [f"{scores[key]:.2f}" for key in common.OWN_FIGURES[:3]]
    sections = referee.sections(result[(slice(128),) * 3] if result.ndim == 3 else result, "xz")
    figures = referee.score(source.astype(float), [one.astype(float) for one in sections], mirror=result.ndim == 3)
    return [f"{figures['contrast_ratio']:.2f}", f"{figures['acf']:.2f}", f"{figures['angle_deg']:.1f}"]


def measure(name: str, shared: Path, repeat: int) -> list[str]:
    job = jobs()[name]
    os.environ["VOLSYNTH_SIMD"] = job.path
    image = common.exemplar(shared, job.file)
    run = job.set_up(image)
    first, result = common.timed(lambda: run(2))
    peak = common.peak_megabytes()
    # Other load on the machine only ever adds time, so the best run is the truest.
    again = repeat if first < REPEATED_UNDER else 0
    two = min([first, *(common.timed(lambda: run(2))[0] for _ in range(again))])
    serial = first < SERIAL_UNDER and not job.path and not isinstance(job, Evaluation)
    gain = f"{min(common.timed(lambda: run(1))[0] for _ in range(again or 1)) / two:.2f}" if serial else ""
    figures = quality(shared, job.change(image), result) if job.judged else [""] * 3
    return [common.labelled(name, shared, *job.needs()), f"{two:.2f}", f"{peak:.0f}", gain, *figures, job.published]


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--repeat", type=int, default=2)
    options = parser.parse_args()
    chosen = [name for name in jobs() if not options.names or any(part in name for part in options.names)]
    common.announce(options.shared, *(file for name in chosen for file in jobs()[name].needs()))
    print(f"The vector path is {_kernels.vector_paths()[0]}.\n")
    figures = ("Contrast ratio", "Autocorr. distance", "Angle (°)")
    figures = figures if common.has(options.shared, common.REFEREE) else common.OWN_FIGURES[:3]
    common.print_heading("Job", "Seconds", "Peak MB", "2 threads over 1", *figures, "Published (other hardware)")
    for name in chosen:
        common.print_row(common.in_new_process(measure, name, options.shared, options.repeat))


if __name__ == "__main__":
    main()
