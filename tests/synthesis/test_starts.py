"""Fitting each kind of body to the sections, choosing among them, and drawing them whole or in blocks."""

import logging

import numpy as np
import pytest
from conftest import LITTLE_MEMORY
from scipy import ndimage
from sections import bundle_views, cell_section, felt_section, plate_section, sphere_section, spinodal_section

import volsynth as vs
from volsynth._core.job import Job
from volsynth._synthesis.starts import fitting
from volsynth._synthesis.starts.blobs import Blobs
from volsynth._synthesis.starts.bundles import Bundles
from volsynth._synthesis.starts.cells import Cells
from volsynth._synthesis.starts.choice import STARTS
from volsynth._synthesis.starts.fibres import Fibres
from volsynth._synthesis.starts.polyhedra import Polyhedra
from volsynth._synthesis.starts.region import Region
from volsynth._synthesis.starts.spheres import Spheres
from volsynth._synthesis.starts.spheroids import Needles, Plates
from volsynth._synthesis.starts.webs import Webs

SEEDS = [0, 1]
BODIES = STARTS[2:]


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO, "volsynth")
    return caplog


def starts_of(exemplar, start="auto", **options):
    return vs.Synthesizer(exemplar, 16, method=vs.Optimize(start=start), **options)._job.starts


def weight_of(name, starts):
    return sum(start.weight for start in starts if start.name == name)


@pytest.mark.parametrize(
    ("draw", "symmetry", "name", "radius"),
    [
        (sphere_section, "isotropic", "spheres", 6),
        (felt_section, "layered", "fibres", 3),
        (plate_section, "isotropic", "spheroids", 2.5),
        (cell_section, "isotropic", "cells", None),
        (spinodal_section, "isotropic", "blobs", 16 / 5),
    ],
)
def test_the_sections_tell_the_kind_and_the_size(draw, symmetry, name, radius):
    found = [starts_of(draw(seed=seed), symmetry=symmetry) for seed in range(3)]
    assert np.mean([weight_of(name, starts) for starts in found]) > 0.5
    assert all(sum(start.weight for start in starts) == pytest.approx(1) for starts in found)
    fits = [starts[0].bodies for starts in found if starts[0].name == name]
    assert radius is None or np.mean([bodies.radius for bodies in fits]) == pytest.approx(radius, rel=0.15)
    assert name != "spheroids" or np.mean([bodies.aspect for bodies in fits]) == pytest.approx(-np.log(6), abs=0.35)


def test_an_enlarged_picture_gives_larger_bodies():
    picture = ndimage.zoom(sphere_section(size=120).astype(float), 4, order=1) > 0.5
    assert starts_of(picture, "spheres")[0].bodies.radius == pytest.approx(24, rel=0.12)


def test_a_few_pixels_hardly_move_the_weights(rng):
    picture = plate_section()
    changed = picture.copy()
    changed[tuple(rng.permutation(np.argwhere(picture != ndimage.binary_erosion(picture)))[:5].T)] = 0
    before, after = (starts_of(one, symmetry="isotropic") for one in (picture, changed))
    assert weight_of("spheroids", after) == pytest.approx(weight_of("spheroids", before), abs=0.25)


def test_the_fit_is_the_same_on_any_number_of_threads_and_from_the_cache():
    first = starts_of(felt_section(size=80), threads=1)
    assert starts_of(felt_section(size=80, seed=1), threads=1) != first
    assert starts_of(felt_section(size=80), threads=1) == first
    fitting._hold.cache_clear()
    assert starts_of(felt_section(size=80), threads=3) == first


@pytest.mark.parametrize("seed", SEEDS)
def test_unbroken_fibres_conduct_as_their_fraction(notes, seed):
    volume = vs.synthesize(bundle_views(seed=seed), 64, seed=seed)
    found = vs.properties(volume, phases=1, figures="diffusivity", axes="z").phases["1"]
    assert found["diffusivity"]["z"] >= 0.85 * found["fraction"]
    assert "separate" not in notes.text


def test_fibres_are_not_cut_into_beads_from_noise_either(notes):
    starts_of(bundle_views(), "noise")
    assert "separate" not in notes.text


@pytest.mark.parametrize("seed", SEEDS)
def test_a_felt_has_long_fibres_that_noise_does_not_give(notes, seed):
    def longest_rods(start):
        """The share of the solid that lies on a straight level line of 30 voxels."""
        options = {"seed": seed, "symmetry": "layered", "method": vs.Optimize(start=start)}
        solid = vs.synthesize(felt_section(seed=seed), (24, 64, 64), **options) == 1
        on_line = np.zeros_like(solid)
        for angle in np.linspace(0, np.pi, 24, endpoint=False):
            steps = np.rint(np.outer(np.arange(-15, 15), [np.sin(angle), np.cos(angle)])).astype(int)
            on_line |= np.all([np.roll(solid, step, (1, 2)) for step in steps], 0)
        return on_line.sum() / solid.sum()

    assert longest_rods("auto") > max(0.25, 1.5 * longest_rods("noise"))
    assert "start: fibres" in notes.text


def test_a_start_that_cannot_be_fitted_is_refused(fringes):
    halves = np.repeat(np.arange(32)[:, None] > 15, 32, 1)
    with pytest.raises(ValueError, match="start=spheres needs an exemplar that is several bodies wide"):
        vs.synthesize(halves, 16, method=vs.Optimize(start="spheres"))
    with pytest.raises(ValueError, match="cannot follow an orientation"):
        vs.synthesize(fringes, 16, method=vs.Optimize(start="fibres"), orientation="concentric")


def test_plates_stay_flat():
    def flatness(start):
        """How far the normals within a few voxels of the interface share one axis, from a third to 1."""
        volume = vs.synthesize(plate_section(), 56, seed=0, symmetry="isotropic", method=vs.Optimize(start=start))
        slopes = np.array(np.gradient(ndimage.gaussian_filter(volume.astype(float), 1, mode="wrap")))
        tensors = ndimage.gaussian_filter(slopes[:, None] * slopes, 4, mode="wrap", axes=(2, 3, 4))[..., ::3, ::3, ::3]
        values = np.linalg.eigvalsh(np.moveaxis(tensors, (0, 1), (-2, -1)))
        return values[..., 2].sum() / values.sum()

    assert flatness("spheroids") > flatness("noise") + 0.03


def test_fine_layers_get_neither_bodies_nor_walls(notes, fringes):
    vs.Synthesizer(fringes, 32)
    assert "start:" not in notes.text
    assert "separate" not in notes.text


@pytest.mark.parametrize("start", BODIES)
def test_a_start_that_is_asked_for_acts_and_is_recorded(blobs, start):
    for shape in ((40, 40), (12, 16, 20)):
        synthesizer = vs.Synthesizer(blobs, shape, method=vs.Optimize(start=start, iterations=2))
        result = synthesizer.sample(0)
        assert synthesizer.record(0)["chosen"]["start"] == start
        assert (
            np.mean(result != vs.synthesize(blobs, shape, seed=0, method=vs.Optimize(start="noise", iterations=2)))
            > 0.5
        )
        assert result.std() == pytest.approx(blobs.std(), rel=0.03)


@pytest.mark.parametrize("kind", [Spheres, Polyhedra, Cells, Plates, Needles, Fibres, Bundles, Webs, Blobs])
def test_a_block_draws_what_the_whole_level_has_there(workers, kind):
    bodies, job, shape = kind(radius=2.5, fraction=0.4, stretch=(0.9, 0.9, 1.2)), Job(workers, 3), (60, 200, 200)

    def inside(*box):
        values = bodies.arrange(job, Region.of(shape, box, 1))(tuple(map(len, box)))
        return values > np.quantile(values, 0.6)

    whole = np.roll(inside(*map(range, shape)), (15, 15), (1, 2))[:, :50, :50]
    part = inside(range(60), range(-47, 67), range(-47, 67))[:, 32:82, 32:82]
    # Unrelated drawings would differ in 48% of their voxels. A packing feels the block's faces a little.
    assert np.mean(whole != part) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("start", BODIES)
def test_each_start_works_in_blocks(tmp_path, start):
    picture = plate_section(size=100)
    options = {"seed": 0, "memory": LITTLE_MEMORY + 8_000_000, "method": vs.Optimize(start=start, iterations=1)}
    volume = np.asarray(vs.synthesize_zarr(picture, tmp_path / "v.zarr", (16, 130, 140), **options))
    assert volume.mean() == pytest.approx(picture.mean(), abs=0.02)
    # No plane between two blocks is a seam.
    for axis in (1, 2):
        steps = np.mean(np.moveaxis(volume != np.roll(volume, 1, axis), axis, 0), (1, 2))
        assert steps.max() < 2.2 * steps.mean()


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(16, 16), (16, 200), (40, 40)])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.98])
def test_small_and_speckled_pictures_are_fitted_without_fault(rng, shape, share):
    picture = (rng.permutation(np.arange(np.prod(shape))) < share * np.prod(shape) - 1).reshape(shape)
    picture[4, 4] = share < 0.5
    assert np.isfinite([start.weight for start in starts_of(picture, mask="none", segmented=True)]).all()
