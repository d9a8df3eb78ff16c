"""Raw micrographs that are drawn from known labels, with the flaws of real instruments."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from drawing import disc, smooth_noise
from PIL import Image as Picture
from scipy import ndimage

import volsynth as vs
from volsynth._io.read import read_settings

SIZE = (192, 192)


def two(shape=SIZE, porosity=0.4, seed=0, sigma=4):
    noise = smooth_noise(shape, seed, sigma)
    return (noise > np.quantile(noise, porosity)).astype(int)


def three(shape=SIZE):
    """A binder that lies in the pores, so that all three phases meet."""
    solid = two(shape, 0.55, sigma=5)
    return 2 * solid + (1 - solid) * two(shape, 0.65, seed=1, sigma=5)


def imaged(values, noise=0.1, blur=1.0, gain=1.0, seed=5):
    """Values from 0 to 1 as a microscope shows them."""
    soft = ndimage.gaussian_filter(np.asarray(values, float), blur, axes=range(min(np.ndim(values), 3)))
    grey = (soft + 0.7) * gain + np.random.default_rng(seed).normal(0, noise, soft.shape)
    return np.clip(85 * grey, 0, 255).astype(np.uint8)


def numbered(labels):
    return np.unique(labels, return_inverse=True)[1].reshape(np.shape(labels))


def boundary(labels):
    return sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in range(labels.ndim))


def assert_close(found, truth, agreement=0.95):
    found = numbered(found)
    assert np.mean(found == truth) > agreement
    wanted = np.bincount(truth.ravel()) / truth.size
    assert np.bincount(found.ravel()) / truth.size == pytest.approx(wanted, rel=0.06, abs=0.003)
    assert boundary(found) == pytest.approx(boundary(truth), rel=0.15)


def strokes_on(truth, every=32):
    return (truth + 1) * (np.arange(len(truth)) % every == 9).reshape(-1, *[1] * (truth.ndim - 1))


def with_flaw(flaw, truth):
    if flaw == "shading":
        return imaged(truth, 0.07, gain=np.exp(-1.1 * np.square(np.indices(SIZE) / 192 - 0.3).sum(0)))
    if flaw in ("curtains", "level curtains"):
        gain = 1 + 0.15 * smooth_noise(SIZE, 3, (100, 1.2))
        return imaged(truth, gain=gain if flaw == "curtains" else gain.T)
    if flaw == "rims":
        return imaged(truth * (1 + np.exp(-ndimage.distance_transform_edt(truth) / 3)))
    if flaw == "hot pixels":
        return np.where(np.random.default_rng(1).random(SIZE) < 0.002, 4000, imaged(truth).astype(np.uint16))
    return imaged(truth, 0.45 if flaw == "noise" else 0.1)


@pytest.mark.parametrize("flaw", ["none", "noise", "shading", "curtains", "level curtains", "rims", "hot pixels"])
def test_flaws_are_seen_through_and_the_two_phases_counted(flaw):
    # Heavy noise may be warned of.
    with warnings.catch_warnings(action="ignore" if flaw == "noise" else "error"):
        found = vs.segment(with_flaw(flaw, two()))
    assert (found.dtype, np.unique(found).tolist()) == (np.uint8, [0, 255])
    assert_close(found, two(), 0.93)


def test_a_rare_phase_is_found_where_a_threshold_splits_the_noise():
    truth = two((256, 256), 0.006, sigma=3)
    assert np.mean(vs.segment(imaged(truth, 0.15)).data == 0) == pytest.approx(0.006, rel=0.2)
    with pytest.warns(UserWarning, match="split noise.*volsynth.segment"):
        assert np.mean(vs.prepare.threshold(imaged(truth, 0.15)).data == 0) > 0.2


def junctions(labels):
    bits = 1 << numbered(labels)
    return np.count_nonzero(bits[1:, 1:] | bits[:-1, 1:] | bits[1:, :-1] | bits[:-1, :-1] == 7)


def test_soft_edges_between_three_greys_leave_no_film():
    truth = three((256, 256))
    found = vs.segment(raw := imaged(truth / 2, 0.04))
    assert np.unique(found).tolist() == [0, 128, 255]
    assert_close(found, truth)
    # Two junctions that lie within the blur of one another show as none.
    assert 0.65 < junctions(found) / junctions(truth) < 1.1
    with pytest.warns(UserWarning, match="made films"):
        assert boundary(vs.prepare.threshold(raw, 3).data) > 1.2 * boundary(truth)


@pytest.mark.parametrize("noise", [0.005, 0.02])
def test_a_clean_picture_gains_no_phase_and_keeps_one_of_a_close_grey(noise):
    assert len(np.unique(vs.segment(imaged(three() / 2, noise)))) == 3
    assert len(np.unique(vs.segment(imaged(np.array([0, 0.75, 1])[three()], noise)))) == 3


def test_a_threshold_that_does_well_does_not_warn():
    with warnings.catch_warnings(action="error"):
        vs.prepare.threshold(imaged(two(), 0.05))
        vs.prepare.threshold(imaged(three() / 2, 0.03, blur=0.1), 3)
        vs.properties(imaged(two((24, 40, 40)), 0.05), threshold=2, figures="surface")
    with pytest.warns(UserWarning, match="split noise"):
        vs.properties(imaged(two((24, 40, 40)), 0.5), threshold=2, figures="surface")


@pytest.mark.parametrize("change", [lambda x: x - 900.0, lambda x: x * 1e-30, lambda x: x * 1e300, lambda x: x + 3e4])
def test_the_range_of_the_values_does_not_matter(change):
    assert_close(vs.segment(change(imaged(two()).astype(float)), 2), two())


def test_colours_of_equal_brightness_are_told_apart():
    truth, palette = three(), np.array([[0.9, 0.1, 0.1], [0.1, 0.55, 0.1], [0.6, 0.6, 1.0]])
    raw = np.dstack([imaged(palette[truth, channel], seed=channel) for channel in range(3)])
    assert_close(vs.segment(raw, channel_axis=-1), truth)


@pytest.mark.parametrize("taught", [False, True])
def test_a_volume(taught):
    truth = two((40, 48, 56), sigma=3)
    found = vs.segment(imaged(truth, 0.25, 0.8), 2, strokes=strokes_on(truth, 16) if taught else None)
    assert_close(found, truth)


def test_wide_edges_and_dense_layers():
    truth = ndimage.zoom(ndimage.gaussian_filter(two((90, 90)) * 1.0, 1), 5) > 0.5
    assert_close(vs.segment(imaged(truth, 0.15, blur=5), 2), truth.astype(int), 0.96)
    layers = np.tile(np.arange(128) // 4 % 2, (128, 1))
    for truth in (layers, layers.T):
        assert_close(vs.segment(imaged(truth), 2), truth)


def test_what_is_masked_takes_no_part():
    inside = disc(SIZE, 0.9)
    raws = [np.where(inside, imaged(two()), filler).astype(np.uint8) for filler in (0, 255)]
    first, second = (vs.segment(raw, 2, mask=inside) for raw in raws)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first.mask, inside)
    assert not first.data[~inside].any()
    assert np.mean(numbered(first)[inside] == two()[inside]) > 0.97


def test_pooled_pictures_share_their_phases_even_if_one_lacks_some():
    found = vs.segment([imaged(two()), imaged(np.ones((96, 128)))], 2)
    assert_close(found[0], two())
    assert np.mean(found[1].data == 255) > 0.999


def test_labels_stay_as_they_are():
    np.testing.assert_array_equal(vs.segment(three() * 7 + 3), np.array([0, 128, 255])[three()])


@pytest.mark.parametrize("taught", [False, True])
def test_measured_fractions_place_the_boundary(taught):
    found = vs.segment(imaged(two()), strokes=strokes_on(two()) if taught else None, fractions=[0.46, 0.54])
    assert np.mean(found.data == 0) == pytest.approx(0.46, abs=0.001)
    assert np.mean(found.data[two() == 0] == 0) > 0.995
    assert boundary(found.data) == pytest.approx(boundary(two()), rel=0.15)


def textures(seed=0):
    """Two phases of one mean grey."""
    truth = two(porosity=0.5, seed=seed, sigma=16)
    return truth, np.random.default_rng(seed).normal(0, np.where(truth, 1, 0.25))


def test_strokes_are_asked_for_where_greys_fail_and_serve_all_pictures():
    (truth, raw), (other, other_raw) = textures(0), textures(1)
    with pytest.warns(UserWarning, match="greys alone.*strokes"):
        vs.segment(raw, 2, mask="none")
    # The order of the labels is that of the strokes' numbers.
    found = vs.segment([raw, other_raw], strokes=strokes_on(1 - truth), mask="none")
    assert np.mean(numbered(found[0]) == 1 - truth) > 0.95
    assert np.mean(numbered(found[1]) == 1 - other) > 0.95


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"phases": 1}, "from 2 to 16"),
        ({"phases": "many"}, "whole number"),
        ({"image": two(), "phases": 3}, "segmented already"),
        ({"image": np.random.default_rng(0).normal(size=SIZE)}, "do not show two or more phases"),
        ({"image": np.ones(SIZE)}, "constant"),
        ({"strokes": np.zeros(SIZE, int)}, "show 0 phases"),
        ({"strokes": np.eye(192, dtype=int)}, "show 1 phases"),
        ({"strokes": np.ones((20, 20), int)}, "20 x 20 and their picture 192 x 192"),
        ({"strokes": imaged(two())}, "hard brush"),
        ({"strokes": strokes_on(two()), "phases": 3}, "2 phases, and 3"),
        ({"strokes": [strokes_on(two())] * 2}, "2 strokes for 1"),
        ({"strokes": np.eye(192, dtype=int) + 2 * np.eye(192, k=190, dtype=int), "mask": disc(SIZE)}, "no material"),
        ({"phases": 2, "fractions": [0.2, 0.3, 0.5]}, "must be 2 numbers"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(ValueError, match=words):
        vs.segment(**{"image": imaged(two())} | arguments)


def core_in_sleeve(sleeve, side=300):
    """A round core, off centre, in a wrapping with a texture of its own. Returns it, the core and its labels."""
    truth, (rows, columns) = two((side, side), 0.12), np.indices((side, side))
    core = np.hypot(rows - 0.53 * side, columns - 0.48 * side) < 0.38 * side
    raw = imaged(np.where(core, truth, sleeve + 0.15 * smooth_noise((side, side), 4, 1.5)), 0.06)
    return raw * disc((side, side), 1.0), core, truth


@pytest.mark.parametrize("sleeve", [0.1, 0.5, 1.8])
def test_a_core_is_found_in_its_sleeve(sleeve, caplog):
    raw, core, truth = core_in_sleeve(sleeve)
    found = vs.segment(raw)
    assert "left out" in caplog.text
    assert not (found.mask & ~core).any()
    assert found.mask.sum() > 0.92 * core.sum()
    assert np.mean(found.data[found.mask] == 0) == pytest.approx(np.mean(truth[found.mask] == 0), abs=0.005)


@pytest.mark.parametrize("kind", ["one particle", "vignetting", "large grains"])
def test_no_sleeve_is_seen_where_there_is_none(kind):
    radii = np.hypot(*np.indices((300, 300)) - 150)
    raw = {
        "one particle": imaged(radii < 110),
        "vignetting": imaged(two((300, 300), 0.12), gain=np.exp(-((radii / 170) ** 4))),
        "large grains": imaged(two((300, 300), sigma=25)),
    }[kind]
    assert vs.prepare.mask_background(raw).mask is None


def test_the_command_writes_labels_a_mask_and_a_report(cli):
    raw, core, truth = core_in_sleeve(0.1)
    vs.write("a&amp;b.tif", raw, pixel_size="2 um")
    (source,) = Path().iterdir()
    printed = cli("segment", source, "-o", "labels.tif", "--report", "r.html")
    assert float(printed.out.splitlines()[1].split()[1]) == pytest.approx(np.mean(truth[core] == 0), abs=0.01)
    assert "--mask labels-mask.tif" in printed.err
    assert (vs.read("labels.tif").pixel_size, vs.read("labels-mask.tif").shape) == (pytest.approx(2e-6), raw.shape)
    page = Path("r.html").read_text("utf-8")
    assert "<img" in page
    assert "a&amp;amp;b.tif" in page
    assert "exists" in cli("segment", source, "-o", "labels.tif", code=2).err
    assert "is an input" in cli("segment", source, "-o", source, "--overwrite", code=2).err


def test_strokes_in_a_file_are_cropped_recorded_and_replayed(cli):
    truth, raw = textures()
    vs.write("a.tif", raw)
    vs.write("b.tif", textures(1)[1])
    # As a drawing program saves them: in colour, on a transparent layer.
    Picture.fromarray(np.uint8([[0, 0, 0, 0], [0, 0, 255, 255], [255, 255, 0, 255]])[strokes_on(truth)]).save("s.png")
    given = ["--strokes", "s.png", "--crop", "16:,:160", "--mask", "none"]
    cli("segment", "a.tif", "b.tif", *given, "-o", "labels.png")
    assert np.mean(numbered(vs.read("labels-1.png")) == truth[16:, :160]) > 0.95
    assert np.mean(numbered(vs.read("labels-2.png")) == textures(1)[0][16:, :160]) > 0.93

    cli("synthesize", "a.tif", *given, "--downscale", 3, "--size", 24, "--seed", 0, "-o", "v.tif")
    assert read_settings("v.tif")["strokes"] == "s.png"
    assert np.mean(vs.read("v.tif").data > 0) == pytest.approx(truth[16:, :160].mean(), abs=0.03)
    cli("synthesize", "--config", "v.tif", "-o", "again.tif")
    np.testing.assert_array_equal(vs.read("again.tif"), vs.read("v.tif"))
    assert "fraction[255]" in json.loads(cli("evaluate", "a.tif", "v.tif", "--json").out)["views"]["xz"]


def test_properties_segments_a_grey_volume(cli):
    vs.write("v.tif", imaged(truth := two((32, 40, 40), sigma=3), 0.3, 0.8))
    found = json.loads(cli("properties", "v.tif", "--segment", 2, "--figures", "surface", "--json").out)["phases"]["0"]
    assert found["surface"] == pytest.approx(vs.properties(truth, figures="surface").phases["0"]["surface"], rel=0.1)


@pytest.mark.parametrize("other", ["--threshold 2", "--flatten", "--grains", "--no-segmented", "--segment 2.5"])
def test_what_segmenting_does_not_combine_with(cli, other):
    vs.write("a.tif", imaged(two()))
    assert "segment" in cli("synthesize", "a.tif", "--segment", 2, *other.split(), "-o", "v.tif", code=2).err
