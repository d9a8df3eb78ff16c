"""Prints the tables of "Searches" and "The other methods" in docs/performance.md.

    python benches/methods.py [PART...] [--shared FOLDER]

The parts are searches, published, structure, stages and curved. Each takes up to two minutes on two cores, and
by default only the first runs. docs/data.md says what each needs, and what stands in for it.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import common
import numpy as np
from scipy import fft

import volsynth as vs
from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._core.machine import start_workers
from volsynth._exemplar.picture import Picture
from volsynth._exemplar.working import WorkingScale
from volsynth._synthesis.fields import sites
from volsynth._synthesis.fields.windows import Window
from volsynth.analysis._correlations import lagged_products

TEXTURES = ("soot", "carbon", "pearlite_wavy", "copolymer", "reptile")
SOOT = "raw/soot_hrtem.tif"
NEEDS = {
    "searches": ["carbon.png"],
    "published": ["carbon.png", "pearlite_wavy.png", common.REFEREE],
    **{part: [*(f"{name}.png" for name in TEXTURES), common.REFEREE] for part in ("structure", "stages")},
    "curved": [SOOT, "carbon.png", "pearlite.png"],
}


def print_result(shared: Path, part: str, title: str, *cells: str) -> None:
    common.print_row([common.labelled(title, shared, *NEEDS[part]), *cells])


def squared_distances(queries: np.ndarray, table: np.ndarray) -> np.ndarray:
    queries, table = queries.astype(float), table.astype(float)
    return (queries**2).sum(1)[:, None] - 2 * queries @ table.T + (table**2).sum(1)


def searches(shared: Path) -> None:
    workers, grey = start_workers(1), common.exemplar(shared, "carbon.png").data[None]
    image = WorkingScale([Picture.of(grey)]).apply(grey)
    window = Window(9, 0, False)
    table, values = window.table(Picture.of(image[:, :64, :64]), None)
    queries = window.table(Picture.of(image[:, 64:, 64:]), None)[0]
    least = squared_distances(queries, table).min(1)
    common.print_heading("`search`", "Finds the nearest", "Squared distance over the nearest's", "µs a search")
    for search in ("exhaustive", "pca", "tsvq"):
        source, times = _kernels.Source(workers, table, values, search, 1), []
        for _ in range(5):
            start = time.process_time()
            found = np.array(source.nearest(workers, queries))[:, 1]
            times.append((time.process_time() - start) / len(queries) * 1e6)
        recall, excess = np.mean(found == least), found.mean() / least.mean()
        print_result(shared, "searches", f"`{search}`", f"{recall:.0%}", f"{excess:.2f}", f"{min(times):.1f}")

    print()
    common.print_heading(
        "Candidates of", "Among the truly nearest", "Squared distance over the nearest's", "Median rank"
    )
    names, patches, similar = zip(*_kernels.Dictionary(workers, image[None], 2).entries(), strict=True)
    place = {name: index for index, name in enumerate(names)}
    table, values = window.table(Picture.of(image), None)
    sets = np.array(_kernels.Source(workers, table, values, "tsvq", 15).similar())[:, 1:]
    for title, rows, offered in [
        ("`optimize`, 8", np.array(patches), np.array([[place[name] for name in one] for one in similar])),
        ("`chen-wang`, 14", table, sets),
    ]:
        asked = np.arange(0, len(rows), len(rows) // 200)
        distances = squared_distances(rows[asked], rows)
        given, ordered = np.take_along_axis(distances, offered[asked], 1), np.sort(distances)[:, 1:]
        ranks = np.array([np.searchsorted(line, own - 1e-6) + 1 for line, own in zip(ordered, given, strict=True)])
        count = offered.shape[1]
        excess = given.mean() / ordered[:, :count].mean()
        rank = f"{np.median(ranks):.0f} of {len(rows):,}"
        print_result(shared, "searches", title, f"{np.mean(ranks <= count):.0%}", f"{excess:.2f}", rank)


def starting_noise(image: np.ndarray, side: int, seed: int) -> np.ndarray:
    """The noise with the exemplar's spectrum from which `kopf`, `chen-wang` and `likelihood` start."""
    synthesis, job = vs.Synthesizer(image, side, method="kopf")._job, Job(start_workers(), seed)
    return synthesis._decode(job, sites.starting_field(job.workers, synthesis.problem, "spectrum", job.key("start")))


def published(shared: Path) -> None:
    referee = common.referee(shared)
    images = [common.exemplar(shared, name).data for name in ("carbon.png", "pearlite_wavy.png")]
    figures = {
        "nearest": "Gap to the nearest patch",
        "length_ratio": "Fringe length ratio",
        "contrast_ratio": "Contrast ratio",
        "acf": "Autocorr. distance",
        "angle_deg": "Angle (°)",
    }
    figures = figures if referee else {key: key for key in common.OWN_FIGURES}
    methods: dict[str, Any] = {"the starting noise alone": None}
    for name in ("wei-levoy", "kopf", "chen-wang"):
        methods |= {f"`{name}`": name, f"`{name}-thesis`": f"{name}-thesis"}
    methods |= {"`kopf`, `slice_histogram`": vs.Kopf(slice_histogram=True)}
    methods |= {f"`{name}`": name for name in ("likelihood", "parametric", "structure")}
    common.print_heading("", *figures.values())
    for title, method in methods.items():
        scores = []
        for image in images:
            volume = starting_noise(image, 64, 1) if method is None else vs.synthesize(image, 64, method=method, seed=1)
            if referee:
                sections = [one for view in ("xz", "yz") for one in referee.sections(volume.astype(float), view, 6)]
                scores.append(referee.score(image.astype(float), sections, with_fringes=True, mirror=True))
            else:
                scores.append(common.own_scores(vs.evaluate(image, volume)))
        cells = (" / ".join(f"{one[key]:.{1 if key == 'angle_deg' else 2}f}" for one in scores) for key in figures)
        print_result(shared, "published", title, *cells)


class OwnMeasures:
    """What `structure` and `stages` ask of the referee, from volsynth's own analysis."""

    @staticmethod
    def sections(result: np.ndarray, view: str) -> list[np.ndarray]:
        return [result] if result.ndim == 2 else list(np.moveaxis(result, ("xy", "xz", "yz").index(view), 0)[::4])

    @staticmethod
    def orientation(image: np.ndarray) -> np.ndarray:
        return vs.analysis.structure_tensor(image).double_angle

    @staticmethod
    def autocorrelation(field: np.ndarray) -> np.ndarray:
        return lagged_products(field[None], (15, 15))


def orientation_distances(referee: Any, image: np.ndarray, shape: Any, method: Any) -> Iterator[float]:
    """For three seeds, each with another mirror image of the exemplar, which gives it another search tree."""

    def correlation(images: list[np.ndarray]) -> np.ndarray:
        return np.abs(np.mean([referee.autocorrelation(referee.orientation(one.astype(float))) for one in images], 0))

    for seed, side in enumerate((image, image[::-1], image[:, ::-1]), 3):
        sections = referee.sections(vs.synthesize(side, shape, method=method, seed=seed), "xz")
        own = [side]
        if len(sections) > 1:
            own, sections = [side, side[:, ::-1]], sections + [one[:, ::-1] for one in sections]
        yield float(np.sqrt(np.mean((correlation(own) - correlation(sections)) ** 2)))


def structure(shared: Path) -> None:
    referee, names = common.referee(shared) or OwnMeasures, TEXTURES
    # Tensors do not count at this weight, so their stage is cut to the least.
    unguided = vs.Structure(weight=0.9999, structure_levels=1, structure_iterations=1, structure_window=3)
    jobs = {
        "192², `wei-levoy`, 3 sweeps": ((192, 192), vs.WeiLevoy(iterations=3)),
        "192², `wei-levoy`, 6 sweeps": ((192, 192), vs.WeiLevoy(iterations=6)),
        "192², `structure`": ((192, 192), vs.Structure()),
        "192², `structure`, `weight=0.9999`": ((192, 192), unguided),
        "192², the same, `histogram=False`": ((192, 192), replace(unguided, histogram=False)),
        "48³, `wei-levoy`, 3 sweeps": (48, vs.WeiLevoy(iterations=3)),
        "48³, `structure`": (48, vs.Structure()),
    }
    common.print_heading("", *(name.replace("_", " ") for name in names), "mean")
    for title, (shape, method) in jobs.items():
        images = (common.exemplar(shared, f"{name}.png").data for name in names)
        found = np.array([list(orientation_distances(referee, image, shape, method)) for image in images])
        error = np.sqrt(found.var(1, ddof=1).mean() / found.size)
        means = (f"{one:.3f}" for one in found.mean(1))
        print_result(shared, "structure", title, *means, f"{found.mean():.3f} ± {error:.3f}")


def stages(shared: Path) -> None:
    """Each stage of `structure` by itself. A distance is negative if the result is less ordered than the exemplar."""
    referee, names = common.referee(shared) or OwnMeasures, TEXTURES
    rows: dict[str, list[str]] = {"The tensors alone, 160²": [], "The texture, under the exemplar's own tensors": []}
    for name in names:
        image = common.exemplar(shared, f"{name}.png").data
        own = vs.analysis.structure_tensor(image)
        made = vs.synthesize_tensors(image, (160, 160), seed=3)
        texture = vs.synthesize(image, image.shape, method="structure", orientation=own, seed=3)
        pairs = [
            [field.double_angle[5:-5, 5:-5] for field in (made, own)],
            [referee.orientation(one.astype(float)) for one in (texture, image)],
        ]
        for cells, pair in zip(rows.values(), pairs, strict=True):
            gap = np.subtract(*(np.abs(referee.autocorrelation(one)) for one in pair))
            cells.append(f"{np.sqrt(np.mean(gap**2)) * np.sign(gap.mean()):+.3f}")
    common.print_heading("", *(name.replace("_", " ") for name in names))
    for title, cells in rows.items():
        print_result(shared, "stages", title, *cells)


def spacing(images: list[np.ndarray], near: float, mask: np.ndarray | None = None) -> float:
    """The mean period of the waves within 40% of `near`, over all the 48 x 48 squares that lie in the mask."""
    taper, power = np.outer(np.hanning(48), np.hanning(48)), np.zeros((64, 64))
    for image in images:
        for row, column in np.ndindex(*((length - 48) // 12 + 1 for length in image.shape)):
            square = np.s_[12 * row : 12 * row + 48, 12 * column : 12 * column + 48]
            if mask is None or mask[square].all():
                power += np.abs(fft.fft2((image[square] - image[square].mean()) * taper, (64, 64))) ** 2
    frequencies = np.hypot(*np.meshgrid(fft.fftfreq(64), fft.fftfreq(64)))
    band = np.abs(np.log(frequencies * near + 1e-9)) < np.log(1.4)
    return float(1 / np.average(frequencies[band], weights=power[band]))


def curved(shared: Path) -> None:
    raw = common.exemplar(shared, SOOT).data
    mask, level = vs.prepare.mask_background(raw).mask, vs.prepare.unbend(raw).data
    flat = vs.synthesize(level, 128, seed=1)
    common.print_heading("Exemplar", "Result", "Layer spacing over the source's", "Angle to the imposed normals (°)")
    soot = spacing([raw], 7, mask)
    particle, unbent = (common.labelled(title, shared, SOOT) for title in ("the soot particle", "that, unbent"))
    common.print_row([particle, "`unbend`", f"{spacing([level], 7) / soot:.3f}", ""])
    common.print_row([unbent, "flat", f"{spacing(list(flat.swapaxes(0, 1)[::16]), 7) / soot:.3f}", ""])
    radii = np.moveaxis(np.indices((128,) * 3), 0, -1) - 63.5
    lengths = np.linalg.norm(radii, axis=-1)
    sample = (slice(None, None, 3),) * 3
    jobs = [(unbent, level, 7.0, soot)]
    for name in ("carbon", "pearlite"):
        image = common.exemplar(shared, f"{name}.png").data
        near = vs.analysis.layer_spacing(image)
        jobs.append((common.labelled(name, shared, f"{name}.png"), image, near, spacing([image], near)))
    for title, image, near, wanted in jobs:
        onion = vs.synthesize(image, 128, orientation="concentric", seed=1)
        normals = vs.analysis.TensorField(vs.analysis.structure_tensor(onion, 2).tensors[sample]).normal
        cosines = (np.abs((normals * radii[sample]).sum(-1)) / lengths[sample])[lengths[sample] > 16]
        found = spacing([onion.take(place, axis) for axis in range(3) for place in (60, 67)], near)
        angle = np.degrees(np.arccos(min(np.median(cosines), 1)))
        common.print_row([title, "`concentric`", f"{found / wanted:.3f}", f"{angle:.1f}"])


def main() -> None:
    parts = {part.__name__: part for part in (searches, published, structure, stages, curved)}
    parser = common.make_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=["searches"])
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in parts]:
        parser.error(f"{unknown[0]} is no part; choose from {', '.join(parts)}")
    common.announce(options.shared, *(file for name in options.parts for file in NEEDS[name]))
    for name in options.parts:
        parts[name](options.shared)
        print()


if __name__ == "__main__":
    main()
