"""Options that cannot be combined in one job. Each method lists what it supports in its own `_takes`."""

from collections.abc import Mapping
from enum import Enum, auto

from .messages import argument, spelled


class Use(Enum):
    """Something that a job asks for, or that its exemplar turns out to be."""

    BLOCKS = auto()
    BODY_START = auto()  # The `start` setting names a kind of body, such as spheres.
    COLOUR = auto()
    FRACTIONS = auto()
    FRINGES = auto()
    GRADED = auto()
    GRAINS = auto()
    GREY_STEPS = auto()  # Flattening, a band-pass, a threshold or fewer grey levels.
    GREY_LEVELS = auto()  # segmented=False
    IMAGE = auto()  # A 2D result.
    ISOTROPIC = auto()
    KNOWN = auto()
    MASK_OR_POOL = auto()
    ORIENTATION = auto()
    PHASES = auto()  # segmented=True
    REPORT = auto()
    ROTATED_EXEMPLAR = auto()  # An orientation that the method follows by rotating the exemplar.
    SEGMENTING = auto()  # segment or strokes
    STATISTICS = auto()
    THICKNESS = auto()
    TOP_VIEW_ALONE = auto()
    VIEWS = auto()  # Several views, or the slices of a volume.


_NEED_IMAGE = "mask, pool and grains need the image itself, and the exemplar is its statistics"
_EXCLUSIONS = {
    Use.BLOCKS: {
        Use.GRADED: "blockwise synthesis does not take a graded exemplar; {in_memory}",
        Use.KNOWN: "blockwise synthesis does not take known voxels; {in_memory}",
        Use.GRAINS: "grains cannot be made block by block; {in_memory}",
    },
    Use.GRADED: {
        Use.ORIENTATION: "graded keeps a trend along z, and an orientation bends z away; use one of them",
        Use.KNOWN: "graded does not combine with known voxels; use one of them",
        Use.TOP_VIEW_ALONE: "graded keeps a trend along z, which the xy view does not show; give a side view",
    },
    Use.GRAINS: {
        Use.PHASES: "an exemplar is either grains or segmented into phases; use one of them",
        Use.ORIENTATION: "grains do not combine with an orientation; leave that out, or pass {no_grains}",
        Use.FRACTIONS: "grains do not combine with fractions; leave those out, or pass {no_grains}",
        Use.KNOWN: "grains do not combine with known voxels; leave those out, or pass {no_grains}",
        Use.FRINGES: "grains have no fringes to track; leave out fringes, or pass {no_grains}",
    },
    Use.ORIENTATION: {
        Use.BODY_START: "a start from bodies cannot follow an orientation, which bends layers; leave the start at auto",
        Use.REPORT: "a verdict or a report compares flat sections with the exemplar, which curved layers do not match",
    },
    Use.ROTATED_EXEMPLAR: {
        Use.ISOTROPIC: "an orientation bends layers, and symmetry=isotropic has none; leave the symmetry at auto",
        Use.VIEWS: "an orientation takes one layered 2D exemplar, not several views or a volume",
    },
    Use.SEGMENTING: {
        Use.GREY_STEPS: "segmenting takes raw greys and evens the light itself; leave out the steps that change them",
        Use.GREY_LEVELS: "segmenting makes phases, and segmented is false",
        Use.GRAINS: "an exemplar is either grains or segmented into phases; use one of them",
    },
    Use.THICKNESS: {
        **dict.fromkeys(
            (Use.PHASES, Use.FRACTIONS, Use.SEGMENTING, Use.GRAINS),
            "a thickness is for the grey levels of a TEM image, and not for phases or grains",
        ),
        Use.COLOUR: "a thickness is for a grey TEM image; choose one channel, or convert it to grey",
        Use.IMAGE: "a thickness relates a volume to its projection, and this result is an image",
        Use.VIEWS: "a thickness takes pictures of one view, not several views or a volume",
        Use.TOP_VIEW_ALONE: "a thickness takes a view that shows the layers edge-on, which the xy view does not",
        Use.ORIENTATION: "a thickness does not combine with an orientation; use one of them",
        Use.GRADED: "a thickness does not combine with graded; use one of them",
        Use.KNOWN: "a thickness does not combine with known voxels; use one of them",
        Use.BODY_START: "a thickness is for layers, which do not start from bodies; leave the start at auto",
    },
    Use.STATISTICS: {Use.MASK_OR_POOL: _NEED_IMAGE, Use.GRAINS: _NEED_IMAGE},
    Use.FRACTIONS: {Use.GREY_LEVELS: "fractions apply to phases, and segmented is false"},
}


def refuse_clashes(uses: Mapping[Use, object]) -> None:
    """Raise a ValueError if two uses whose values are true exclude one another."""
    for first, excluded in _EXCLUSIONS.items():
        for second, message in excluded.items():
            if uses.get(first) and uses.get(second):
                in_memory = spelled("use synthesize", "write another format than .zarr")
                raise ValueError(message.format(in_memory=in_memory, no_grains=argument("grains", False)))
