"""Do three slices pooled give a truer volume than one? And is any slice of a real volume taken for background?

Three slices of a known volume, a quarter of it apart, are given one at a time and then together, for each axis.
The porosity is not given. Each figure is the mean distance of a result from the true volume's figure.
"""

import sys
import warnings
from pathlib import Path

import common
import drawn
import numpy as np
from common import CASES, make_parser, print_heading, print_row, volume_files

import volsynth as vs

FIGURES = {"fraction": "porosity", "surface": "surface", "dark_flow_z": "flow through the pores"}
JUDGES = ("bodies.py", CASES)


def compare_pooled(shared: Path, names: list[str], size: int, seed: int) -> None:
    common.announce(shared, *volume_files(*names), *JUDGES)
    if has_judges := common.has(shared, *JUDGES):
        sys.dont_write_bytecode = True
        sys.path.append(str(shared / "tools"))
        import bodies

    print_heading("Volume", *(f"Error in {title}: one slice, three pooled" for title in FIGURES.values()))
    for name, case in common.known_volumes(shared, names).items():
        volume, is_judged = common.volume(shared, name), has_judges and "true" in case
        true = case["true"] if is_judged else common.own_properties(volume)
        alone, pooled = [], []
        for axis in (0, 1, 2) if case["symmetry"] == "isotropic" else (1, 2):
            slices = [volume.take(volume.shape[axis] * quarter // 4, axis) for quarter in (1, 2, 3)]
            for errors, exemplar in [*((alone, one) for one in slices), (pooled, slices)]:
                made = vs.synthesize(exemplar, size, symmetry=case["symmetry"], seed=seed + len(errors))
                found = (
                    bodies.properties(made == 0, case["bodies"], FIGURES) if is_judged else common.own_properties(made)
                )
                errors.append([abs(found[key] / true[key] - 1) for key in FIGURES])
        cells = (f"{a:.1%}, {b:.1%}" for a, b in zip(np.mean(alone, 0), np.mean(pooled, 0), strict=True))
        title = common.labelled(name, shared, *volume_files(name), *JUDGES)
        print_row([title + " (own measures)" * (has_judges and not is_judged), *cells])


def count_masked_slices(shared: Path, step: int) -> None:
    masked = total = 0
    names = [path.stem for path in sorted((shared / "data" / "volumes").glob("*.tif"))]
    if not names:
        common.announce(shared, "volumes/*.tif")
        names = list(drawn.VOLUMES)
    for name in names:
        volume = common.volume(shared, name)
        for axis in range(3):
            for index in range(0, volume.shape[axis], step):
                total += 1
                if vs.prepare.mask_background(volume.take(index, axis)).mask is not None:
                    masked += 1
                    title = common.labelled(f"{name}.tif", shared, *volume_files(name))
                    print(f"{title}: slice {index} across axis {axis} loses pixels")
    slices = common.labelled("slices", shared, *volume_files(*names))
    print(f"Background was found in {masked} of {total} {slices} that are all material.")


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("names", nargs="*", default=["berea", "bentheimer", "beads"], help="segmented volumes")
    parser.add_argument("--size", type=int, default=96)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--background", type=int, metavar="N", help="instead, search every Nth slice for background")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.background:
        count_masked_slices(arguments.shared, arguments.background)
    else:
        compare_pooled(arguments.shared, arguments.names, arguments.size, arguments.seed)
