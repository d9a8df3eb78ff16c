"""Draws the pictures of gallery.md: python docs/gallery.py [FOLDER]

The exemplars are drawn by volsynth or come with scikit-image, so nothing is downloaded. The atoms need ASE.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data

import volsynth as vs
from volsynth._atoms import pictures as _atoms
from volsynth._atoms.summary import Summary
from volsynth._atoms.volume import measure_volume
from volsynth._core.machine import start_workers
from volsynth._io.samples import draw_fringes


def entries() -> Iterator[tuple[str, vs.Image, dict[str, Any]]]:
    fringes = draw_fringes()
    yield "fringes", fringes, {}
    yield "onion", fringes, {"orientation": "concentric"}
    yield "gravel", vs.prepare.downscale(vs.Image(data.gravel()), 2), {}
    yield "tissue", vs.prepare.downscale(vs.Image(data.immunohistochemistry(), None, -1), 2), {"symmetry": "isotropic"}
    solid, coated = (data.binary_blobs(256, 0.04, volume_fraction=share, rng=0) for share in (0.45, 0.65))
    yield "phases", vs.Image(solid.astype(np.uint8) + coated), {}


def draw_atoms(path: Path, size: int) -> None:
    fringes = draw_fringes()
    volume = vs.synthesize(fringes, size, seed=0)
    model = vs.atoms(volume, pixel_size=fringes.pixel_size, anneal=0, seed=0)
    summary = Summary.of(model.positions, model.cell.lengths(), start_workers())
    _atoms.overview(summary, measure_volume(volume, fringes.pixel_size, fringes.data), "dark").savefig(path, dpi=90)


def main(folder: Path, size: int = 128) -> None:
    for name, exemplar, options in entries():
        figure = vs.plots.overview(exemplar, vs.synthesize(exemplar, size, seed=0, **options))
        figure.savefig(folder / f"{name}.jpg", dpi=90)
    draw_atoms(folder / "atoms.jpg", max(size * 5 // 8, 28))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "pictures")
