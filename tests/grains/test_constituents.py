"""Polycrystals with second phases, precipitates and pores, and maps as they are printed."""

import numpy as np
import pytest
import tifffile
from ebsd_files import ang_text
from polycrystals import agreement, lines_of, voronoi
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import label

import volsynth as vs

pytestmark = pytest.mark.filterwarnings("ignore:the exemplar")
IDS = voronoi((192, 192), 110)


def discs(count, radius, shape=IDS.shape):
    centres = np.ones(shape, bool)
    centres[tuple(np.random.default_rng(5).integers(shape, size=(count, 2)).T)] = False
    return ndimage.distance_transform_edt(centres) <= radius


def etched(dark):
    grey = ndimage.gaussian_filter(np.where(dark, 50.0, 200), 0.6)
    return np.clip(grey + np.random.default_rng(0).normal(0, 4, dark.shape), 0, 255).astype(np.uint8)


def traced(picture):
    return vs.Synthesizer(picture, 32, grains=True).exemplar


def minor_share(volume, exemplar):
    table = vs.GrainTable(volume, exemplar)
    return min(table.sizes[np.array(table.phases) == name].sum() for name in set(table.phases)) / volume.size


def findings(exemplar, volume):
    evaluation = vs.evaluate(exemplar, volume, grains=True)
    assert not evaluation.good
    return str(evaluation)


def test_a_dark_second_phase_is_kept():
    ids = voronoi((288, 288), 110)
    dark = ids % 4 == 0
    picture = etched(dark | lines_of(ids))
    volume = vs.synthesize(picture, 96, grains=True, seed=0)
    assert minor_share(volume, picture) == pytest.approx(dark.mean(), abs=0.02)
    assert np.bincount(volume.ravel()).max() < 0.3 * volume.size
    assert "fraction of" in findings(picture, np.array(volume))


def test_precipitates_are_kept_and_split_no_grain():
    ids = voronoi((256, 256), 30)
    dots = discs(200, 2.3, ids.shape) & ~ndimage.binary_dilation(lines_of(ids), iterations=3)
    picture = etched(dots | lines_of(ids))
    found = np.asarray(traced(picture).data)
    assert np.sum(np.bincount(found.ravel()) > 150) == pytest.approx(
        np.sum(np.bincount(label(ids).ravel()) > 150), abs=3
    )
    assert minor_share(vs.synthesize(picture, 64, grains=True, seed=0), picture) == pytest.approx(dots.mean(), abs=0.02)


def test_bands_of_a_second_phase_stay_bands(tmp_path):
    ids = voronoi((144, 144), 260)
    rows = np.array(ndimage.mean(np.indices(ids.shape)[0], ids, np.arange(1, 261)))
    phases = 1 + (rows % 36 < 12)[ids - 1]
    (tmp_path / "a.ang").write_text(ang_text(Rotation.random(261, 0)[ids.ravel()], phases, ("Ferrite", "Pearlite")))
    image = vs.read(tmp_path / "a.ang")
    volume = vs.synthesize(image, 72, seed=0)
    second = (np.array(vs.GrainTable(volume, image).phases) == "Pearlite")[volume - 1]
    assert second.mean() == pytest.approx(np.mean(phases == 2), abs=0.02)
    assert second.mean((1, 2)).std() > 0.6 * (phases == 2).mean(1).std()


def test_pores_stay_0_and_are_the_last_material(tmp_path):
    ids = IDS * ~discs(60, 3.5)
    volume = vs.synthesize(ids, 64, seed=0)
    assert np.mean(volume == 0) == pytest.approx(np.mean(ids == 0), abs=0.005)
    table = vs.GrainTable(volume, ids)
    table.save(tmp_path / "a.vti")
    table.save(tmp_path / "a.yaml")
    assert np.array_equal(vs.read(tmp_path / "a.vti").data, volume)
    materials = (tmp_path / "a.yaml").read_text().split("- homogenization")[1:]
    assert ["phase: pores" in one for one in materials] == [False] * volume.max() + [True]
    assert "fraction of pores" in findings(ids, voronoi((64, 64, 64), 60))


def test_gaps_along_boundaries_are_unindexed_unless_the_user_says_otherwise(tmp_path):
    np.save(tmp_path / "lines.npy", lined := IDS * ~lines_of(IDS))
    np.save(tmp_path / "discs.npy", IDS * ~discs(60, 3.5))
    assert traced(lined).data.all()
    assert np.array_equal(traced(vs.read(tmp_path / "lines.npy", pores=True)).data == 0, lined == 0)
    assert traced(vs.read(tmp_path / "discs.npy", pores=False)).data.all()


def test_a_method_that_cannot_keep_pores_says_so():
    with pytest.warns(UserWarning, match="makes plain grains, without the .* pores"):
        vs.synthesize(IDS * ~discs(60, 3.5), 24, method="parametric", seed=0)


def test_a_grain_that_swallows_the_volume_is_off():
    volume = voronoi((48, 48, 48), 30)
    assert "one grain fills" in findings(IDS, np.where(np.indices(volume.shape)[0] < 30, 31, volume))


@pytest.mark.parametrize("corner", [(20, 200), (120, 120)])
def test_a_colour_key_is_left_out(corner):
    page = np.full((192, 290, 3), 255, np.uint8)
    page[:, :192] = np.random.default_rng(0).integers(30, 220, (111, 3), np.uint8)[IDS]
    panel = page[corner[0] : corner[0] + 64, corner[1] : corner[1] + 64]
    y, x = np.indices((64, 64))
    panel[...] = 255
    key = (x > 8) & (x < 56) & (y < 52) & (y > 62 - x)
    panel[key], panel[56:60, 8:56:3] = np.stack([4 * x, 4 * y, 255 - 4 * x], -1)[key], 0
    found = traced(vs.Image(page, channel_axis=-1))
    shown = np.ones(found.shape, bool) if found.mask is None else found.mask
    assert np.bincount(found.data[shown]).max() < 1.1 * np.bincount(IDS.ravel()).max()
    assert agreement(found.data[:110, :190], IDS[:110, :190]) > 0.95
    assert len(np.unique(found.data[shown])) <= label(IDS).max()


@pytest.mark.parametrize("shape", [(48, 96), (16, 48, 48)])
def test_ids_with_unequal_pixel_sizes_are_not_interpolated(tmp_path, shape):
    ids = 10 * voronoi(shape, 40)
    sizes = {"resolution": (2, 1)} if len(shape) == 2 else {"resolution": (1, 1)}
    tifffile.imwrite(
        tmp_path / "a.tif",
        ids,
        imagej=True,
        metadata={"unit": "um", "spacing": 3, "axes": "ZYX"[-len(shape) :]},
        **sizes,
    )
    found = np.asarray(
        traced(vs.read(tmp_path / "a.tif")).data if len(shape) == 2 else vs.read(tmp_path / "a.tif").data
    )
    assert len(set(found.shape)) == 1
    assert label(found).max() <= label(ids).max() + 2


def test_rotating_and_downscaling_make_no_new_ids():
    image = traced(10 * IDS)
    for changed in (vs.prepare.rotate(image, 20), vs.prepare.downscale(image, 2)):
        assert np.isin(changed.data, image.data).all()
        assert len(np.unique(changed.data)) > 50
