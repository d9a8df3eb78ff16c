"""Do the 90% intervals of `predict` hold the truth? Prints the tables of docs/predict.md.

Each known volume whose pores conduct gives eight slices, and each slice a prediction. The calibration is fitted to
the volumes of `FITTED`; the others have no part in it. With --fractions the true fractions are given too.

The default, one slice of each volume with two members, takes about a minute and a half of one core. The tables are
from --slices 8. Members are kept in --cache, so a run can be resumed; empty it when the method changes.
"""

import json
import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from common import make_parser, print_heading, print_row
from scipy import optimize

import volsynth as vs
from volsynth._predict.ensemble import Key, Member, make_member
from volsynth._predict.intervals import Calibration, Ensemble
from volsynth._predict.plan import CONFIDENCE, DEVIATIONS, make_plan

FITTED, HELD_OUT = ("bentheimer", "nmc", "beads", "flakes"), ("berea", "sand", "separator", "felt")
# Eighths of the volume's depth, in an order that spreads any first few.
PLACES = (3.5, 6.5, 0.5, 5.5, 2.5, 7.5, 1.5, 4.5)


@dataclass
class Trial:
    """The prediction from one slice."""

    volume: str
    members: list[Member]
    samples: dict[str, float]
    true: dict[Key, float]

    def logarithms(self, figure: str, calibration: Calibration) -> list[np.ndarray]:
        """For each axis: the truth, the low end and the high end, as logarithms of their ratios to the value."""
        found = Ensemble(self.members, self.samples, {}, calibration).estimates()
        pairs = ((true, found[key]) for key, true in self.true.items() if key[2] == figure)
        return [np.log(np.maximum([true, one.low, one.high], 1e-9) / max(one.value, 1e-9)) for true, one in pairs]


def segmented(volume: np.ndarray, fraction: float) -> np.ndarray:
    levels, counts = np.unique(volume, return_counts=True)
    return (volume > levels[np.abs(np.cumsum(counts) / volume.size - fraction).argmin()]).astype(np.uint8)


def trials(folder: Path, name: str, slices: int, members: int, measured: bool, cache: Path) -> Iterator[Trial]:
    case = json.loads((folder / "cases.json").read_text())[name]
    fraction = case["true"]["fraction"]
    volume = segmented(vs.read(folder / f"{name}.tif").data, fraction)
    flows = {key[-1]: value for key, value in case["true"].items() if key.startswith("dark_flow")}
    true: dict[Key, float] = {("phases", "0", "diffusivity", axis): value for axis, value in flows.items()}
    true["phases", "0", "surface"] = vs.properties(volume, figures="surface").phases["0"]["surface"]
    true["phases", "0", "fraction"] = fraction
    for index, place in enumerate(PLACES[:slices]):
        synthesizer = vs.Synthesizer(
            volume[:, int(place * volume.shape[1] / 8)],
            symmetry=case["symmetry"],
            straighten=False,
            fractions=[fraction, 1 - fraction] if measured else None,
        )
        plan, samples = make_plan(
            synthesizer, seed=100 * index, phases=0, figures=["diffusivity", "surface"], axes=flows
        )
        files = [cache / f"{name}-{index}-{number}{'-measured' * measured}.pickle" for number in range(members)]
        for number, file in enumerate(files):
            if not file.exists():
                file.write_bytes(pickle.dumps(make_member(plan, number)))
        yield Trial(name, [pickle.loads(file.read_bytes()) for file in files], samples, true)


def gathered(group: list[Trial], figure: str, calibration: Calibration) -> np.ndarray:
    return np.array([row for trial in group for row in trial.logarithms(figure, calibration)]).T


def reaches(true: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far the truth lies from the value, as a share of the interval's reach on that side."""
    return np.asarray(true / np.where(true > 0, high, low))


def fit(group: list[Trial]) -> Calibration:
    """The calibration under which the errors are likeliest, if each side of an interval is half a normal curve."""

    def cost(logarithms: np.ndarray) -> float:
        calibration, total = Calibration(*np.exp(logarithms)), 0.0
        for figure in ("diffusivity", "surface"):
            true, low, high = gathered(group, figure, calibration)
            total += np.sum((DEVIATIONS * reaches(true, low, high)) ** 2 / 2 + np.log(high - low))
        return total

    best = optimize.minimize(cost, np.log([0.1, 1, 0.05]), method="Nelder-Mead", options={"xatol": 0.01, "fatol": 0.01})
    return Calibration(*np.exp(best.x).round(3).tolist())


def cells(group: list[Trial], figure: str, calibration: Calibration) -> list[str]:
    true, low, high = gathered(group, figure, calibration)
    held = (low <= true) & (true <= high)
    # The narrowest interval, of one ratio either way, that holds 90% of these very errors.
    needed = np.quantile(np.abs(true), CONFIDENCE)
    half = np.mean(high - low) / 2
    share = f"{held.sum()} of {len(held)} ({held.mean():.0%})"
    return [f"{np.exp(-true.mean()):.2f}", share, f"{np.expm1(half):.0%}", f"{half / needed:.2f}"]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--slices", type=int, default=1, choices=range(1, 9))
    parser.add_argument("--members", type=int, default=2)
    parser.add_argument("--fractions", action="store_true", help="give the true fractions")
    parser.add_argument("--cache", type=Path, help="default: a temporary folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (cache := options.cache or Path(scratch)).mkdir(parents=True, exist_ok=True)
        given = (options.slices, options.members, options.fractions, cache)
        found = {name: list(trials(options.shared / "data" / "volumes", name, *given)) for name in FITTED + HELD_OUT}
    fitted, held_out = ([trial for name in names for trial in found[name]] for names in (FITTED, HELD_OUT))
    groups = {**found, "**fitted**": fitted, "**held out**": held_out, "**all**": fitted + held_out}
    print(f"In use: {Calibration()}")
    if not options.fractions:
        print(f"Fitted: {fit(fitted)}")
    heading = ("Value / true", "Holds the truth", "Half width", "Width / needed")
    print()
    print_heading("Diffusivity", *heading)
    for name, group in groups.items():
        print_row([name, *cells(group, "diffusivity", Calibration())])
    print()
    print_heading("Held out", *heading)
    for figure in ("surface",) if options.fractions else ("fraction", "surface"):
        print_row([figure, *cells(held_out, figure, Calibration())])
    without = replace(Calibration(), method=0, shapes=0)
    seeds = [replace(trial, members=[replace(one, recut={}) for one in trial.members]) for trial in held_out]
    print_row(["diffusivity, from the seeds alone", *cells(seeds, "diffusivity", without)])


if __name__ == "__main__":
    main()
