"""From raw pictures: the tables of docs/segmenting.md, and those on the scale in docs/predict.md.

labels     how near the labels are to the true ones, with no hints and with strokes
intervals  how often the interval for a fraction holds that of the true labels
enlarged   the diffusivity from one section at two magnifications
tight      the intervals for a rock of few, narrow throats
speed      the time and memory of segmenting
"""

import importlib
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import common
import drawn
import numpy as np
from scipy import ndimage

import volsynth as vs

JUDGE = "microscope.py"
SOURCES = common.volume_files("bentheimer", "nmc", "flakes")
PAIRS = ("sandstone", "spheroidite", "superalloy", "superalloy_lshr")
# The noise and the fall of the light in each stand-in, in units of its contrast.
STAND_INS = {"plain": (0.1, 0.0), "noisy": (0.4, 0.0), "shaded": (0.1, 0.8)}

Pair = tuple[str, np.ndarray, np.ndarray]


def read_pairs(folder: Path) -> Iterator[Pair]:
    for file in sorted(folder.glob("*_labels.png")):
        name = file.name.removesuffix("_labels.png")
        yield name, vs.read(folder / f"{name}.png").data, numbered(vs.read(file).data)


def drawn_pairs(shared: Path, seed: int) -> list[Pair]:
    """The judge's 24 micrographs, or else three of our own."""
    if common.has(shared, JUDGE, *SOURCES):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-B", common.locate(shared, JUDGE), "draw", folder, "--seed", str(seed)]
            subprocess.run(command, check=True)
            return list(read_pairs(Path(folder)))
    rng, pairs = np.random.default_rng(seed), []
    for name, (noise, shading) in STAND_INS.items():
        true = (ndimage.gaussian_filter(rng.normal(size=(300, 300)), 4) > -0.03).astype(int)
        light = 1 - shading * np.linspace(0, 0.7, 300) ** 2
        pairs.append((name, (ndimage.gaussian_filter(true + 0.7, 1) + rng.normal(0, noise, true.shape)) * light, true))
    return pairs


def numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def overlap(true: np.ndarray, found: np.ndarray) -> float:
    """The intersection over the union, for the phase that fares worst."""
    return min(np.sum((true == k) & (found == k)) / np.sum((true == k) | (found == k)) for k in np.unique(true))


def labels(options: Any) -> None:
    shared, judge = options.shared, None
    common.announce(shared, JUDGE, *SOURCES)
    if common.has(shared, JUDGE):
        sys.path.append(str(shared / "tools"))
        sys.dont_write_bytecode, judge = True, importlib.import_module("microscope")

    def taught(image: np.ndarray, true: np.ndarray) -> np.ndarray:
        if judge:
            return judge.taught(lambda marks: vs.segment(image, strokes=marks), true, options.seed)
        return vs.segment(image, strokes=(true + 1) * (np.arange(len(true))[:, None] % 50 == 25)).data

    ways = {
        "`--threshold`": lambda image, true: vs.prepare.threshold(image, true.max() + 1).data,
        "No hints": lambda image, true: vs.segment(image, true.max() + 1).data,
        "Strokes": taught,
    }
    groups: dict[str, list[Pair]] = {}
    for pair in drawn_pairs(shared, options.seed):
        groups.setdefault(common.labelled(pair[0].partition("_")[0], shared, JUDGE, *SOURCES), []).append(pair)
    groups |= {pair[0]: [pair] for pair in read_pairs(shared / "data" / "pairs") if pair[0] in PAIRS}
    common.print_heading("Pictures", *ways)
    for title, pairs in groups.items():
        cells = []
        for way in ways.values():
            results = [(true, numbered(way(image, true))) for _, image, true in pairs]
            passed = f", {sum(judge.compare(*one)[1] for one in results)} of {len(pairs)}" if judge else ""
            cells.append(f"{np.mean([overlap(*one) for one in results]):.2f}{passed}")
        common.print_row([title, *cells])


def intervals(options: Any) -> None:
    common.announce(options.shared, JUDGE, *SOURCES)
    pairs, counted, held, alone = drawn_pairs(options.shared, options.seed), 0, 0, 0
    for _, image, true in pairs:
        found = vs.segment(image)
        interval = vs.predict(found, 32, phases=0, figures="surface", members=2, seed=0).phases["0"]["fraction"]
        counted += len(found.errors) == true.max() + 1
        held += interval["low"] <= np.mean(true == 0) <= interval["high"]
        alone += abs(np.mean(found.data == 0) - np.mean(true == 0)) <= 1.645 * found.errors[0]
    common.print_heading("Pictures", "Right number of phases", "Interval holds", "The segmentation's part alone holds")
    common.print_row([len(pairs), counted, held, alone])


def enlarged(options: Any) -> None:
    name = "sand" if common.has(options.shared, *common.volume_files("sand")) else "spheres"
    common.announce(options.shared, *common.volume_files("sand"))
    volume = common.two_phases(ndimage.gaussian_filter(common.volume(options.shared, name) * 1.0, 0.5))
    section = volume[np.random.default_rng(options.seed).integers(len(volume))].astype(float)
    common.print_heading("Enlarged", "Downscaled by", "Diffusivity")
    for zoom in (2, 12):
        picture = (ndimage.zoom(section, zoom, order=3, grid_mode=True, mode="reflect") > 0.5).astype(np.uint8)
        found = vs.predict(picture, phases=0, figures="diffusivity", axes="x", symmetry="isotropic", seed=options.seed)
        common.print_row([zoom, f"{found.downscale:.2f}", shown(found.phases["0"]["diffusivity"]["x"])])


def shown(interval: dict[str, float]) -> str:
    return "{value:.3g} ({low:.2g} to {high:.2g})".format(**interval)


def tight(options: Any) -> None:
    common.announce(options.shared, *(files := common.volume_files("fontainebleau")))
    is_real = common.has(options.shared, *files)
    volume = common.volume(options.shared, "fontainebleau") if is_real else drawn.cut(drawn.field(3, 192), 0.2)
    true = vs.properties(volume, phases=0, figures="diffusivity", axes="zx").phases["0"]["diffusivity"]
    print(f"True: {true['z']:.3g} along z, {true['x']:.3g} along x\n")
    common.print_heading("Slice", "Box", "Diffusivity", "Holds both")
    for place in (np.arange(5) * len(volume) // 5 + options.seed) % len(volume):
        choices = {"phases": 0, "figures": "diffusivity", "axes": "z", "symmetry": "isotropic", "seed": options.seed}
        found = vs.predict(volume[:, place], members=options.members, **choices)
        interval = found.phases["0"]["diffusivity"]["z"]
        holds = all(interval["low"] <= one <= interval["high"] for one in true.values())
        common.print_row([place, found.shape[0], shown(interval), "yes" if holds else "no"])


def timed_job(side: int, with_strokes: bool) -> tuple[float, float]:
    image = np.tile(vs.draw_sample("rock", 512).data, (side // 512, side // 512))
    marks = ((image > 115) + np.uint8(1)) * (np.arange(side)[:, None] % (side // 4) == 25)
    arguments = {"strokes": marks} if with_strokes else {}
    # Loading the libraries is not counted.
    vs.segment(image[:64, :64], **{name: one[:64, :64] for name, one in arguments.items()})
    return common.timed(lambda: vs.segment(image, **arguments))[0], common.peak_megabytes()


def speed(options: Any) -> None:
    common.print_heading("Pixels", "No hints", "Strokes")
    for side in (1024, 2048, 4096):
        figures = (common.in_new_process(timed_job, side, with_strokes) for with_strokes in (False, True))
        common.print_row([f"{side}²", *(f"{seconds:.1f} s, {peak:.0f} MB" for seconds, peak in figures)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (labels, intervals, enlarged, tight, speed)}
    parser = common.make_parser(__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seed", type=int, default=71, help="the manual's is 71, which had no part in tuning")
    parser.add_argument("--members", type=int, default=4)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    parts[chosen.part](chosen)
