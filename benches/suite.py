"""Runs the independent 3D suite on the default method, and prints the table of docs/performance.md.

    python benches/suite.py [--seed N] [--from slices|scan] [--cases FILE] [--shared FOLDER]

The folder holds the known volumes and the judges, which need numba (docs/data.md). Without the judges, `properties`
measures the pores of the scans that are there, and of drawn volumes in place of the others.
"""

import subprocess
import sys
from pathlib import Path

import common
import numpy as np
from common import make_parser, print_heading, print_row, volume_files

import volsynth as vs

NAMES = {"dark_": "pore ", "bright_": "solid ", "flow_": "diffusivity "}
JUDGES = ("suite.py", common.CASES)
HEADING = ("Material", "Result / true")


def readable(figures: str) -> str:
    """The judge marks a miss with an exclamation mark. The table shows it in bold."""
    for old, new in NAMES.items():
        figures = figures.replace(old, new)
    return ", ".join(f"**{one[:-1]}**" if one.endswith("!") else one for one in figures.split("  "))


def own_ratios(results: list[np.ndarray], true: dict[str, float]) -> str:
    """Result / true as a geometric mean, for each figure that is not 0 in the true volume."""
    found = [common.own_properties(one) for one in results]
    keys = (key for key in true if key != "fraction" and true[key])
    means = {key: np.prod([one[key] / true[key] for one in found]) ** (1 / len(found)) for key in keys}
    return readable("  ".join(f"{key} {mean:.2f}" for key, mean in means.items()))


def own_suite(shared: Path, seed: int, source: str) -> None:
    """The same comparison by `properties`. It has no bounds, so nothing passes or misses."""
    print_heading(*HEADING)
    for name, case in common.known_volumes(shared).items():
        volume = common.two_phases(common.volume(shared, name))
        true = common.own_properties(volume)
        fractions = [true["fraction"], 1 - true["fraction"]]
        slices = [volume[:, volume.shape[1] * quarter // 4] for quarter in (1, 2, 3)]
        more = {"symmetry": case["symmetry"], "straighten": False} if source == "slices" else {}
        sources = enumerate(slices if source == "slices" else [volume] * 3, seed)
        made = [vs.synthesize(one, 128, fractions=fractions, seed=at, **more) for at, one in sources]
        print_row([common.labelled(name, shared, *volume_files(name), *JUDGES), own_ratios(made, true)])


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--seed", default="600")
    parser.add_argument("--from", dest="source", default="slices", choices=("slices", "scan"))
    parser.add_argument("--cases", type=Path, help="another list of volumes, as the judges write them")
    options = parser.parse_args()
    needs = (*volume_files(*common.KNOWN), *JUDGES)
    common.announce(options.shared, *needs)
    if not common.has(options.shared, *needs):
        if options.cases:
            parser.error("--cases needs the judges")
        own_suite(options.shared, int(options.seed), options.source)
        return
    command = [sys.executable, "-B", options.shared / "tools" / "suite.py", "--seed", options.seed]
    command += ["--from", options.source, *(["--cases", options.cases] if options.cases else [])]
    *rows, summary = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    print_heading(*HEADING)
    for line in rows:
        name, _, figures = line.partition("surface")
        print_row([name.strip(), readable(f"surface{figures}")])
    print_row(["all", summary.replace("flow", "diffusivity")])


if __name__ == "__main__":
    main()
