import numpy as np
import pytest
import tifffile
from drawing import grey_blobs, unshifted
from scipy import ndimage

import volsynth as vs


def steps(array):
    return [np.abs(np.diff(array.astype(float), axis=axis)).mean() for axis in range(array.ndim)]


def long_axis(volume):
    gradients = np.reshape(np.gradient(ndimage.gaussian_filter(volume.astype(float), 1)), (3, -1))
    return np.linalg.eigh(gradients @ gradients.T)[1][:, 0]


def draw_solid(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((100, 110, 120)), (1.2, 2, 3.5))
    return noise.astype(np.float32)


@pytest.fixture(scope="module")
def solid():
    return draw_solid(unshifted(3))


def views_of(volume):
    z, y, x = np.array(volume.shape) // 2
    return {"xy": volume[z], "xz": volume[:, y], "yz": volume[:, :, x]}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [("xy", "xz", "yz"), ("xz", "yz"), ("xy", "xz"), ("xy", "yz")])
def test_each_view_lands_on_its_axes(solid, names):
    synthesizer = vs.Synthesizer({name: views_of(solid)[name] for name in names}, (40, 48, 56))
    assert np.mean([steps(synthesizer.sample(seed)) for seed in range(3)], 0) == pytest.approx(steps(solid), rel=0.15)


def test_a_top_view_without_direction_keeps_the_layered_symmetry(solid):
    top = ndimage.gaussian_filter(np.random.default_rng(unshifted(0)).standard_normal((99, 99), np.float32), 3.5)
    synthesizer = vs.Synthesizer({"xz": solid[:, 55], "xy": top * (solid.std() / top.std())}, 48)
    assert synthesizer.symmetry == "layered"
    made = np.mean([steps(synthesizer.sample(seed)) for seed in range(4)], 0)
    assert made == pytest.approx(np.take(steps(solid), [0, 2, 2]), rel=0.15)


def test_contradicting_views_are_warned_of(solid, cli):
    tifffile.imwrite("front.tif", solid[:, 0])
    tifffile.imwrite("turned.tif", solid[:, 0].T)
    printed = cli("synthesize", "--xz", "front.tif", "--yz", "turned.tif", "-o", "v.tif", "--size", 16)
    assert "warning: the xz and yz views contradict one another along z" in printed.err


def test_bad_views(solid):
    views = views_of(solid)
    for exemplar, options, message in [
        ({"zx": views["xz"]}, {}, "unknown view 'zx'"),
        ({}, {}, "unknown view"),
        ({"xy": views["xy"], "xz": views["xz"].astype(float)}, {}, "one dtype"),
        (views, {"symmetry": "isotropic"}, "takes one image"),
        (views, {"shape": (20, 20)}, "2D result"),
        ({"xy": views["xy"]}, {"symmetry": "layered"}, "contains z"),
    ]:
        with pytest.raises(ValueError, match=message):
            vs.synthesize(exemplar, **{"shape": 16, **options})


def test_fibres_run_as_the_scans_do(data):
    scan = tifffile.imread(data / "volumes" / "fibres.tif")
    assert abs(long_axis(vs.synthesize(views_of(scan), 64, seed=0)) @ long_axis(scan)) > np.cos(np.radians(15))


@pytest.mark.parametrize("kind", ["grey", "labels", "colour"])
@pytest.mark.parametrize("depth", [21, 0])
def test_a_known_slice_is_kept_and_joined(kind, depth):
    # A slice holds few features, so the steps beside one slice are mostly its sampling error.
    jumps = []
    for seed in range(4):
        grey = grey_blobs(seed)
        exemplar = {"grey": grey, "labels": (grey > 128).astype("u1"), "colour": np.dstack([grey, ~grey, grey.T])}[kind]
        known = np.ma.masked_all((41, 48, 50, *exemplar.shape[2:]), "u1")
        known[depth] = exemplar[:48, :50]
        channel_axis = -1 if kind == "colour" else None
        volume = vs.synthesize(exemplar, known.shape[:3], seed=seed, known=known, channel_axis=channel_axis)
        assert (volume[depth] == exemplar[:48, :50]).all()
        jumps.append(np.abs(volume.astype(float) - np.roll(volume, 1, 0)).reshape(41, -1).mean(1))
    near, far = np.split(np.roll(np.mean(jumps, 0), 3 - depth), [8])
    # Labels cling to the known slice and catch up one step later, so steps are taken in pairs.
    assert (near[1:] + near[:-1]).max() < 1.2 * (far[1:] + far[:-1]).max()


def test_a_hole_in_a_scan_is_filled(cli):
    def step_into_hole(volume):
        turned = [np.moveaxis(volume, axis, 0)[:, 10:30, 10:30] for axis in range(3)]
        return np.mean([np.abs(one[face] - one[face - 1]) for one in turned for face in (10, 30)])

    ratios, spreads = [], []
    for seed in range(4):
        scan = ndimage.gaussian_filter(draw_solid(seed), (2, 1.5, 0))[:, :, ::2]
        holed = scan[:40, :40, :40].copy()
        holed[10:30, 10:30, 10:30] = np.nan
        tifffile.imwrite("slice.tif", scan[50])
        tifffile.imwrite("holed.tif", holed)
        flags = ["--known", "holed.tif", "--no-periodic", "--symmetry", "isotropic", "--seed", seed]
        cli("synthesize", "slice.tif", *flags, "-o", f"v-{seed}.npy")
        filled = np.load(f"v-{seed}.npy")
        assert (filled[~np.isnan(holed)] == holed[~np.isnan(holed)]).all()
        ratios.append(step_into_hole(filled) / step_into_hole(scan))
        spreads.append(filled[10:30, 10:30, 10:30].std() / scan.std())
    # The mean is 1.09, with a standard error of 0.06.
    assert np.mean(ratios) < 1.3
    assert np.mean(spreads) == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (np.zeros((16, 16)), "masked array"),
        (np.ma.masked_equal(np.eye(15), 0), "has shape"),
        (np.ma.zeros((16, 16)), "nothing to make"),
        (np.ma.masked_equal(np.eye(16) * 300, 0), "cannot hold"),
        (np.ma.masked_equal(np.eye(16) * 7, 0), "not a label"),
    ],
)
def test_bad_known(blobs, known, message):
    with pytest.raises(ValueError, match=message):
        vs.synthesize((blobs > 128).astype("u1"), (16, 16), known=known)


def test_without_wrap_around_opposite_faces_are_unrelated(blobs):
    volume = vs.synthesize(blobs, 48, seed=0, periodic=False)
    for axis in range(3):
        assert abs(np.corrcoef(volume.take(0, axis).ravel(), volume.take(-1, axis).ravel())[0, 1]) < 0.3
