"""Repeats the comparison of chapter 6 of Urs's thesis on any image: all methods and all measures, on one page.

    python benches/thesis.py [IMAGE] [-o thesis.html] [--size 48] [--seed 0] [--methods A,B,...] [--unbend]

Each published method runs with its defaults and with the thesis's own settings. The page holds the table of
measures, the statistics sweep by sweep on the finest level (figures 6.19 to 6.23), and each result. The thesis
made 128^3 voxels; at that size `likelihood-thesis` alone takes several minutes.
"""

from collections import defaultdict
from pathlib import Path

import common
import numpy as np

import volsynth as vs
from volsynth._apps.cli.compare import DEFAULT_NAMES, compare
from volsynth._measure.evaluation import page


def main(arguments: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="default: the reference carbon fringes")
    parser.add_argument("-o", "--output", type=Path, default=Path("thesis.html"))
    parser.add_argument("--size", type=int, default=48)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", default=",".join(DEFAULT_NAMES))
    parser.add_argument("--unbend", action="store_true", help="level curved layers first")
    options = parser.parse_args(arguments)
    needs = [] if options.image else ["carbon.png"]
    common.announce(options.shared, *needs)
    image = vs.read(options.image) if options.image else common.exemplar(options.shared, "carbon.png")
    image = vs.prepare.unbend(image) if options.unbend else image

    states: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))

    def keep(name: str, step: vs.Progress) -> None:
        if (state := step.current()) is not None:
            # Only the last stage is plotted, so the earlier ones need not stay in memory.
            if step.stage not in states[name]:
                states[name].clear()
            states[name][step.stage].append(state)

    comparison = compare(image, options.methods.split(","), options.seed, {"size": options.size}, keep)
    finest = {name: next(iter(stages.values())) for name, stages in states.items()}
    level = vs.Synthesizer(image, options.size).exemplar
    groups = {
        "Sweep by sweep, with the thesis's settings": {k: v for k, v in finest.items() if k.endswith("-thesis")},
        "Sweep by sweep, with the defaults": {k: v for k, v in finest.items() if not k.endswith("-thesis")},
    }
    sweeps = [
        (title, page.figure_tag(vs.plots.evolution(level, runs), title)) for title, runs in groups.items() if runs
    ]
    subject = common.labelled(options.image.name if options.image else "carbon", options.shared, *needs)
    table, *results = comparison.parts(f"{subject}, seed {options.seed}")
    document = page.document("volsynth: the comparison of Urs, chapter 6", [table, *sweeps, *results])
    options.output.write_text(document, encoding="utf-8")
    if not common.has(options.shared, *needs):
        print(subject)
    print(comparison.table(), *comparison.remarks, f"wrote {options.output}", sep="\n")


if __name__ == "__main__":
    main()
