"""A model's summary in words, for the terminal and the report."""

from typing import TYPE_CHECKING

from volsynth._present.table import Table

if TYPE_CHECKING:
    from ase import Atoms

CAVEAT = "This is a plausible model, not a measured one, and it has no hydrogen."
_FRINGES = {
    "d002": "spacing d002 (Å)",
    "L1": "straight length L1 (Å)",
    "La": "stack width La (Å)",
    "Lc": "stack height Lc (Å)",
    "N": "layers in a stack N",
    "beta": "bend angle beta (degrees)",
}


def tables(model: "Atoms") -> list[Table]:
    """The model's figures, and with a thickness those of its image's fringes beside the micrograph's."""
    sides = [side for side in ("micrograph", "image") if f"{side}_d002" in model.info]
    rows = [
        [
            label,
            *(f"{model.info[key]:.3g}" if key in model.info else "-" for key in (f"{side}_{name}" for side in sides)),
        ]
        for name, label in _FRINGES.items()
    ]
    fringes = Table(["fringes", *(side.replace("image", "simulated image") for side in sides)], rows)
    return [summary_table(model), *[fringes] * bool(sides)]


def summary_table(model: "Atoms") -> Table:
    info = model.info

    def shares(*names: str) -> str:
        return ", ".join(f"{info[name]:.1%} {name}" for name in names)

    def length(name: str, digits: int) -> str:
        return f"{info[name]:.{digits}f} Å" if name in info else "no clear peak"

    energy = "not computed, since the model is not annealed"
    if "energy_per_atom" in info:
        energy = f"{info['energy_per_atom']:.3f} eV an atom ({info['potential']})"
    rows = [
        ["atoms", f"{len(model):,} in {' x '.join(f'{side:.1f}' for side in model.cell.lengths())} Å"],
        ["density", f"{info['density']:.3f} g/cm³"],
        ["bonds", shares("twofold", "threefold", "fourfold")],
        ["rings", shares("pentagons", "hexagons", "heptagons")],
        [f"on {info['carbon']} voxels", f"{info['on_fringes']:.1%}"],
        ["d002", length("d002", 2)],
        ["La", length("La", 0)],
        ["Lc", length("Lc", 0)],
        ["normals", f"a median {info['normal_spread']:.0f}° from z" if "normal_spread" in info else "no rings"],
        ["energy", energy],
    ]
    return Table([], rows, numeric=False)
