"""The anneal as a LAMMPS input. The same lines run in this process and on a cluster, but for the image's force."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from volsynth._core.types import Array, Floats

INPUT, START, IMAGE, RESULT = "in.anneal", "start.data", "image.lmp", "annealed.data"
# Each potential's `pair_style`, and the file of its parameters that comes with LAMMPS.
POTENTIALS = {
    "rebo": ("rebo", "CH.rebo"),
    "airebo": ("airebo 3.0", "CH.airebo"),
    "tersoff": ("tersoff", "SiC.tersoff"),
    "lcbop": ("lcbop", "C.lcbop"),
}
EXTERNAL_FORCE = "fix image all external pf/callback 1 1"
_STEPS_PER_PICOSECOND = 1000
_SETTLING_STEPS = 100
# Damped motion need not be accurate to come to rest, so the quench takes steps that are `_QUENCH_STRIDE` times as long.
_QUENCHING_STEPS, _QUENCH_STRIDE = 150, 2
# The image is written in whole hundredths, which keeps its file small.
_IMAGE_UNIT = 0.01


@dataclass(frozen=True)
class Anneal:
    """The user's settings for the molecular dynamics."""

    potential: str
    weight: float
    picoseconds: float
    temperature: float

    @property
    def steps(self) -> int:
        return _SETTLING_STEPS + math.ceil(self.picoseconds * _STEPS_PER_PICOSECOND) + _QUENCHING_STEPS


def input_lines(
    anneal: Anneal, sides: Array, image_shape: tuple[int, ...] | None, seed: int, folder: Path
) -> list[str]:
    """The LAMMPS commands. `sides` and `image_shape` are (z, y, x), and `seed` is from 1 to 900,000,000.

    With no `image_shape`, the image's force is left to the caller, who must answer the line `EXTERNAL_FORCE`.
    """
    pull = _image_force(anneal.weight, sides, image_shape, folder) if image_shape else [EXTERNAL_FORCE]
    style, parameters = POTENTIALS[anneal.potential]
    hot = anneal.temperature
    return [
        "# An image-guided anneal of carbon, written by volsynth. It needs a recent LAMMPS with the",
        f"# MANYBODY package. In this folder: mpiexec -n RANKS lmp -in {INPUT}",
        "units metal",
        "atom_style atomic",
        "boundary p p p",
        f'read_data "{folder / START}"',
        f"pair_style {style}",
        f'pair_coeff * * "{folder / parameters}" C',
        "neighbor 1.0 bin",
        "neigh_modify every 1 delay 0 check yes",
        f"timestep {1 / _STEPS_PER_PICOSECOND}",
        "thermo_style custom step temp pe press",
        "thermo 1000",
        *(pull if anneal.weight else ()),
        "",
        "# Let the start's strain out slowly, so that it breaks no bond.",
        "fix move all nve/limit 0.02",
        "fix bath all viscous 0.05",
        f"run {_SETTLING_STEPS}",
        "unfix bath",
        "unfix move",
        "",
        "# Anneal, cooling to half the temperature.",
        "fix move all nve",
        f"velocity all create {hot} {seed} mom yes loop geom",
        f"fix bath all langevin {hot} {hot / 2} 0.05 {seed} zero yes",
        f"run {anneal.steps - _SETTLING_STEPS - _QUENCHING_STEPS}",
        "unfix bath",
        "",
        "# Quench to rest.",
        f"timestep {_QUENCH_STRIDE / _STEPS_PER_PICOSECOND}",
        "fix bath all viscous 0.04",
        f"run {_QUENCHING_STEPS}",
        f'write_data "{folder / RESULT}" nocoeff',
    ]


def _image_force(weight: float, sides: Array, shape: tuple[int, ...], folder: Path) -> Iterator[str]:
    """The image as a potential, interpolated linearly along each axis.

    It is built of LAMMPS's variables and `compute global/atom`, so it needs no plugin and no Python on a cluster.
    """
    counts, steps = dict(zip("zyx", shape, strict=True)), dict(zip("zyx", sides / shape, strict=True))
    strides = {"x": 1, "y": counts["x"] + 1, "z": (counts["x"] + 1) * (counts["y"] + 1)}
    yield ""
    yield "# The image pulls atoms to the sheets. An atom's energy is the weight, in eV, times the image's value there:"
    yield "# -1 on a sheet and 1 between two, interpolated from the eight corners of the grid's cell that holds it."
    yield f"variable weight equal {weight}"
    yield f'include "{folder / IMAGE}"'
    for axis in "xyz":
        # A whole period is added, since an atom may be a little outside the box.
        yield f"variable grid_{axis} atom {axis}*{1 / steps[axis]:.12g}+{counts[axis] - 0.5}"
        yield f"variable part_{axis} atom v_grid_{axis}-floor(v_grid_{axis})"
    cells = (f"(floor(v_grid_{axis})%{counts[axis]})*{strides[axis]}" for axis in "xyz")
    yield f"variable cell atom {'+'.join(cells)}"

    def corner(**ends: int) -> str:
        return "corner" + "".join(str(ends[axis]) for axis in "xyz")

    for x, y, z in itertools.product((0, 1), repeat=3):
        name = corner(x=x, y=y, z=z)
        yield f"variable {name} atom v_cell+{1 + x + y * strides['y'] + z * strides['z']}"
        yield f"compute {name} all global/atom v_{name} v_image"
    for axis, first, second in ("xyz", "yzx", "zxy"):
        a, b, c, d = (
            f"(c_{corner(**{axis: 0, first: i, second: j})}-c_{corner(**{axis: 1, first: i, second: j})})"
            for j, i in itertools.product((0, 1), repeat=2)
        )
        fall = f"{a}+v_part_{first}*({b}-{a})+v_part_{second}*({c}-{a}+v_part_{first}*({d}-{c}-{b}+{a}))"
        yield f"variable force_{axis} atom v_weight*{_IMAGE_UNIT / steps[axis]:.12g}*({fall})"
    yield "fix image all addforce v_force_x v_force_y v_force_z"


def image_potential(image: Floats, weight: float) -> Floats:
    """The energies, in eV, that the commands for a cluster interpolate."""
    return np.asarray(np.rint(image / _IMAGE_UNIT) * (weight * _IMAGE_UNIT), np.float32)


def write_image(image: Floats, path: Path) -> None:
    """Write the image as a LAMMPS vector, x fastest, with the first value along each axis repeated after the last."""
    with path.open("w", encoding="ascii") as file:
        file.write("variable image vector [")
        for index in range(len(image) + 1):
            plane = np.rint(np.pad(image[index % len(image)], (0, 1), "wrap") / _IMAGE_UNIT).astype(int)
            file.write("," * (index > 0) + ",".join(map(str, plane.ravel().tolist())))
        file.write("]\n")
