"""The report page of a model."""

from html import escape
from typing import TYPE_CHECKING

from volsynth._present.page import document, figure_tag, paragraphs, tables_tag
from . import pictures
from .summary import LARGEST_RING, LONGEST_BOND, Summary
from .table import CAVEAT, tables
from .volume import Volume

if TYPE_CHECKING:
    from ase import Atoms

_SETTINGS = ("seed", "pixel_size", "thickness", "carbon", "weight", "anneal", "temperature", "potential")
_DEFINITIONS = (
    f"A bond is a pair under {LONGEST_BOND} Å. Rings are shortest-path rings of up to {LARGEST_RING} atoms. d002 is "
    "from the powder pattern's 002 peak, Lc from its width by Scherrer's equation, and La from the rise of the 10 "
    "band by Warren's profile. The box widens both peaks, so a length near its side is a lower bound. The energy "
    "leaves out the image's."
)
_SIMULATION = (
    "The simulated image is of the atoms in the first {slab:.3g} Å along y. They are projected as "
    "Gaussians and imaged as a weak phase object at 300 kV, with a spherical aberration of 1.2 mm, at Scherzer's "
    "defocus, through an aperture at 2 Å. There is no multiple scattering and no noise. It should resemble the "
    "micrograph in texture, and the volume fringe for fringe."
)


def page(model: "Atoms", summary: Summary, volume: Volume) -> str:
    overview = figure_tag(pictures.overview(summary, volume, model.info["carbon"]), "the images and one sheet")
    curves = figure_tag(pictures.distributions(summary), "ring sizes, pair distribution and powder pattern")
    settings = "\n".join(f"{name} = {model.info[name]!r}" for name in _SETTINGS if name in model.info)
    parts = [
        ("", paragraphs(CAVEAT) + overview + paragraphs(_SIMULATION.format(slab=volume.slab))),
        ("Figures", tables_tag(*tables(model)) + paragraphs(_DEFINITIONS)),
        ("Distributions", curves),
        ("Settings", f"<pre>{escape(settings)}</pre>"),
    ]
    return document("volsynth atoms", parts)
