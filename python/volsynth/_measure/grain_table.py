"""`GrainTable`: each grain of a result with its size, phase and orientation, and the files that solvers read."""

import csv
import io
import os
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from volsynth._core import machine
from volsynth._core.checks import choice
from volsynth._core.image import Image
from volsynth._core.job import Job
from volsynth._core.lazy import as_array, loaded
from volsynth._core.messages import note, unknown
from volsynth._core.types import Array
from volsynth._core.units import as_pixel_size
from volsynth._exemplar.gathering import gather, is_volume
from volsynth._exemplar.symmetry import SYMMETRIES
from volsynth._exemplar.views import assign_planes
from volsynth._grains.census import Census
from volsynth._grains.crystals import Crystals, GrainMap, Phase, about, bunge_angles, product
from volsynth._grains.texture import Texture
from volsynth._io import damask
from volsynth._io.files import as_path, write_files, write_text
from volsynth._io.stored import Stored
from volsynth._synthesis.recipe import Images, as_seed

# For each plane, the turn that takes a map's x and y on to the axes along which the plane's rows and columns run.
_FRAMES = {"xy": about(0, 0), "xz": about(0, 90), "yz": product(about(2, 90), about(0, 90))}
# A distance between histograms of misorientation above this is worth a note.
_FAR = 0.15


class GrainTable:
    """The grains of a polycrystal, each with a phase and an orientation drawn from an EBSD map.

    Each orientation of the map gets about the share of the volume that it has of the map, and neighbours are
    misoriented as they are there.

    Parameters
    ----------
    result : array_like or Image
        An image or a volume of grain ids, which run from 1 without gaps, as `synthesize` gives them.
    exemplar : Image, list or mapping, optional
        What the result was made from. Unless it is an EBSD map from `read`, there is one phase, and the orientations
        are uniformly random.
    symmetry : {"auto", "layered", "isotropic"}
        As given to `synthesize`. It says in which plane of the volume the map lies, and the orientations are turned
        with it.
    pixel_size : float or str, optional
        In metres, or with a unit. By default that of the result or the exemplar.
    seed : int
        Another seed gives the same texture to other grains.

    Attributes
    ----------
    sizes : numpy.ndarray
        The number of voxels in each grain. Here and below, row i belongs to id i + 1.
    neighbours : numpy.ndarray
        How many grains each one touches, across periodic faces too.
    phases : list of str
        The name of each grain's phase.
    orientations : numpy.ndarray
        Unit quaternions (w, x, y, z) in DAMASK's convention, in the axes of the result.
    euler_angles : numpy.ndarray
        The same as Bunge's angles, in degrees.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> ids = np.arange(1, 9).reshape(2, 2, 2).repeat(4, 0).repeat(4, 1).repeat(4, 2)
    >>> table = vs.GrainTable(ids)
    >>> len(table), int(table.sizes[0]), int(table.neighbours[0]), table.orientations.shape
    (8, 64, 3, (8, 4))
    """

    def __init__(
        self,
        result: ArrayLike | Image,
        exemplar: Images | Mapping[str, Images] | None = None,
        *,
        symmetry: str = "auto",
        pixel_size: float | str | None = None,
        seed: int = 0,
    ) -> None:
        self._ids, job = _checked_ids(result), Job(machine.start_workers(1), as_seed(seed))
        maps, own_size = _maps(exemplar, self._ids.ndim, choice("symmetry", symmetry, SYMMETRIES))
        self._pixel_size = as_pixel_size(pixel_size) or getattr(result, "pixel_size", None) or own_size
        self._census = census = Census.of(self._ids)
        self._is_measured = bool(maps)
        if maps:
            texture = Texture(maps)
            crystals = texture.assign(job, census.sizes, census.pairs, census.faces)
            if (distance := texture.distance(crystals, census.pairs, census.faces)) > _FAR:
                gap = f"a total variation of {distance:.2f}"
                note(f"misorientations differ from the map's by {gap}; a result with more grains comes closer")
        else:
            # Four normal numbers point in a uniformly random direction, and so make a uniformly random rotation.
            parts = np.random.default_rng(job.key("texture")).standard_normal((len(census.sizes), 4))
            crystals = Crystals((Phase("phase_1", np.eye(1, 4)),), np.zeros(len(parts), int), parts)
        # A quaternion and its negative are one rotation. Solvers want the one with w >= 0.
        lengths = np.copysign(np.linalg.norm(crystals.orientations, axis=1), crystals.orientations[:, 0])
        self._crystals = Crystals(crystals.phases, crystals.phase, crystals.orientations / lengths[:, None])
        self.sizes, self.neighbours = census.sizes, census.neighbours
        self.phases = [crystals.phases[number].name for number in crystals.phase]
        self.orientations = self._crystals.orientations
        self.euler_angles = bunge_angles(self.orientations)

    def __len__(self) -> int:
        return len(self.sizes)

    def __repr__(self) -> str:
        return f"<GrainTable of {len(self)} grains, with {'measured' if self._is_measured else 'random'} orientations>"

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table, or one of the two files that DAMASK's grid solver reads.

        Parameters
        ----------
        path : str or path-like
            A name that ends in .csv for the table, .vti for DAMASK's geometry, or .yaml for its materials.
        overwrite : bool
            Whether to replace a file of that name.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import volsynth as vs
        >>> table = vs.GrainTable(np.arange(1, 9).reshape(2, 2, 2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     table.save(f"{folder}/geometry.vti")
        ...     table.save(f"{folder}/material.yaml")
        """
        target = as_path(path)
        match target.suffix.lower():
            case ".csv":
                write_text(target, self._csv(), overwrite)
            case ".vti":
                stored = Stored(self._ids, spacing=(self._pixel_size,))
                write_files({target: partial(damask.write_geometry, stored=stored)}, overwrite)
            case ".yaml" | ".yml":
                origin = "drawn from an EBSD map" if self._is_measured else "uniformly random, since none were measured"
                write_text(target, damask.material_text(self._crystals, f"The orientations are {origin}."), overwrite)
                if not self._is_measured:
                    note(f"the exemplar has no orientations, so those in {target.name} are uniformly random")
            case _:
                raise unknown("format for grains", target.suffix, (".csv", ".vti", ".yaml"))

    def _csv(self) -> str:
        unit, scale = ("m", self._pixel_size) if self._pixel_size else ("px", 1.0)
        centres = self._census.centres(self._ids)[:, ::-1] * scale
        columns: dict[str, Array | list[str]] = {
            "id": np.arange(1, len(self) + 1),
            "voxels": self.sizes,
            f"diameter_{unit}": self._census.diameters * scale,
            **{f"{axis}_{unit}": along for axis, along in zip("xyz", centres.T, strict=False)},
            "neighbours": self.neighbours,
        }
        # Random orientations in a table could be taken for measured ones.
        if self._is_measured:
            columns["phase"] = self.phases
            columns |= zip(("phi1_deg", "Phi_deg", "phi2_deg"), self.euler_angles.T, strict=True)
            columns |= zip(("qw", "qx", "qy", "qz"), self.orientations.T, strict=True)
        text = io.StringIO()
        cells = ([f"{one:.10g}" if isinstance(one, float) else one for one in column] for column in columns.values())
        csv.writer(text, lineterminator="\n").writerows([columns, *zip(*cells, strict=True)])
        return text.getvalue()


def _checked_ids(result: ArrayLike | Image) -> Array:
    ids = loaded(as_array(result), "result")
    if ids.ndim not in (2, 3) or ids.dtype.kind not in "iu" or not ids.size or getattr(result, "channel_axis", None):
        raise ValueError(f"the result must be an image or a volume of grain ids, not {ids.dtype} of shape {ids.shape}")
    if ids.min() != 1 or ids.max() > ids.size or not np.bincount(ids.ravel().astype(np.intp))[1:].all():
        raise ValueError(
            "grain ids must run from 1 without gaps; skimage.segmentation.relabel_sequential makes them so"
        )
    return ids.astype(np.uint32)


def _maps(
    exemplar: Images | Mapping[str, Images] | None, dimensions: int, symmetry: str
) -> tuple[list[tuple[GrainMap, Array]], float | None]:
    """The exemplar's EBSD maps, each with its turn into the result's axes; and the exemplar's pixel size."""
    if exemplar is None:
        return [], None
    views = gather(exemplar, None, grains=True)
    first = next(iter(views.values()))[0]
    maps = [
        (image, view)
        for view, group in views.items()
        for image in group
        if isinstance(image, GrainMap) and image.crystals
    ]
    if not maps or is_volume(first):
        return [], first.pixel_size
    # An isotropic map may lie in any plane. It is put in xy, where its orientations stay as the file has them.
    is_free = dimensions == 2 or (len(views) == 1 and assign_planes(views, 3, symmetry, False).symmetry == "isotropic")
    frames = [(image, _FRAMES["xy" if is_free else view]) for image, view in maps]
    if not is_free and any(view != "xy" for _, view in maps):
        note("the map's y is the volume's z, and the orientations are turned with it")
    return frames, first.pixel_size
