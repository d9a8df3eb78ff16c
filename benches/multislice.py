"""A check of `thickness` that shares no assumption with it: draw atoms, image them by multislice, and model the image.

The carbon is a mosaic of tilted stacks of flat graphene, each sheet turned at random in its plane. abTEM images it
through 4 nm with a lens's transfer function and shot noise. The drawn model and both results are measured alike.

    pip install abtem && python benches/multislice.py [--seed N] [--anneal PS]
"""

import logging

import ase
import numpy as np
from common import make_parser
from scipy.spatial import KDTree

import volsynth as vs
from volsynth._atoms.summary import Summary
from volsynth._core.machine import start_workers

# Lengths are in ångström.
SPACING, BOND, STACK, TILT = 3.45, 1.42, 22.0, 0.25
WIDTH, THICKNESS, PIXEL, VOXELS = 120.0, 41.4, 0.43125, 96
ELECTRONS_PER_SQUARE = 5000
FIGURES = ("d002", "Lc", "La", "normal_spread", "threefold", "hexagons")


def draw_carbon(rng, sides):
    centres = rng.random((round(np.prod(sides) / STACK**3), 3)) * sides
    cells, found = KDTree(centres, boxsize=sides), []
    steps = np.mgrid[-22:23, -22:23].reshape(2, -1).T @ np.array([1, np.exp(1j * np.pi / 3)]) * BOND * np.sqrt(3)
    sheet = np.append(steps, steps + BOND * np.exp(1j * np.pi / 6))
    for number, centre in enumerate(centres):
        normal = np.append(rng.normal(0, TILT, 2), 1)
        normal /= np.linalg.norm(normal)
        first, second = np.linalg.svd(normal[None])[2][1:]
        for height in (np.arange(-12, 12) + rng.random()) * SPACING:
            flat = (sheet + rng.random() * 3) * np.exp(2j * np.pi * rng.random())
            offsets = np.outer(flat.real, first) + np.outer(flat.imag, second) + height * normal
            points = (centre + offsets[(np.abs(offsets) < sides / 2).all(1)]) % sides
            found.append(points[cells.query(points)[1] == number])
    points = np.concatenate(found)
    # Where two stacks meet, one of any two atoms that are too close is dropped.
    return np.delete(points, KDTree(points, boxsize=sides).query_pairs(1.2, output_type="ndarray")[:, 1], axis=0)


def image_of(points, sides, rng):
    """The (z, x) image along y, at 300 kV and Scherzer's defocus."""
    import abtem

    abtem.config.set({"diagnostics.progress_bar": False, "fft": "numpy"})
    pixels = round(WIDTH / PIXEL)
    foil = ase.Atoms(np.full(len(points), 6), points[:, [2, 0, 1]], cell=sides[[2, 0, 1]], pbc=True)
    waves = abtem.PlaneWave(energy=300e3).multislice(abtem.Potential(foil, gpts=4 * pixels, slice_thickness=1))
    lens = abtem.CTF(Cs=1.2e7, energy=300e3, defocus="scherzer", focal_spread=40, semiangle_cutoff=10)
    fine = np.asarray(waves.apply_ctf(lens).intensity().compute().array)
    return rng.poisson(fine.reshape(pixels, 4, pixels, 4).mean((1, 3)) * ELECTRONS_PER_SQUARE * PIXEL**2).astype(float)


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--anneal", type=float, default=0.5)
    arguments = parser.parse_args()
    logging.getLogger("volsynth").setLevel(logging.ERROR)
    rng, sides = np.random.default_rng(arguments.seed), np.array([WIDTH, THICKNESS, WIDTH])
    image = vs.Image(image_of(draw_carbon(rng, sides), sides, rng), WIDTH / round(WIDTH / PIXEL) * 1e-10)
    # A box widens the peaks of a powder pattern, so the truth is that of the same carbon in boxes like the results'.
    box = np.full(3, VOXELS * PIXEL)
    drawn = [Summary.of(draw_carbon(rng, box), box, start_workers(None)).figures() for _ in range(8)]
    rows = {"drawn": {name: np.mean([one[name] for one in drawn]) for name in FIGURES}}
    for title, thickness in (("as a section", None), ("with the thickness", THICKNESS * 1e-10)):
        rows[title] = vs.atoms(
            image, size=VOXELS, thickness=thickness, anneal=arguments.anneal, seed=arguments.seed
        ).info
    print(f"{'':20}" + "".join(f"{name:>15}" for name in FIGURES))
    for title, figures in rows.items():
        print(f"{title:20}" + "".join(f"{figures.get(name, np.nan):15.3f}" for name in FIGURES))
    # Chance rings where two stacks meet raise the drawn model's figure. This is the median of Rayleigh's distribution.
    print(
        f"The stacks' own normals lie a median {np.degrees(np.arctan(TILT * np.sqrt(np.log(4)))):.1f} degrees from z."
    )


if __name__ == "__main__":
    main()
