"""Do the 90% intervals of `predict` hold the truth? Prints the tables of docs/predict.md.

Each known volume whose pores conduct gives eight slices, and each slice a prediction. The calibration is fitted to
the volumes of `FITTED`; the others have no part in it. With --fractions the true fractions are given too.

The default, one slice of each volume and one realisation, takes about a minute of one core. The tables are
from --slices 8. Realisations are kept in --cache, so a run can be resumed; empty it when the method changes.
"""

import argparse
import pickle
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import common
import numpy as np
from common import CASES, make_parser, print_heading, print_row, volume_files

import volsynth as vs
from volsynth._exemplar.picture import Section
from volsynth._exemplar.scale import Features
from volsynth._measure.predict.ensemble import Key, Realisation, make_realisation
from volsynth._measure.predict.intervals import Calibration, Ensemble
from volsynth._measure.predict.plan import CONFIDENCE, DEVIATIONS, make_plan
from volsynth._measure.predict.sampling import independent_samples
from volsynth._synthesis.in_memory import InMemory
from volsynth._synthesis.options import SynthesisOptions

FITTED, HELD_OUT = ("bentheimer", "nmc", "beads", "flakes"), ("berea", "sand", "separator", "felt")
# Eighths of the volume's depth, in an order that spreads any first few.
PLACES = (3.5, 6.5, 0.5, 5.5, 2.5, 7.5, 1.5, 4.5)


@dataclass
class Trial:
    """The prediction from one slice."""

    realisations: list[Realisation]
    samples: dict[str, float]
    true: dict[Key, float]
    coarseness: float

    def logarithms(self, figure: str, calibration: Calibration) -> list[np.ndarray]:
        """For each axis: the truth, the low end and the high end, as logarithms of their ratios to the value."""
        found = Ensemble(self.realisations, self.samples, {}, calibration, {}, self.coarseness).estimates()
        pairs = ((true, found[key]) for key, true in self.true.items() if key[2] == figure)
        return [np.log(np.maximum([true, one.low, one.high], 1e-9) / max(one.value, 1e-9)) for true, one in pairs]


def segmented(volume: np.ndarray, fraction: float) -> np.ndarray:
    levels, counts = np.unique(volume, return_counts=True)
    return (volume > levels[np.abs(np.cumsum(counts) / volume.size - fraction).argmin()]).astype(np.uint8)


def kept(file: Path, work: Callable[[], Any]) -> Any:
    if not file.exists():
        file.write_bytes(pickle.dumps(work()))
    return pickle.loads(file.read_bytes())


def own_case(name: str, case: dict[str, Any], volume: np.ndarray) -> dict[str, Any]:
    """The case with true figures from `properties`, for want of the judges'."""
    true = common.own_properties(volume)
    if name == "separator":
        # Its lamellae lie across z, so the manual judges it along x only.
        del true["dark_flow_z"]
    return case | {"true": true}


def trials(name: str, case: dict, options: argparse.Namespace) -> Iterator[Trial]:
    volume, is_own = common.volume(options.shared, name), "true" not in case
    case = own_case(name, case, volume) if is_own else case
    fraction, phase = case["true"]["fraction"], options.phase
    volume = segmented(volume, fraction)
    flows = {key[-1]: value for key, value in case["true"].items() if key.startswith("dark_flow")}
    suffix = "-measured" * options.fractions + "-solid" * (phase == "1") + "-permeability" * options.permeability
    suffix += "-own" * is_own
    # The cases give the pores' diffusivity, from an independent solver. Other true figures are measured here.
    others = ["surface"] + ["diffusivity"] * (phase == "1") + ["permeability"] * options.permeability
    measure = partial(vs.properties, volume, phases=phase, figures=others, axes=min(flows))
    measured = kept(options.cache / f"{name}{suffix}.pickle", measure).phases[phase]
    measured.setdefault("diffusivity", flows)
    true: dict[Key, float] = {("phases", phase, figure): measured[figure] for figure in ("fraction", "surface")}
    for figure in {"diffusivity", "permeability"} & set(measured):
        true |= {("phases", phase, figure, axis): value for axis, value in measured[figure].items()}

    def realisation(picture: np.ndarray, seed: int, number: int) -> Realisation:
        fractions = [fraction, 1 - fraction] if options.fractions else None
        synthesis = InMemory(
            picture, 128, SynthesisOptions(symmetry=case["symmetry"], straighten=False, fractions=fractions)
        )
        axes = list(measured["diffusivity"])
        plan, _ = make_plan(synthesis, seed=seed, phases=phase, figures=["diffusivity", *others], axes=axes)
        return replace(make_realisation(plan, number), corner=None)

    for index, place in enumerate(PLACES[: options.slices]):
        picture = volume[:, int(place * volume.shape[1] / 8)]
        files = (options.cache / f"{name}-{index}-{number}{suffix}.pickle" for number in range(options.members))
        realisations = [
            kept(file, partial(realisation, picture, 100 * index, number)) for number, file in enumerate(files)
        ]
        samples = dict.fromkeys("01", independent_samples([Section("xz", picture[None])], 0))
        yield Trial(realisations, samples, true, Features.of([vs.Image(picture)]).spacing / 128)


def gathered(group: list[Trial], figure: str, calibration: Calibration) -> np.ndarray:
    return np.array([row for trial in group for row in trial.logarithms(figure, calibration)]).T


def reaches(true: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far the truth lies from the value, as a share of the interval's reach on that side."""
    return np.asarray(true / np.where(true > 0, high, low))


def bias(volumes: list[list[Trial]], figure: str) -> float:
    """The method's error: what is left of the errors in the mean over each volume's slices, less sampling error."""
    squares = []
    for group in volumes:
        for key in (key for key in group[0].true if key[2] == figure):
            values = np.array([np.mean([one.figures[key] for one in trial.realisations]) for trial in group])
            errors = np.log(values / group[0].true[key])
            if figure == "diffusivity":
                errors /= np.log(np.mean([trial.realisations[0].fractions["0"] for trial in group]) / values.mean())
            squares.append(errors.mean() ** 2 - errors.var(ddof=1) / len(errors))
    return round(float(np.sqrt(max(np.mean(squares), 0))), 3)


def fit(volumes: list[list[Trial]]) -> Calibration:
    """With the method's error fixed, the shapes' sampling error is that which makes the errors likeliest."""
    found = Calibration(method=bias(volumes, "diffusivity"), surface=bias(volumes, "surface"))
    group = [trial for trials in volumes for trial in trials]

    def cost(figure: str, name: str, value: float) -> float:
        true, low, high = gathered(group, figure, replace(found, **{name: value}))
        # Each side of an interval is taken for half a normal curve.
        return float(np.sum((DEVIATIONS * reaches(true, low, high)) ** 2 / 2 + np.log(high - low)))

    for figure, name in (("diffusivity", "shapes"), ("surface", "surface_shapes")):
        found = replace(found, **{name: min((step / 10 for step in range(41)), key=partial(cost, figure, name))})
    return found


def cells(group: list[Trial], figure: str, calibration: Calibration) -> list[str]:
    true, low, high = gathered(group, figure, calibration)
    held = (low <= true) & (true <= high)
    # Scaled by this, the intervals would hold just 90% of these very errors.
    needed = np.quantile(reaches(true, low, high), CONFIDENCE)
    half = np.mean(high - low) / 2
    share = f"{held.sum()} of {len(held)} ({held.mean():.0%})"
    return [f"{np.exp(-true.mean()):.2f}", share, f"{np.expm1(half):.0%}", f"{1 / needed:.2f}"]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--slices", type=int, default=1, choices=range(1, 9))
    parser.add_argument("--members", type=int, default=1)
    parser.add_argument("--fractions", action="store_true", help="give the true fractions")
    parser.add_argument("--phase", default="0", choices=("0", "1"), help="1 is the solid")
    parser.add_argument("--permeability", action="store_true", help="judge it in place of the diffusivity")
    parser.add_argument("--volumes", nargs="+", default=FITTED + HELD_OUT, choices=FITTED + HELD_OUT)
    parser.add_argument("--cache", type=Path, help="default: a temporary folder")
    options = parser.parse_args()
    common.announce(options.shared, *volume_files(*options.volumes), CASES)
    cases = common.known_volumes(options.shared, options.volumes)
    with tempfile.TemporaryDirectory() as scratch:
        options.cache = options.cache or Path(scratch)
        options.cache.mkdir(parents=True, exist_ok=True)
        found = {name: list(trials(name, case, options)) for name, case in cases.items()}
    # A drawn stand-in had no part in the calibration, so it counts as held out.
    unseen = [name for name in dict.fromkeys([*HELD_OUT, *found]) if name in found and name not in FITTED]
    seen = [name for name in FITTED if name in found]
    fitted, held_out = ([trial for name in names for trial in found[name]] for names in (seen, unseen))

    def title(text: str, names: list[str]) -> str:
        return common.labelled(text, options.shared, *volume_files(*names), CASES)

    groups = {title(name, [name]): group for name, group in found.items()}
    groups |= {title("**fitted**", seen): fitted, title("**held out**", unseen): held_out}
    groups[title("**all**", seen + unseen)] = fitted + held_out
    figure = "permeability" if options.permeability else "diffusivity"
    heading = ("Value / true", "Holds the truth", "Half width", "Width / needed")
    print_heading(figure.capitalize(), *heading)
    for name in filter(groups.get, groups):
        print_row([name, *cells(groups[name], figure, Calibration())])
    if options.fractions or options.permeability or options.phase != "0" or not (fitted and held_out):
        return
    print()
    print_heading("Held out", *heading)
    for figure in ("fraction", "surface"):
        print_row([title(figure, unseen), *cells(held_out, figure, Calibration())])
    alone = title("diffusivity, from the fraction's sampling error alone", unseen)
    print_row([alone, *cells(held_out, "diffusivity", Calibration(0, 0))])
    if options.slices > 1:
        print(f"\nIn use: {Calibration()}\n{title('Fitted', seen)}: {fit([found[name] for name in seen])}")


if __name__ == "__main__":
    main()
