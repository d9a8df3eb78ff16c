"""Polycrystals from one slice, beside the volumes that the slices were cut from.

Prints the tables of docs/grains.md. The figures are measured here, by other code than the product's.
"""

import sys
import time
from pathlib import Path

import common
import numpy as np
from common import labelled, make_parser, print_heading, print_row, timed, volume_files
from drawn import voronoi
from skimage.measure import label

import volsynth as vs

VOLUMES = ("grains", "in100")
MAPS = ("superalloy_grains.tif", "formats/titanium.ang")
TWINNED = "formats/superalloy.cpr"
GREYS = ("gravel.png", "carbon.png")


def describe(ids: np.ndarray) -> np.ndarray:
    """Grains of over 8 voxels per million voxels, their median radius by volume, and voxel faces per voxel.

    A scan is a box cut from a larger piece. So both sides are cut to one size, and each piece counts as a grain.
    """
    sizes = np.sort(np.bincount(label(ids, connectivity=1).ravel())[1:])
    sizes = sizes[sizes > 8]
    median = sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)]
    faces = sum(np.mean(np.diff(ids.astype(int), axis=axis) != 0) for axis in range(3))
    return np.array([1e6 * len(sizes) / ids.size, np.cbrt(3 * median / 4 / np.pi), faces])


def touching(ids: np.ndarray) -> np.ndarray:
    """The pairs of ids that share a face in a periodic volume."""
    ids, span = ids.astype(np.int64), int(ids.max()) + 1
    codes = []
    for axis in range(ids.ndim):
        after = np.roll(ids, 1, axis)
        codes.append((np.minimum(ids, after) * span + np.maximum(ids, after))[ids != after])
    return np.stack(np.divmod(np.unique(np.concatenate(codes)), span), 1)


def title(shared: Path, file: str) -> str:
    return labelled(f"`{Path(file).name}`", shared, file)


def polycrystals(shared: Path) -> dict[str, np.ndarray]:
    """The known volumes of grains, by the titles of their rows."""
    files = volume_files(*common.known_volumes(shared, VOLUMES))
    return {title(shared, file): common.exemplar(shared, file).data for file in files}


def true_volumes(shared: Path, place: float, seed: int) -> None:
    print_heading("Volume", "Grains per 10⁶ voxels", "Median radius", "Boundary area", "Neighbours")
    cases = {name: (truth, (0, 1, 2)) for name, truth in polycrystals(shared).items()}
    cases["Voronoi cells"] = voronoi(600, (1, 1, 1), seed), (0, 1, 2)
    cases["The same, flat, 1 : 2.5"] = voronoi(600, (1, 2.5, 2.5), seed), (1, 2, 1)
    cases["The same, columnar, 3 : 1"] = voronoi(600, (3, 1, 1), seed), (1, 2, 1)
    for name, (truth, axes) in cases.items():
        side = min(len(truth), 128)
        cuts = [truth.take(int((place + 0.1 * number) * len(truth)), axis) for number, axis in enumerate(axes)]
        results = [vs.synthesize(cut, side, seed=seed + number) for number, cut in enumerate(cuts)]
        wanted, found = describe(truth[:side, :side, :side]), np.mean([describe(one) for one in results], 0)
        neighbours = np.mean([2 * len(touching(one)) / one.max() for one in results])
        cells = (f"{a:.4g} against {b:.4g} ({a / b - 1:+.1%})" for a, b in zip(found, wanted, strict=True))
        print_row([name, *cells, f"{neighbours:.1f}"])


def real_maps(shared: Path, seed: int) -> None:
    print_heading("Map", "Grains in 128³", "Section area", "Elongation", "Intercept across / down", "Verdict")
    for name in MAPS:
        image = common.exemplar(shared, name)
        volume = vs.synthesize(image, 128, seed=seed)
        evaluation = vs.evaluate(image, volume)
        view, sides = evaluation.to_dict()["views"]["xz"], ("result", "exemplar")
        cells = [[view[figure][side] for side in sides] for figure in ("grain_area", "elongation")]
        cells.append([view["intercept_across"][side] / view["intercept_down"][side] for side in sides])
        pairs = (f"{a:.3g} against {b:.3g}" for a, b in cells)
        print_row([title(shared, name), volume.max(), *pairs, "Good" if evaluation.good else "Off"])
    # A drawn map has no orientations.
    if common.has(shared, MAPS[-1]):
        print(f"\nTitanium's misorientations are within a total variation of {misorientation_gap(image, volume):.3f}.")


def misorientation_gap(image: vs.Image, volume: np.ndarray) -> float:
    """Between pairs of neighbouring grains, in bins of 5 degrees, with the angles from orix."""
    from orix.quaternion import Orientation, symmetry

    def histogram(ids: np.ndarray, quaternions: np.ndarray) -> np.ndarray:
        pairs = touching(ids)
        first, second = (
            Orientation(quaternions[one - 1] * [1, -1, -1, -1], symmetry.D6) for one in pairs[pairs[:, 0] > 0].T
        )
        counts = np.histogram(first.angle_with(second, degrees=True), np.arange(0, 96, 5))[0]
        return counts / counts.sum()

    own = histogram(np.pad(image.data, 1), image.crystals.orientations)
    return float(np.abs(histogram(volume, vs.GrainTable(volume, image).orientations) - own).sum() / 2)


def twins(shared: Path, seed: int) -> None:
    if not common.has(shared, TWINNED):
        print(f"Twins need {TWINNED}.")
        return
    # The tests' measures use none of the product's code.
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from twinning import CUBIC, OCTAHEDRAL, plane_errors, twin_share

    print_heading("Map", "Parents", "Twins' share", "Elongation", "On {111}", "Seconds", "Without twins")
    whole = common.exemplar(shared, TWINNED)
    for name, image in (("As scanned", whole), ("At half size", vs.prepare.downscale(whole, 2))):
        rows = []
        for own in range(seed, seed + 6):
            seconds, volume = timed(lambda image=image, own=own: vs.synthesize(image, 128, seed=own))
            plain = timed(lambda image=image, own=own: vs.synthesize(np.array(image.data), 128, seed=own))[0]
            table, long = (
                vs.GrainTable(volume, image),
                vs.evaluate(image, volume).to_dict()["views"]["xz"]["elongation"],
            )
            faces, degrees = plane_errors(np.asarray(volume), table.orientations, CUBIC, OCTAHEDRAL)
            share, aligned = (
                twin_share(volume, table.orientations, CUBIC, OCTAHEDRAL),
                faces @ (degrees < 5) / faces.sum(),
            )
            rows.append((table.families.max(), share, long["result"], aligned, seconds, plain))
        cells = [f"{np.mean(one):.3g} ({min(one):.3g} to {max(one):.3g})" for one in zip(*rows, strict=True)]
        cells[1] += f" against {twin_share(image.data, image.crystals.orientations, CUBIC, OCTAHEDRAL):.3g}"
        cells[2] += f" against {long['exemplar']:.3g}"
        print_row([name, *cells])


def speed(shared: Path) -> None:
    print_heading("128³ from", "Seconds", "Processor seconds")
    exemplars = {title(shared, name): common.exemplar(shared, name) for name in GREYS}
    exemplars |= {name: truth[50] for name, truth in polycrystals(shared).items()}
    for name, image in exemplars.items():
        vs.synthesize(image, 16, seed=0)
        start = time.process_time()
        seconds = timed(lambda image=image: vs.synthesize(image, 128, seed=0))[0]
        print_row([name, f"{seconds:.1f}", f"{time.process_time() - start:.1f}"])


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--place", type=float, default=0.4, help="of the first slice, from 0 to 0.8")
    parser.add_argument("--seed", type=int, default=10)
    parser.add_argument("--only", choices=["volumes", "maps", "twins", "speed"])
    options = parser.parse_args()
    shared, files = options.shared, volume_files(*VOLUMES)
    needs = {"volumes": files, "maps": MAPS, "twins": [TWINNED], "speed": [*GREYS, *files]}
    common.announce(shared, *needs.get(options.only, [*files, *MAPS, TWINNED, *GREYS]))
    parts = {
        "volumes": lambda: true_volumes(shared, options.place, options.seed),
        "maps": lambda: real_maps(shared, options.seed),
        "twins": lambda: twins(shared, options.seed),
        "speed": lambda: speed(shared),
    }
    for name in [options.only] if options.only else parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
