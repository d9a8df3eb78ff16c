"""Giving a volume of plain grains the phases, particles, pores and twins of its maps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from volsynth._core.job import Job
from volsynth._core.types import Array, Floats
from . import mosaic
from .crystals import Crystals
from .inventory import Inventory
from .lamellae import Goal, Twinning, cut_twins
from .makeup import PORES, Makeup, material
from .profiles import Profiles
from .texture import Texture

# Sections that were made apart leave single voxels on a particle, which a blur of this many voxels removes.
_BLUR = 0.6
# Particles that are too small to keep are made up for in this many steps.
_FITS = 3


def furnish(
    job: Job,
    ids: Array,
    wraps: Sequence[bool],
    least: int,
    makeup: Makeup,
    scores: Mapping[int, Floats],
    frames: Sequence[Array],
    normals: Sequence[int],
) -> tuple[Array, Inventory | None]:
    """New ids of `least` voxels or more, and what is known of them, if they are more than grains and pores.

    `scores` rises toward the inside of each minor constituent. `frames` turn each map into the volume's axes, and
    sections across the axes `normals` are to look like the maps.
    """
    cover = np.full(ids.shape, -1, np.int8)
    for one in (one for one in makeup.dispersed if one in scores):
        cover[_highest(scores[one], cover < 0, makeup.fractions[one], 1 if one == PORES else least, wraps)] = one
    phase = _phases(ids * (cover < 0), int(ids.max()), makeup, scores)
    crystals, twinning = replace(Crystals.unmeasured([], phase), phases=makeup.phases), None
    if makeup.twins.planes:
        twinning = _twinned(job, ids, wraps, phase, makeup, frames, normals)
        ids, crystals = twinning.labels, Crystals(makeup.phases, phase[twinning.families - 1], twinning.orientations)
    # Each dispersed phase has one label after the grains', and its pieces then become particles.
    labels = np.where(cover < 0, ids, np.where(cover == PORES, 0, cover + np.int64(len(crystals)))).astype(np.uint32)
    ids, origins = mosaic.connected(labels, least, wraps)
    ids, are_grains, rows = mosaic.compact(ids), origins <= len(crystals), np.minimum(origins, len(crystals)) - 1
    sizes, phase = np.bincount(ids.ravel())[1:], np.where(are_grains, crystals.phase[rows], origins - len(crystals) - 1)
    crystals = replace(crystals.take(rows), phase=phase)
    if twinning is None:
        return ids, Inventory(sizes, crystals) if set(scores) - {PORES} else None
    pairs, faces = mosaic.contacts(ids, wraps)
    if not are_grains.all():
        texture = Texture(list(zip(makeup.maps, frames, strict=True)))
        drawn = texture.crystals.orientations[texture.assign(job, sizes, pairs - 1, faces, phase)]
        crystals.orientations[~are_grains] = drawn[~are_grains]
    families = np.where(are_grains, twinning.families[rows], len(twinning.families) + np.arange(len(rows)) + 1)
    parents = _parents(np.append(0, origins), np.append(0, twinning.hosts[rows] * are_grains), pairs, faces, sizes)
    return ids, Inventory(sizes, crystals, parents, np.unique(families, return_inverse=True)[1] + 1)


def _highest(score: Floats, free: Array, fraction: float, least: int, wraps: Sequence[bool]) -> Array:
    """The `free` voxels with the highest score, in pieces of `least` or more that fill `fraction` of the volume."""
    score = np.where(free, ndimage.gaussian_filter(score, _BLUR, mode="wrap"), -np.inf)
    share = fraction
    for _ in range(_FITS if least > 1 else 1):
        chosen = score > np.quantile(score, 1 - min(share, 1), method="lower")
        if least > 1:
            chosen = mosaic.without_small(mosaic.pieces(chosen, wraps), least) > 0
        if abs(missing := fraction - chosen.mean()) < 0.01 * fraction:
            break
        share += missing
    return np.asarray(chosen)


def _phases(ids: Array, count: int, makeup: Makeup, scores: Mapping[int, Floats]) -> Array:
    """Each grain's phase. The rarest chooses first, among the grains where its score is highest."""
    phase, sizes = np.full(count, makeup.main - 1), np.bincount(ids.ravel(), minlength=count + 1)[1:]
    for one in (one for one in reversed(makeup.minor) if one in scores and one not in makeup.dispersed):
        means = np.bincount(ids.ravel(), scores[one].ravel(), count + 1)[1:] / np.maximum(sizes, 1)
        missing = makeup.fractions[one] * ids.size
        # A grain that would overshoot by more than this is passed over for smaller ones.
        slack = min(0.004 * ids.size, missing / 2)
        for row in np.argsort(-means, kind="stable"):
            if missing > slack / 4 and phase[row] == makeup.main - 1 and sizes[row] <= missing + slack:
                phase[row] = one - 1
                missing -= sizes[row]
    return phase


def _twinned(
    job: Job,
    ids: Array,
    wraps: Sequence[bool],
    phase: Array,
    makeup: Makeup,
    frames: Sequence[Array],
    normals: Sequence[int],
) -> Twinning:
    """Each parent takes the orientation of a measured one, and that one's twins."""
    texture, rng = Texture(list(zip(makeup.parents, frames, strict=True))), np.random.default_rng(job.key("twins"))
    pairs, faces = mosaic.contacts(ids, wraps)
    rows = texture.assign(job, np.bincount(ids.ravel())[1:], pairs - 1, faces, phase)
    measured = [one.lamellae.get(root, []) for one in makeup.families for root in range(1, len(one.roots))]
    spare = {
        number: [found for found, own in zip(measured, texture.crystals.phase, strict=True) if found and own == number]
        or [[]]
        for number in set(phase.tolist())
    }
    twins = [(measured[row], spare[own][rng.integers(len(spare[own]))]) for row, own in zip(rows, phase, strict=True)]
    whole = Profiles.of(map(material, makeup.matrices))
    elongation = np.exp(np.average(np.log(whole.elongations), weights=whole.weights)) if len(whole.areas) else 2
    goal = Goal(makeup.twins.share, float(elongation), normals)
    return cut_twins(ids, wraps, texture.crystals.orientations[rows], twins, goal, rng)


def _parents(labels: Array, hosts: Array, pairs: Array, faces: Array, sizes: Array) -> Array:
    """For each grain, the piece of its host that it touches most, or else the largest. The arrays are by id."""
    largest = np.zeros(max(labels.max(), hosts.max()) + 1, np.intp)
    order = np.argsort(sizes, kind="stable") + 1
    largest[labels[order]] = order
    parents = largest[hosts]
    links = np.hstack([pairs, pairs[:, ::-1]])[np.argsort(faces, kind="stable")].reshape(-1, 2)
    links = links[hosts[links[:, 0]] == labels[links[:, 1]]]
    parents[links[:, 0]] = links[:, 1]
    return parents[1:]
