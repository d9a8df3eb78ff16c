"""The `exemplar` argument: what kind it is, whether the method takes it, and which encoding it gets."""

from dataclasses import replace

from volsynth._core.checks import choice
from volsynth._core.exclusions import Use, refuse_clashes
from volsynth._core.image import Image
from volsynth._core.machine import start_workers
from volsynth._core.messages import dimensions as describe_size, note
from volsynth._core.types import Shape
from volsynth._exemplar import views, volumes
from volsynth._exemplar.checked import Exemplar
from volsynth._exemplar.gathering import Gathered, is_volume, require_material
from volsynth._exemplar.phases import find_phases
from volsynth._exemplar.symmetry import SYMMETRIES
from volsynth._grains.crystals import GrainMap
from ..encodings.base import Encoding, Needs
from ..encodings.grains import Grains
from ..encodings.phases import Phases
from ..encodings.tones import Tones
from ..methods.settings import Ability, Method
from ..options import SynthesisOptions


def as_exemplar(given: Gathered, dimensions: int, method: Method, symmetry: str, straighten: bool) -> Exemplar:
    """Arrange the images that `gather` has checked, for a result with `dimensions` axes."""
    first = next(iter(given.values()))[0]
    method._require(Ability.VOLUME, is_volume(first))
    method._require(Ability.COLOUR, first.channel_axis is not None)
    method._require(Ability.POOLED, any(len(images) > 1 for images in given.values()))
    if Ability.MASKS not in method._takes:
        given = {view: [_unbroken(image, method) for image in images] for view, images in given.items()}
    if is_volume(first):
        if dimensions != 3 or choice("symmetry", symmetry, SYMMETRIES) != "auto":
            raise ValueError("a 3D exemplar gives a 3D result and needs no symmetry; otherwise pass one section of it")
        (volume,) = given["xz"]
        return volumes.whole_volume(volume) if method._takes_volumes_whole else volumes.sliced_volume(volume)
    exemplar = views.assign_planes(given, dimensions, symmetry, straighten)
    method._require(Ability.VIEWS, len(exemplar.pictures) > 1)
    return exemplar


def _unbroken(image: Image, method: Method) -> Image:
    if image.mask is None:
        return image
    part = volumes.largest_box(image)
    require_material(part, "exemplar's largest part without a mask")
    size = describe_size(part.shape[: image.mask.ndim])
    note(f"method {method.name} needs an unbroken image, so it learns from the largest box of material, {size}")
    return part


def choose_encoding(exemplar: Exemplar, method: Method, options: SynthesisOptions, period: Shape) -> Encoding:
    """The only place that tells encodings apart. `period` is the box that the result is cut from, in field order."""
    if isinstance(exemplar.main, GrainMap):
        return Grains(exemplar, period, Ability.COLOUR in method._takes)
    if options.thickness:
        labels = find_phases([one.pixels() for one in exemplar.pictures], options.segmented)
        refuse_clashes({Use.THICKNESS: True, Use.PHASES: labels is not None})
        # The material has the histogram of sheets, and only its sums have the exemplar's.
        return Tones(exemplar, Needs())
    segmented = True if options.fractions is not None else options.segmented
    method._require(Ability.PHASES, bool(segmented))
    values = find_phases([one.pixels() for one in exemplar.pictures], segmented)
    if values is None:
        # Curved layers have no bodies to measure depth in, and a depth channel would only slow the job.
        return Tones(exemplar, method._needs if options.orientation is None else replace(method._needs, depth=False))
    if Ability.PHASES not in method._takes:
        note(f"method {method.name} takes the {len(values)} labels for grey levels; optimize keeps phases apart")
        return Tones(exemplar, method._needs)
    if segmented is None:
        note(f"segmented: {len(values)} phases")
    return Phases(exemplar, method._needs, start_workers(options.threads), values, options)
