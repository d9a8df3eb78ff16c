"""Runs the independent 3D suite on the default method, and prints the table of docs/performance.md.

    python benches/suite.py [--seed N] [--shared FOLDER]

The folder holds the known volumes (data/) and the judges (tools/), which are not part of the project and need numba.
"""

import subprocess
import sys

from common import make_parser, print_heading, print_row

NAMES = {"dark_": "pore ", "bright_": "solid ", "flow_": "diffusivity "}


def readable(figures: str) -> str:
    """The judge marks a miss with an exclamation mark. The table shows it in bold."""
    for old, new in NAMES.items():
        figures = figures.replace(old, new)
    return ", ".join(f"**{one[:-1]}**" if one.endswith("!") else one for one in figures.split("  "))


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--seed", default="400")
    options = parser.parse_args()
    command = [sys.executable, "-B", options.shared / "tools" / "suite.py", "--seed", options.seed, "--from"]
    runs = [subprocess.Popen([*command, source], stdout=subprocess.PIPE, text=True) for source in ("slices", "scan")]
    *rows, summary = zip(*(run.communicate()[0].splitlines() for run in runs), strict=True)
    print_heading("Material", "From one slice", "From the whole scan")
    for lines in rows:
        print_row([lines[0].split()[0], *(readable(line[12:]) for line in lines)])
    print_row(["all", *(line.replace("flow", "diffusivity") for line in summary)])


if __name__ == "__main__":
    main()
