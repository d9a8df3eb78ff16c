"""Exemplars as they really come: masked, several at once, nearly segmented, graded, or unsuited to the job."""

import json
import warnings

import numpy as np
import pytest
import tifffile
from drawing import as_jpeg, disc, resized, rock, scanned, smooth_noise, three_phases
from PIL import Image
from scipy import ndimage

import volsynth as vs
from volsynth import prepare
from volsynth._core import masks
from volsynth._exemplar.correlation import covariance
from volsynth._exemplar.gathering import gather
from volsynth._exemplar.picture import Picture, Section
from volsynth._io.read import read_settings
from volsynth._synthesis.methods import METHODS

QUICK = {"method": vs.Optimize(iterations=1, start="noise"), "seed": 0}
QUICK_FLAGS = ["--size", "24,24,24", "--set", "iterations=1", "--set", "start=noise", "--seed", 0]
GREYS = np.array([0, 128, 255], np.uint8)
COLOURS = np.array([(0, 0, 255), (0, 130, 0), (255, 0, 0)], np.uint8)

pytestmark = pytest.mark.filterwarnings("ignore:the exemplar")


def shares(labels, mask=...):
    values = np.asarray(labels)[mask]
    values = values.reshape(-1, 3) if values.shape[-1] == 3 else values.reshape(-1, 1)
    return np.unique(values, axis=0, return_counts=True)[1] / len(values)


def porosity(pixels):
    return np.mean(np.asarray(pixels) == 0)


# Masks


def test_no_way_out_of_a_picture_gives_a_masked_pixel():
    mask = disc((90, 120)) & ~disc((90, 120), 0.2)
    picture = Picture((Section("xz", mask[None] * 1.0, mask), Section("xz", np.ones((1, 40, 30)))))
    assert picture.area == picture.pixels().sum() == mask.sum() + 1200
    assert picture.tiles(40, 1 << 16).all()
    assert picture.transposed().tiles(256, 1 << 12).all()
    assert picture.whole().all()
    expected = np.argwhere(ndimage.binary_erosion(mask, np.ones((7, 7))))
    np.testing.assert_array_equal(picture.places(3, 1 << 16)[0].T, expected)


def test_tiles_reach_nearly_all_the_material():
    mask, numbers = disc((150, 150)), np.arange(150 * 150).reshape(1, 150, 150)
    other = Section("xz", -1 - np.arange(30 * 200).reshape(1, 30, 200))
    seen = np.unique(Picture((Section("xz", numbers, mask), other)).tiles(40, 1 << 16))
    assert np.count_nonzero(seen >= 0) > 0.85 * mask.sum()
    assert np.count_nonzero(seen < 0) > 0.85 * 30 * 200


def test_covariance_counts_only_pairs_of_material(rng):
    values, mask = smooth_noise((60, 70)), disc((60, 70))
    table = covariance(Picture((Section("xz", np.where(mask, values, 99)[None], mask),)), 8)
    centred = values - values[mask].mean()
    pairs = mask[3:, 5:] & mask[:-3, :-5]
    assert table[8 + 3, 8 + 5] == pytest.approx(np.mean((centred[3:, 5:] * centred[:-3, :-5])[pairs]), abs=1e-4)


def test_the_largest_rectangle_is_the_largest(rng):
    mask = rng.random((9, 11)) < 0.8
    boxes = (mask[a:b, c:d] for a, b, c, d in np.ndindex(10, 10, 12, 12))
    (found,) = masks.rectangles(mask, 1, 1)
    assert mask[found].all()
    assert mask[found].size == max(box.size for box in boxes if box.all())


def test_every_kind_of_mask_says_the_same(tmp_path):
    grey, inside = scanned(rock((64, 64))), ~disc((64, 64), 0.4)
    expected = vs.synthesize(grey, (24, 24), mask=inside, **QUICK)
    Image.fromarray(np.dstack([grey * inside, 255 * inside]).astype(np.uint8)).save(tmp_path / "alpha.png")
    for exemplar in (
        np.ma.array(grey * inside, mask=~inside),
        np.where(inside, grey, np.nan),
        vs.read(tmp_path / "alpha.png"),
    ):
        np.testing.assert_array_equal(vs.synthesize(exemplar, (24, 24), **QUICK), expected)
    rgba = np.dstack([grey * inside] * 3 + [255 * inside]).astype(np.uint8)
    assert vs.synthesize(rgba, (24, 24), channel_axis=-1, **QUICK).min() >= grey[inside].min()


@pytest.mark.parametrize("name", METHODS)
def test_what_is_masked_changes_no_method(name, blobs):
    inside = np.ones(blobs.shape, bool)
    inside[:20, :30] = False
    small = {"levels": 1, "iterations": 1} | ({"samples": 64} if name == "likelihood" else {})
    made = [
        vs.synthesize(np.where(inside, blobs, junk), (32, 32), mask=inside, method=METHODS[name](**small), seed=0)
        for junk in (np.uint8(0), blobs.T)
    ]
    np.testing.assert_array_equal(*made)


def test_scattered_dead_pixels_do_not_starve_the_patches(blobs, rng):
    spotted = np.where(rng.random(blobs.shape) < 0.05, np.nan, blobs)
    assert vs.synthesize(spotted, (48, 48), **QUICK).std() == pytest.approx(blobs.std(), rel=0.05)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((5, 5)), "the mask is 5 x 5 and the exemplar 96 x 96"),
        (np.zeros((96, 96)), "every pixel"),
        (np.eye(96) + np.eye(96)[::-1], "leaves no square"),
        ("nothing", "must be an array, 'auto' or 'none'"),
        ({"xz": np.ones((96, 96))}, "mapping"),
    ],
)
def test_bad_masks(blobs, mask, message):
    with pytest.raises(ValueError, match=message):
        vs.synthesize(blobs, 16, mask=mask)


def test_a_core_keeps_its_porosity_everywhere(tmp_path, caplog):
    inside = disc((96, 96))
    core = rock((96, 96), sigma=2) * inside
    true = porosity(core[inside])
    volume = vs.synthesize(core, 24, **QUICK)
    assert "left out the outside" in caplog.text
    assert porosity(volume) == pytest.approx(true, abs=0.005)
    assert porosity(vs.synthesize_zarr(core, tmp_path / "a.zarr", 24, mask=inside, **QUICK)) == pytest.approx(
        true, abs=0.002
    )
    kept = vs.synthesize(core, 24, mask="none", **QUICK)
    assert porosity(kept) == pytest.approx(porosity(core), abs=0.002)
    figures = vs.evaluate(core, kept, mask=inside).to_dict()
    assert figures["views"]["xz"]["fraction[0]"]["exemplar"] == pytest.approx(true)
    assert figures["left_out"] == [pytest.approx(1 - inside.mean())]


def test_masks_on_the_command_line_replay_and_reach_the_report(cli, tmp_path):
    pores, inside = rock((96, 96), sigma=2), np.indices((96, 96)).sum(0) > 60
    vs.write("in.png", pores * inside)
    vs.write("mask.png", inside)
    (tmp_path / "out").mkdir()
    cli(
        "synthesize",
        "in.png",
        "--mask",
        "mask.png",
        "--crop",
        "4:,:",
        "-o",
        "out/a.tif",
        *QUICK_FLAGS,
        "--report",
        "r.html",
    )
    true = porosity(pores[4:][inside[4:]])
    assert porosity(vs.read("out/a.tif")) == pytest.approx(true, abs=0.002)
    assert 'alt="what was left out"' in (tmp_path / "r.html").read_text("utf-8")
    cli("synthesize", "--config", "out/a.tif", "-o", "b.tif")
    np.testing.assert_array_equal(vs.read("b.tif"), vs.read("out/a.tif"))
    figures = json.loads(cli("evaluate", "in.png", "out/a.tif", "--json").out)
    assert figures["views"]["xz"]["fraction[0]"]["exemplar"] == pytest.approx(true)
    cli("synthesize", "--config", "out/a.tif", "--mask", "None", "-o", "c.tif")
    assert read_settings("c.tif")["mask"] == "none"
    assert porosity(vs.read("c.tif")) == pytest.approx(porosity((pores * inside)[4:]), abs=0.002)
    assert (
        "is an input"
        in cli(
            "synthesize", "in.png", "--mask", "mask.png", "-o", "mask.png", "--size", "24,24", "--overwrite", code=2
        ).err
    )


def test_preparation_keeps_the_mask_and_ignores_what_is_under_it(blobs):
    inside = disc(blobs.shape)
    steps = [prepare.flatten, prepare.band_pass, prepare.threshold, lambda image: prepare.reduce_grey_levels(image, 4)]
    steps += [lambda image: prepare.downscale(image, 2), lambda image: prepare.rotate(image, 5)]
    for step in steps:
        first, second = (step(vs.Image(np.where(inside, blobs, junk), mask=inside)) for junk in (np.uint8(0), blobs.T))
        np.testing.assert_array_equal(first, second)
        assert 0.7 < first.mask.mean() < 0.9
    np.testing.assert_array_equal(prepare.crop(vs.Image(blobs, mask=inside), (5, 50), (0, 40)).mask, inside[5:50, :40])


def test_a_stack_loses_its_data_bar():
    stack = rock((20, 40, 32), sigma=2)
    stack[:, 32:] = 77
    assert set(np.unique(vs.synthesize(vs.Image(stack, data_bar=32), 16, **QUICK))) == {0, 255}


# Several images


def test_pooled_images_count_by_their_areas(cli):
    images = [rock((96, 80), 0.2, 1, 2), rock((40, 120), 0.4, 2, 2), rock((20, 20), 0.5, 3, 2)]
    true = sum(np.count_nonzero(image == 0) for image in images) / sum(image.size for image in images)
    volume = vs.synthesize(images, 24, **QUICK)
    assert porosity(volume) == pytest.approx(true, abs=0.002)
    names = [f"{number}.png" for number in range(3)]
    with tifffile.TiffWriter("all.tif") as file:
        for name, image in zip(names, images, strict=True):
            vs.write(name, image)
            file.write(image)
    cli("synthesize", *names, "-o", "a.tif", *QUICK_FLAGS)
    cli("synthesize", "--config", "a.tif", "-o", "b.tif")
    cli("synthesize", "all.tif", "--pool", "-o", "c.tif", *QUICK_FLAGS)
    for name in ("a.tif", "b.tif", "c.tif"):
        np.testing.assert_array_equal(vs.read(name), volume)
    figures = json.loads(cli("evaluate", *names, "a.tif", "--json").out)
    assert figures["views"]["xy"]["fraction[0]"]["exemplar"] == pytest.approx(true)


def test_each_view_may_be_a_list():
    views = {"xz": [rock((48, 48), seed=1, sigma=2), rock((40, 56), seed=2, sigma=2)], "xy": rock((48, 48), sigma=2)}
    assert porosity(vs.synthesize(views, 20, **QUICK)) == pytest.approx(0.3, abs=0.002)


def test_pages_are_pooled_if_unrelated_or_few(caplog):
    def count(stack, **options):
        return len(gather(stack, None, **options)["xz"])

    volume, pages = rock((20, 48, 48), sigma=2), np.stack([rock((48, 48), seed=seed, sigma=2) for seed in range(20)])
    layers = np.sin(np.arange(20) * np.pi / 2)[:, None, None] * smooth_noise((48, 48))
    assert count(volume) == count(list(volume)) == count(layers) == count(pages, pool=False) == 1
    assert not caplog.text
    assert count(pages) == count(pages * disc((48, 48))) == 20
    assert "unrelated" in caplog.text
    assert count(volume, pool=True) == count(vs.Image(volume, pooled=True)) == 20
    assert count(volume[:12]) == 12


def test_pools_that_cannot_work(blobs):
    with pytest.raises(ValueError, match="likelihood does not take several images"):
        vs.synthesize([blobs, blobs.T], 16, method="likelihood")
    with pytest.raises(ValueError, match="one dtype"):
        vs.synthesize([blobs, blobs > 128], 16)
    with pytest.raises(ValueError, match="image 2 is too small"):
        vs.synthesize([blobs, blobs[:9]], 16)
    with pytest.warns(UserWarning, match="different labels"):
        gather([rock(), rock() // 255], None)
    with pytest.warns(UserWarning, match="brightness"):
        gather([blobs, blobs // 3], None)


# Nearly segmented images


def contacts(labels):
    """The shares of the interface between labels 0 and 1, 0 and 2, and 1 and 2."""
    sums = (labels[1:] + labels[:-1])[labels[1:] != labels[:-1]]
    return np.bincount(sums, minlength=4)[1:] / len(sums)


@pytest.mark.parametrize("palette", [GREYS, COLOURS], ids=["grey", "colour"])
@pytest.mark.parametrize(
    "smear",
    [
        as_jpeg,
        lambda one: as_jpeg(one, 92)[3:, 5:],
        lambda one: resized(one, 0.7),
        lambda one: resized(one, 2.5, "BICUBIC"),
    ],
    ids=["jpeg", "cropped jpeg", "shrunk", "enlarged"],
)
def test_labels_are_restored_without_a_rim(palette, smear):
    phases = three_phases(seed=5)
    (found,) = gather(smear(palette[phases]), -1 if palette.ndim == 2 else None)["xz"]
    pixels = found.data.reshape(*found.shape[:2], 1, -1).astype(int)
    labels = np.abs(pixels - palette.reshape(3, -1)).sum(-1).argmin(-1)
    assert shares(found) == pytest.approx([0.3, 0.3, 0.4], abs=0.01)
    assert contacts(labels) == pytest.approx(contacts(phases), abs=0.04)


def test_micrographs_and_maps_are_not_taken_for_smeared_labels(rng):
    noise = smooth_noise((128, 128))
    cells = ndimage.distance_transform_edt(rng.random((128, 128)) > 0.003, return_distances=False, return_indices=True)
    ids = np.unique(cells[0] * 128 + cells[1], return_inverse=True)[1].astype(np.uint8)
    steps = (50 * np.digitize(noise, [-1, -0.5, 0, 0.5, 1])).astype(np.uint8)
    for pixels in (scanned(rock()), as_jpeg(scanned(rock())), scanned(rock(), noise=2), np.tanh(2 * noise), ids, steps):
        np.testing.assert_array_equal(gather(pixels, None)["xz"][0], pixels)


def test_restored_labels_replay_and_can_be_refused(cli):
    vs.write("soft.png", resized(rock((128, 128), sigma=4), 0.5, "BOX"))
    assert "nearly segmented" in cli("synthesize", "soft.png", "-o", "a.tif", *QUICK_FLAGS).err
    assert shares(vs.read("a.tif")) == pytest.approx([0.3, 0.7], abs=0.003)
    cli("synthesize", "--config", "a.tif", "-o", "b.tif")
    np.testing.assert_array_equal(vs.read("a.tif"), vs.read("b.tif"))
    cli("synthesize", "soft.png", "--no-segmented", "-o", "c.tif", *QUICK_FLAGS)
    assert len(shares(vs.read("c.tif"))) == 5


def test_threshold_tells_equally_bright_colours_apart(rng):
    phases = three_phases((96, 96))
    noisy = COLOURS[phases] + rng.normal(0, 20, (96, 96, 3))
    labels = prepare.threshold(vs.Image(noisy, channel_axis=-1), 3).data
    assert sorted(shares(labels)) == pytest.approx([0.3, 0.3, 0.4], abs=0.002)
    assert all(len(np.unique(labels[phases == phase])) == 1 for phase in range(3))


# Preparation


def test_resampling_keeps_the_fractions_of_thin_phases(tmp_path):
    lines = GREYS[np.where(np.abs(smooth_noise((192, 192), sigma=6)) < 0.07, 0, 1 + (rock() > 0))]
    true = shares(lines)
    with pytest.warns(UserWarning, match="features vanish or merge.*downscale by less"):
        small = prepare.downscale(lines, 4)
    tifffile.imwrite(tmp_path / "a.tif", lines, imagej=True, resolution=(1, 1.3), metadata={"unit": "um"})
    views = {"xz": vs.Image(lines, 1.0), "yz": vs.Image(lines, 1.5)}
    for changed in (small, prepare.rotate(lines, 33), vs.read(tmp_path / "a.tif"), gather(views, None)["yz"][0]):
        assert changed.shape != lines.shape
        assert shares(changed) == pytest.approx(true, abs=0.002)
    with warnings.catch_warnings(action="error"):
        prepare.downscale(rock(sigma=6), 2)


def test_evaluate_compares_with_the_unprepared_fractions(cli):
    grey = np.where(np.abs(smooth_noise((192, 192), sigma=8)) < 0.08, 60, 200) + smooth_noise((192, 192), 1, 0.5) * 10
    vs.write("in.tif", grey.astype(np.float32))
    cli("synthesize", "in.tif", "--downscale", 4, "--threshold", 2, "-o", "a.tif", *QUICK_FLAGS)
    figures = json.loads(cli("evaluate", "in.tif", "a.tif", "--json").out)
    assert figures["views"]["xz"]["unprepared_fraction[0]"]["exemplar"] == pytest.approx(np.mean(grey < 130), abs=0.002)
    assert "before preparation" in cli("evaluate", "in.tif", "a.tif").out


# Warnings and trends


def graded_rock(shape=(160, 128), seed=0):
    return np.where(smooth_noise(shape, seed, 2) < np.linspace(-1.2, 0.5, shape[0])[:, None], 0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("exemplar", "size", "message"),
    [
        (
            rock((400, 400), sigma=12),
            48,
            r"too large for a result of 48 x 48; use prepare.downscale\(image, 3\), or shape=2",
        ),
        (rock((64, 64), sigma=8), 128, "room for only about . of its features.* fractions if"),
        (graded_rock(), 64, "top to bottom.* graded=True"),
        (graded_rock().T, 64, r"left to right.* prepare.rotate\(image, 90\) with graded=True"),
    ],
)
def test_warnings_come_before_the_work(exemplar, size, message):
    with pytest.warns(UserWarning, match=message):
        vs.Synthesizer(exemplar, (size, size), method=QUICK["method"])


def test_ordinary_exemplars_get_no_warning(fringes, blobs):
    with warnings.catch_warnings(action="error"):
        for exemplar in (fringes, blobs, *(rock((128, 128), seed=seed) for seed in range(4))):
            vs.Synthesizer(exemplar, (64, 64), method=QUICK["method"])


def tenths(pixels, below=1):
    return np.mean(np.reshape(pixels, (10, -1)) < below, axis=1)


def test_graded_keeps_the_profile(cli):
    exemplar = graded_rock()
    vs.write("in.png", exemplar)
    assert (
        "steadily" not in cli("synthesize", "in.png", "--graded", "-o", "a.tif", *QUICK_FLAGS, "--size", "50,32,32").err
    )
    assert tenths(vs.read("a.tif").data) == pytest.approx(tenths(exemplar), abs=0.03)
    assert read_settings("a.tif")["graded"] is True
    grey = scanned(exemplar)
    assert tenths(vs.synthesize(grey, (100, 128), graded=True, seed=0), 134) == pytest.approx(
        tenths(grey, 134), abs=0.03
    )


def test_what_graded_does_not_combine_with(tmp_path):
    for options in ({"method": "kopf"}, {"orientation": "waves"}, {"known": np.ma.masked_all((16,) * 3, np.uint8)}):
        with pytest.raises(ValueError, match="graded"):
            vs.synthesize(graded_rock(), 16, graded=True, **options)
    with pytest.raises(ValueError, match="blockwise synthesis does not take a graded"):
        vs.synthesize_zarr(graded_rock(), tmp_path / "a.zarr", 16, graded=True)


def test_only_a_firm_alignment_turns_an_image():
    def arranged(stretch, symmetry="auto"):
        noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(512, 512)), (2, 2 * stretch))
        tilted = ndimage.rotate(noise, 35, reshape=False)[100:-100, 100:-100]
        made = vs.Synthesizer(tilted, 16, symmetry=symmetry, method=QUICK["method"])
        return made.symmetry, made.exemplar.shape != tilted.shape

    # This stretch gives an alignment midway between 0.2, which is layered, and 0.33, which is firm.
    assert arranged(1.43) == ("isotropic", False)
    assert arranged(1.43, "layered") == arranged(1.8) == ("layered", True)


# The reference cases


@pytest.mark.parametrize(
    ("name", "expected", "within"),
    [
        ("core_segmented.png", [0.204, 0.796], 0.002),
        ("white_margin.png", [0.3, 0.7], 0.002),
        ("bar_red_plain.png", [0.3, 0.7], 0.005),
        ("bar_grey_text.png", [0.3, 0.7], 0.005),
        ("two_phase.jpg", [0.3, 0.7], 0.002),
        ("three_phase_resized.png", [0.3, 0.3, 0.4], 0.005),
        ("colour_phases.jpg", [0.4, 0.3, 0.3], 0.007),
        ("slices", [0.3, 0.7], 0.002),
        ("five_pages.tif", [0.3, 0.7], 0.002),
        ("twenty_pages.tif", [0.3, 0.7], 0.002),
    ],
)
def test_cases_give_their_fractions(data, name, expected, within):
    assert shares(vs.synthesize(vs.read(data / "cases" / name), (64, 64), **QUICK)) == pytest.approx(
        expected, abs=within
    )


def test_other_cases(data):
    def case(name):
        return vs.read(data / "cases" / name)

    for name in ("core_grey.png", "alpha_hole.png", "nan_hole.tif"):
        assert vs.synthesize(case(name), (48, 48), **QUICK).min() > 10
    for name, fraction in (("fine_and_coarse.png", 0.081), ("grain_lines_large.png", 0.047)):
        with pytest.warns(UserWarning, match="features vanish"):
            assert porosity(prepare.downscale(case(name), 4)) == pytest.approx(fraction, abs=0.002)
    with pytest.warns(UserWarning, match="about 100 pixels wide.*prepare.downscale"):
        vs.Synthesizer(prepare.threshold(case("big_features.png")), (128, 128), method=QUICK["method"])
    for image in (case("grain_lines.png"), vs.read(data / "exemplars" / "tissue.png")):
        assert vs.Synthesizer(image, 16, method=QUICK["method"]).exemplar.shape == image.shape
