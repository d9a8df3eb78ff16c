"""Can the verdict be believed? Evaluates results whose right verdict is known, and prints the table of
docs/evaluation.md.

    true      each known volume against three of its own slices: should be Good
    fresh     the same volumes against slices that had no part in choosing the rules: should be Good
    noise     a volume of noise with the exemplar's spectrum and histogram: should be Off
    noise-2d  the same as an image, whose spectrum is exact: should be Off
    released  commit c44a856's volumes of beads, inclusions and froth, whose shapes are wrong: should be Off
    default   the default method on exemplars that it reproduces well: should be Good

`released` needs --released, a Python that has commit c44a856 installed, or its volumes in --cache.
All the groups together take about two and a half minutes of one core.
"""

import subprocess
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import common
import numpy as np
from common import make_parser, print_heading, print_row, volume_files
from scipy import fft, ndimage, signal, special

import volsynth as vs

EXEMPLARS = {
    "layered": ["carbon", "soot", "pearlite", "pearlite_wavy", "seismic"],
    "isotropic": ["gravel", "reptile", "tissue", "cement", "ceramics", "copolymer", "electrode"],
}
FILES = {name: name + (".tif" if name == "seismic" else ".png") for names in EXEMPLARS.values() for name in names}
MISSHAPEN, REPRODUCED = ("beads", "inclusions", "froth"), ("carbon", "pearlite", "cement")
GROUPS = {"true": True, "fresh": True, "noise": False, "noise-2d": False, "released": False, "default": True}
RELEASED = """import sys, numpy, volsynth
exemplar, seed = numpy.load(sys.argv[1]), int(sys.argv[3])
numpy.save(sys.argv[2], volsynth.synthesize(exemplar, 128, symmetry="isotropic", seed=seed))"""

# A name, the exemplar, the result and the symmetry.
Trial = tuple[str, np.ndarray, np.ndarray, str]


def gaussian_correlation(wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The correlation that Gaussian noise needs to have the `wanted` one once it is cut into the sorted `values`."""
    first, second = np.random.default_rng(0).standard_normal((2, 100_000))
    given = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 41))
    mixed = (share * first + np.sqrt(1 - share**2) * second for share in given)
    cut = [values[(special.ndtr(noise) * (len(values) - 1)).astype(int)] for noise in mixed]
    return np.interp(wanted, np.maximum.accumulate(np.corrcoef(cut)[-1]), given)


def noise_like(exemplar: np.ndarray, symmetry: str | None, side: int) -> np.ndarray:
    """Noise that is given the exemplar's spectrum and its histogram in turn. With no symmetry, an image.

    Labels are cut once from a Gaussian field, as Quiblier does, because taking turns would roughen them.
    """
    centred = exemplar - exemplar.mean()
    overlap = signal.correlate(*[np.ones(exemplar.shape)] * 2)
    table = signal.correlate(centred, centred) / (overlap if symmetry else 1)
    centre = np.reshape(exemplar.shape, (2, 1, 1)) - 1
    lags = fft.fftfreq(side, 1 / side)
    if symmetry is None:
        covariance = ndimage.map_coordinates(table, centre + np.meshgrid(lags, lags, indexing="ij"), order=0)
    else:
        z, y, x = np.meshgrid(lags, lags, lags, indexing="ij", sparse=True)
        radius, steps = np.sqrt(z**2 + y**2 + x**2), np.arange(0, side, 0.25)
        if symmetry == "layered":
            plane = ndimage.map_coordinates(table + table[:, ::-1], centre + np.meshgrid(lags, steps, indexing="ij"))
            covariance = plane[:, np.rint(4 * np.hypot(y, x)[0]).astype(int)]
        else:
            angles = np.linspace(0, np.pi, 48, endpoint=False)[:, None]
            circles = ndimage.map_coordinates(table, centre + steps * np.array([np.sin(angles), np.cos(angles)]))
            covariance = np.interp(radius, steps, circles.mean(0))
        covariance = covariance * np.cos(np.pi / 2 * np.clip(4 * radius / side - 1, 0, 1)) ** 2
    values = np.sort(exemplar, axis=None)
    labels = len(np.unique(values)) <= 8
    if labels:
        covariance = gaussian_correlation(covariance / covariance.flat[0], values)
    amplitudes = np.sqrt(fft.rfftn(covariance.astype(np.float32)).real.clip(0))
    noise = np.random.default_rng(0).standard_normal(covariance.shape, np.float32)
    ordered = values[np.arange(noise.size) * exemplar.size // noise.size]
    for _ in range(1 if labels else 4 if symmetry else 10):
        noise = fft.irfftn(amplitudes * np.exp(1j * np.angle(fft.rfftn(noise))))
        noise.flat[noise.argsort(axis=None)] = ordered
    return noise.astype(exemplar.dtype)


def needs(group: str) -> list[str]:
    """The files that a group rests on."""
    volumes = volume_files(*common.KNOWN)
    others = {"released": volume_files(*MISSHAPEN), "default": [FILES[name] for name in REPRODUCED]}
    return [*FILES.values(), *volumes] if group.startswith("noise") else others.get(group, volumes)


def trials(group: str, shared: Path, cache: Path, released: str | None) -> Iterator[Trial]:
    def slices(names: tuple[str, ...], eighths: tuple[int, ...], axis: int = 1) -> Iterator[Trial]:
        for name, case in common.known_volumes(shared, names).items():
            volume = common.volume(shared, name)
            for at in eighths:
                yield f"{name}-{at}", volume.take(volume.shape[axis] * at // 8, axis), volume, case["symmetry"]

    def pictures(wanted: Collection[str] = FILES) -> Iterator[tuple[str, np.ndarray, str]]:
        for symmetry, names in EXEMPLARS.items():
            for name in (name for name in names if name in wanted):
                picture = common.exemplar(shared, FILES[name]).data
                # A stand-in has a name of its own, so that it does not share the real picture's noise in the cache.
                title = name if common.has(shared, FILES[name]) else f"drawn-{name}"
                yield title, picture[..., 1] if picture.ndim == 3 else picture, symmetry

    if group in ("true", "fresh"):
        yield from slices(common.KNOWN, (2, 4, 6)) if group == "true" else slices(common.KNOWN, (1, 3, 7), 2)
    elif group.startswith("noise"):
        for name, picture, *_, symmetry in [*pictures(), *slices(common.KNOWN, (4,))]:
            if not (file := cache / f"{group}-{name}.npy").exists():
                np.save(file, noise_like(picture, *((symmetry, 96) if group == "noise" else (None, 384))))
            yield name, picture, np.load(file), symmetry if group == "noise" else "auto"
    elif group == "released":
        for seed, (name, picture, _, symmetry) in enumerate(slices(MISSHAPEN, (2, 4, 6))):
            if not (file := cache / f"released-{name}.npy").exists() and released:
                np.save(cache / "exemplar.npy", picture)
                subprocess.run([released, "-c", RELEASED, cache / "exemplar.npy", file, str(seed)], check=True)
            if file.exists():
                yield name, picture, np.load(file), symmetry
    else:
        for name, picture, symmetry in pictures(REPRODUCED):
            for seed in range(2):
                yield f"{name}-{seed}", picture, vs.synthesize(picture, 128, symmetry=symmetry, seed=seed), symmetry


def gaps_in_errors(evaluation: vs.Evaluation) -> list[float]:
    """Each judged gap over its standard error. For true volumes, right errors give a root mean square of 1."""
    figures = (figure for view in evaluation.to_dict()["views"].values() for figure in view.values())
    judged = (one for one in figures if None not in (one["result"], one["exemplar"], one["allowance"]) and one["error"])
    return [(one["result"] - one["exemplar"]) / one["error"] for one in judged]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("groups", nargs="*", default=["true", "noise", "released", "default"], help=", ".join(GROUPS))
    parser.add_argument("--released", help="a Python with commit c44a856")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the noise and the released volumes")
    arguments = parser.parse_args()
    common.announce(arguments.shared, *(file for group in arguments.groups for file in needs(group)))
    print_heading("Results", "Should be", "Right", "Gap / error", "Wrong")
    with tempfile.TemporaryDirectory() as scratch:
        cache = arguments.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for group in arguments.groups:
            right, wrong, gaps = 0, [], []
            for name, exemplar, result, symmetry in trials(group, arguments.shared, cache, arguments.released):
                evaluation = vs.evaluate(exemplar, result, symmetry=symmetry)
                gaps += gaps_in_errors(evaluation)
                if evaluation.good == GROUPS[group]:
                    right += 1
                else:
                    wrong.append(name + "".join(f" (`{one.measure}`)" for one in evaluation.findings[:1]))
            count, spread = f"{right} of {right + len(wrong)}", np.sqrt(np.mean(np.square(gaps or np.nan)))
            title = common.labelled(group, arguments.shared, *needs(group))
            print_row([title, "Good" if GROUPS[group] else "Off", count, f"{spread:.2f}", ", ".join(wrong)])


if __name__ == "__main__":
    main()
