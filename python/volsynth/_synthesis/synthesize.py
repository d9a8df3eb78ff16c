"""From an exemplar to a new image or volume."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from volsynth._core import machine
from volsynth._core.job import Job, Progress
from volsynth._core.types import Array
from volsynth._core.units import as_pixel_size
from volsynth.analysis._tensors import TensorField
from .in_memory import InMemory
from .methods import as_method
from .methods.settings import Method
from .methods.structure.method import Structure
from .options import SynthesisOptions
from .recipe import ExemplarLike, MaskLike, OrientationLike, as_seed


class Synthesizer:
    """One exemplar, analysed once, from which any number of results can be made.

    A synthesizer can be pickled, so `client.map(synthesizer.sample, seeds)` makes the results on a Dask cluster.

    Parameters
    ----------
    exemplar, shape, symmetry, method, mask, pool, graded, grains, segmented, fractions, known, orientation, thickness
        What to make, as for `synthesize`.
    periodic, straighten, channel_axis, threads, memory
        How to make it, as for `synthesize`.

    Attributes
    ----------
    shape : tuple of int
        The shape of each result, without its channels.
    method
        The method, with all its settings.
    symmetry : str or None
        "layered" or "isotropic". It is None for a 2D result, and when views are taken just as they are.
    exemplar : Image, list, dict or None
        The image that is imitated: without its data bar, with its background masked and its layers level. Pooled
        images come as a list, and views as a mapping. It is None if the synthesizer was made from `Statistics`.
    pixel_size : float or None
        The pixel size of the results, in metres, if it is known.
    thickness : float or None
        The thickness, in metres, that the exemplar is taken to be a projection through.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> synthesizer = vs.Synthesizer(image, 16)
    >>> [synthesizer.sample(seed).shape for seed in range(2)]
    [(16, 16, 16), (16, 16, 16)]
    """

    def __init__(
        self,
        exemplar: ExemplarLike,
        shape: int | Sequence[int] = 128,
        *,
        symmetry: str = "auto",
        method: str | Method = "optimize",
        mask: MaskLike | None = None,
        pool: bool | None = None,
        graded: bool = False,
        grains: bool | None = None,
        segmented: bool | None = None,
        fractions: Sequence[float] | None = None,
        known: ArrayLike | None = None,
        orientation: OrientationLike | None = None,
        thickness: float | str | None = None,
        periodic: bool = True,
        straighten: bool = True,
        channel_axis: int | None = None,
        threads: int | None = None,
        memory: int | str | None = None,
    ) -> None:
        self._job = InMemory(exemplar, shape, SynthesisOptions.among(locals()))
        recipe = self._job.recipe
        self.shape, self.method, self.exemplar = recipe.shape, recipe.method, recipe.exemplar.shown
        self.symmetry, self.pixel_size = recipe.problem.symmetry, recipe.exemplar.pixel_size
        self.thickness = as_pixel_size(thickness, "thickness")

    def sample(self, seed: int | None = None, *, progress: Callable[[Progress], object] | None = None) -> Array:
        """Make one result.

        Parameters
        ----------
        seed, progress
            As for `synthesize`.

        Returns
        -------
        numpy.ndarray
            The same array that `synthesize` gives for this seed.

        Examples
        --------
        >>> import numpy as np
        >>> import volsynth as vs
        >>> image = vs.draw_sample("fringes", 48)
        >>> synthesizer = vs.Synthesizer(image, 16)
        >>> np.array_equal(synthesizer.sample(1), vs.synthesize(image, 16, seed=1))
        True
        """
        return self._job.sample(seed, progress)

    def record(self, seed: int) -> dict[str, Any]:
        """Describe how `sample(seed)` is made, for `write` to store with the result.

        Parameters
        ----------
        seed
            The seed of the result.

        Returns
        -------
        dict
            The version of volsynth, the seed and all the settings, and under "chosen" what the method decided.

        Examples
        --------
        >>> import volsynth as vs
        >>> image = vs.draw_sample("fringes", 48)
        >>> record = vs.Synthesizer(image, 16).record(5)
        >>> record["seed"], record["size"], record["method"]
        (5, [16, 16, 16], 'optimize')
        """
        return self._job.record(seed)


def synthesize(
    exemplar: ExemplarLike,
    shape: int | Sequence[int] = 128,
    *,
    symmetry: str = "auto",
    method: str | Method = "optimize",
    seed: int | None = None,
    mask: MaskLike | None = None,
    pool: bool | None = None,
    graded: bool = False,
    grains: bool | None = None,
    segmented: bool | None = None,
    fractions: Sequence[float] | None = None,
    known: ArrayLike | None = None,
    orientation: OrientationLike | None = None,
    thickness: float | str | None = None,
    periodic: bool = True,
    straighten: bool = True,
    channel_axis: int | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Array:
    """Make a tileable volume or image of the material that `exemplar` shows.

    Parameters
    ----------
    exemplar
        A 2D image of at least 16 x 16 pixels, from `read` or as an array. It is never changed.
        Or a list of images of one material, of any sizes, which are pooled; or a mapping from `"xy"`, `"xz"` and
        `"yz"` to two or three views, each an image or a list; or saved `Statistics`; or a 3D volume.
    shape
        An int for a cube, (y, x) for an image, (z, y, x) for a volume.
    symmetry
        What is assumed of the third dimension. `"layered"`: every section that contains z looks like the
        exemplar, whose rows are stacked along z. `"isotropic"`: every section does. `"auto"` chooses from
        the exemplar's orientations, and says which in the `volsynth` log.
    method
        A method's or a preset's name, or a method's settings, such as `Optimize(iterations=8)`.
    seed
        Within one version of volsynth a seed repeats its bytes, on any number of threads. With None a seed
        is drawn and logged.
    mask
        True where the exemplar shows material: an array, or a list or mapping of arrays like the exemplar. Without
        one, background such as a margin, the outside of a core or a scale bar is found and left out; `"none"` keeps
        it. NaN, transparent pixels and the masked part of a masked array are always left out.
    pool
        Whether the pages of a stack are separate pictures, and not depth. By default they are if they are unrelated,
        or fewer than 16.
    graded
        Whether to keep the exemplar's trend down its rows, stretched over the result's first axis. The two faces
        across that axis then do not join.
    grains
        Whether the exemplar shows a polycrystal: as ids, flat colours, or drawn or etched boundaries. By default only
        maps of ids and EBSD maps do. `GrainTable` gives the result's grains their orientations.
    segmented
        Whether the values are labels of phases. By default they are if there are at most eight; up to
        sixteen can be declared. Labels that JPEG or resizing has smeared are restored, unless this is False.
    fractions
        The share of each phase, in ascending order of label. By default the exemplar's.
    known
        A masked array of the result's shape. Its unmasked voxels are kept exactly, and the rest join them.
    orientation
        Makes the layers follow a field of normals: `"concentric"`, `"cylindrical"` or `"waves"`, with any
        parameters as in `"waves:amplitude=8,wavelength=64"`; an array with a last axis of components; a function
        from coordinates to components; or a guide image, volume or `TensorField`.
    thickness
        For a TEM image of lattice fringes: the foil's thickness, in metres or as in "4 nm". The result is then the
        material, whose sums through that thickness look like the exemplar. With no pixel size, the layers are taken
        as 3.45 Å apart. By default the exemplar is taken for a section.
    periodic
        False makes opposite faces unrelated, by cutting the result from a larger one.
    straighten
        Whether a layered exemplar that is tilted by over 10 degrees is turned level first.
    channel_axis
        The axis of an array's colour channels. In the result it is the first if it was, else the last.
    threads
        How many threads to use. By default there is one for each core.
    memory
        Refuse the job if it needs more than this, in bytes or as in "4GB". `synthesize_zarr` makes larger ones.
    progress
        Called with a `Progress` after each sweep. An exception raised in it stops the job.

    Returns
    -------
    numpy.ndarray
        The result, in the exemplar's dtype. It holds only values that the exemplar has. A polycrystal holds ids from 1
        instead, as uint16 or uint32, and each is one connected grain. Pores are 0. If there are twins or several
        phases, the array carries what `GrainTable` needs to know of them.

    Raises
    ------
    ValueError
        For bad input, or a job too big for memory, before any work.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> image = np.random.default_rng(0).integers(256, size=(48, 48), dtype=np.uint8)
    >>> volume = vs.synthesize(image, (16, 20, 24), seed=0)
    >>> volume.shape, volume.dtype
    ((16, 20, 24), dtype('uint8'))

    A segmented image gives phases, in other fractions if they are asked for:

    >>> pores = vs.synthesize(image > 127, 16, fractions=[0.7, 0.3], seed=0)
    >>> round(float(pores.mean()), 1)
    0.3
    """
    if seed is not None:
        as_seed(seed)
    return InMemory(exemplar, shape, SynthesisOptions.among(locals())).sample(seed, progress)


def synthesize_tensors(
    exemplar: ExemplarLike,
    shape: int | Sequence[int] = 128,
    *,
    method: str | Structure = "structure",
    seed: int | None = None,
    **options: Any,
) -> TensorField:
    """Make a new field of structure tensors like the exemplar's: the first stage of `Structure` alone.

    For the second stage, pass the field to `synthesize` as `orientation`, with method "structure".

    Parameters
    ----------
    exemplar, shape, seed
        As for `synthesize`.
    method
        "structure", or a `Structure` with its settings.
    **options
        Any other arguments of `Synthesizer`.

    Returns
    -------
    analysis.TensorField
        One tensor for each pixel or voxel, in units of the exemplar's variance.

    Examples
    --------
    >>> import volsynth as vs
    >>> image = vs.draw_sample("fringes", 48)
    >>> vs.synthesize_tensors(image, (16, 20), seed=0).tensors.shape
    (16, 20, 2, 2)
    """
    if not isinstance(structure := as_method(method), Structure):
        raise ValueError(f"only method structure makes tensors, not {structure.name}")
    options.setdefault("grains", False)
    prepared = InMemory(exemplar, shape, SynthesisOptions(method=structure._for_tensors_alone(), **options))
    problem, job = prepared.problem, Job(machine.start_workers(options.get("threads")), as_seed(seed))
    variance = problem.main.pixels().var(1).sum()
    return TensorField(structure._tensors(problem, job)[tuple(map(slice, prepared.recipe.shape))] / variance)
