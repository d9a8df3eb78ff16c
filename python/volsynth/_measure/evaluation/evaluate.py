"""`evaluate`: how far a result can be trusted."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.image import Image
from volsynth._core.messages import argument, unknown, warn
from volsynth._io.files import as_path, write_text
from volsynth._present.as_json import as_json
from volsynth._synthesis.recipe import Images, MaskLike
from .assessment import Assessment, measure
from .grains import GrainAssessment
from .inputs import grain_maps, read_inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Evaluation(Assessment):
    """The verdict on a result, with its figures. Print it for a table; in a notebook it shows itself.

    It is made by `evaluate`, not directly.

    Attributes
    ----------
    good : bool
        Whether no figure is off.
    verdict : str
        One sentence that starts with "Good" or "Off".
    findings : list
        What is off, with the likeliest cause first. Each has a `measure` (its key in `to_dict`), the `views` in
        which it is off, a `text` and `advice`.

    Examples
    --------
    >>> import numpy as np
    >>> import volsynth as vs
    >>> first, second = np.random.default_rng(0).random((2, 64, 64))
    >>> evaluation = vs.evaluate(first, second + 0.5)
    >>> evaluation.good, evaluation.findings[0].measure
    (False, 'mean')
    """

    # The methods import what draws only when they are called, because matplotlib is slow to load.

    def _repr_html_(self) -> str:
        from .page import notebook_fragment

        return notebook_fragment(self)

    def plot(self) -> "Figure":
        """Draw the result's distributions over the exemplar's, and a map of the parts of the exemplar used.

        Returns
        -------
        matplotlib.figure.Figure
            The figure of `volsynth.plots.distributions`.

        Examples
        --------
        >>> import numpy as np
        >>> import volsynth as vs
        >>> first, second = np.random.default_rng(0).random((2, 64, 64))
        >>> figure = vs.evaluate(first, second).plot()
        """
        from .curves import distributions

        return distributions(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a report that opens offline, or the figures as JSON.

        Parameters
        ----------
        path : str or path-like
            A file name that ends in .html or .json.
        overwrite : bool
            Whether to replace a file of that name.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import volsynth as vs
        >>> first, second = np.random.default_rng(0).random((2, 64, 64))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     vs.evaluate(first, second).save(f"{folder}/figures.json")
        """
        target = as_path(path)
        if target.suffix.lower() == ".json":
            write_text(target, as_json(self.to_dict(), indent=1), overwrite)
        elif target.suffix.lower() in (".html", ".htm"):
            from .page import page

            write_text(target, page(self), overwrite)
        else:
            raise unknown("report format", target.suffix, (".html", ".json"))


class _GrainEvaluation(GrainAssessment, Evaluation):
    """The figures of a polycrystal, with the same plots and report."""


def evaluate(
    exemplar: Images | Mapping[str, Images],
    result: ArrayLike | Image,
    *,
    symmetry: str = "auto",
    pixel_size: float | str | None = None,
    segmented: bool | None = None,
    fringes: bool | None = None,
    channel_axis: int | None = None,
    mask: MaskLike | None = None,
    pool: bool | None = None,
    grains: bool | None = None,
    thickness: float | str | None = None,
    record: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Judge whether the sections of an image or volume could be sections of the exemplar's material.

    A figure is off if it differs from the exemplar's by more than 3.2 times the sampling error of images of these
    sizes, and by enough to matter. The result may come from any program.

    Parameters
    ----------
    exemplar : array_like, Image, list or mapping
        The micrograph or a list of them, or the same for each of the views "xy", "xz" and "yz". A data bar and any
        background are left out, and tilted layers are levelled if the result's are level. Of a 3D exemplar, the three
        central sections are used.
    result : array_like or Image
        An image or a volume. Of a Zarr store, only the parts that are measured are loaded.
    symmetry : {"auto", "layered", "isotropic"}
        Which sections should look like the exemplar: those that contain z if layered, all if isotropic.
    pixel_size : float or str, optional
        In metres, or with a unit, as in "0.5 nm". By default that of either `Image`. Without one, lengths are in
        pixels.
    segmented : bool, optional
        Whether the values are labels of phases. By default they are if the exemplar has only a few.
    fringes : bool, optional
        Whether to measure layers: their spacing, fringes and stacks. By default, if the exemplar is layered.
    channel_axis : int, optional
        The axis of the colour channels in plain arrays.
    mask, pool : optional
        As for `synthesize`: what part of the exemplar is material, and whether its pages are separate pictures.
    grains : bool, optional
        Whether to compare grains: their areas, neighbours and shapes. By default, if either side holds grain ids.
    thickness : float or str, optional
        The thickness, in metres or as in "4 nm", of the foil that the exemplar is a TEM image of. The result's sums
        through it are then judged in place of its sections, and its layers are measured in 3D.
    record : mapping, optional
        The settings that the result was made with, as `Synthesizer.record` gives them. They change the advice, and
        never the verdict.

    Returns
    -------
    Evaluation
        The verdict and the figures.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> import volsynth as vs
    >>> volume = ndimage.gaussian_filter(np.random.default_rng(0).random((64, 64, 64)), 1, mode="wrap")
    >>> vs.evaluate(volume[0], volume).good
    True
    >>> vs.evaluate(volume[0], ndimage.gaussian_filter(volume, 1)).good
    False
    """
    if record is not None and not isinstance(record, Mapping):
        raise ValueError(f"record must be a mapping, as Synthesizer.record gives, not {type(record).__name__}")
    if maps := grain_maps(exemplar, result, channel_axis, mask, segmented, pool, grains):
        refuse_clashes({Use.GRAINS: True, Use.FRINGES: fringes, Use.THICKNESS: thickness is not None})
        return _GrainEvaluation(maps, result, symmetry, pixel_size, channel_axis)
    inputs = read_inputs(
        exemplar, result, symmetry, pixel_size, segmented, fringes, channel_axis, mask, pool, thickness
    )
    exemplars = {view: pairing.image for pairing in inputs.pairings for view in pairing.views}
    if thickness is None and record and record.get("thickness"):
        warn(f"the result was made for a projection, and is judged by its sections; give {argument('thickness')}")
    return Evaluation(exemplars, inputs.result, inputs.symmetry, *measure(inputs), record, inputs.masked, inputs.sums())
