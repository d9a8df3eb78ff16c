"""How much a wrong thickness matters, and what a thickness costs in time.

Two carbons are drawn and summed through 96 voxels: gently bent sheets, and flat stacks. Each is made again as a section
and with half, all and twice that thickness. The figures are those that `evaluate` gives in 3D, over the true ones.

    python benches/foils.py [--seeds N]
"""

import logging
import time

import numpy as np
from common import make_parser
from scipy import fft
from scipy.spatial import KDTree

import volsynth as vs
from volsynth._measure.evaluation.layers import describe_layers

SIDE, PERIOD, THICKNESS, PIXEL = 160, 8, 96, 3.45e-10 / 8


def bent(rng):
    z, y, x = np.ix_(fft.fftfreq(SIDE), fft.fftfreq(SIDE), fft.rfftfreq(SIDE))
    ring = np.exp(-(((np.sqrt(z * z + y * y + x * x) * PERIOD - 1) / 0.4) ** 2))
    values = fft.irfftn(fft.rfftn(rng.normal(size=(SIDE,) * 3)) * ring * np.exp(-(y * y + x * x) * (1.5 * PERIOD) ** 2))
    for _ in range(8):
        values = fft.irfftn(fft.rfftn(np.sign(values)) * ring)
    return values


def stacked(rng):
    centres, points = rng.random((64, 3)) * SIDE, np.moveaxis(np.indices((SIDE,) * 3), 0, -1)
    normals = rng.normal((1, 0, 0), (0, 0.25, 0.25), (64, 3))
    waves = normals / np.linalg.norm(normals, axis=1, keepdims=True) * 2 * np.pi / PERIOD
    cells = KDTree(centres).query(points, workers=-1)[1]
    return np.cos(((points - centres[cells]) * waves[cells]).sum(-1))


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    logging.getLogger("volsynth").setLevel(logging.ERROR)
    print("carbon, thickness given: d002, Lc, La, spread, seconds")
    for draw in (bent, stacked):
        rows = {}
        for seed in seeds:
            true = draw(rng := np.random.default_rng(seed))
            sums, wanted = true[:, :THICKNESS].sum(1), describe_layers(true, PERIOD, False)
            image = vs.Image(rng.normal(sums / sums.std(), 0.15), PIXEL)
            for factor in (0, 0.5, 1, 2):
                start, thickness = time.perf_counter(), factor * THICKNESS * PIXEL or None
                volume = vs.synthesize(image, symmetry="layered", straighten=False, thickness=thickness, seed=seed)
                seconds, found = time.perf_counter() - start, describe_layers(volume, PERIOD, False)
                rows.setdefault(factor, []).append([*(found[name] / wanted[name] for name in wanted), seconds])
        for factor, row in rows.items():
            print(f"{draw.__name__}, {factor or 'none'}:", *(f"{value:.2f}" for value in np.mean(row, axis=0)))


if __name__ == "__main__":
    main()
