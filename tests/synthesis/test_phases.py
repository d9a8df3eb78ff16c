import numpy as np
import pytest
import tifffile
from scipy import ndimage

import volsynth as vs
from volsynth import _kernels


def shares(array):
    return np.unique(array, return_counts=True)[1] / array.size


def interfaces(array):
    """Faces per pair of neighbours, for each pair of labels."""
    labels, count = np.searchsorted(np.unique(array), array), len(np.unique(array))
    table = np.zeros((count, count))
    for axis in range(array.ndim):
        lines = np.moveaxis(labels, axis, 0)
        np.add.at(table, (lines[1:], lines[:-1]), 1 / lines[1:].size / array.ndim)
    return (table + table.T)[np.triu_indices(count, 1)]


def cells(count):
    noise = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((count, 128, 128)), (0, 2.5, 2.5))
    return noise.argmax(0).astype("u1")


def pattern_counts(images, phases):
    windows = np.lib.stride_tricks.sliding_window_view(images, (4, 4), axis=(1, 2)).reshape(-1, 4, 4)
    codes = [(windows == phase).reshape(-1, 16) @ 2 ** np.arange(16) for phase in range(phases if phases > 2 else 1)]
    meetings = windows[:, :2, :2].reshape(-1, 4) @ phases ** np.arange(3, -1, -1)
    return np.concatenate(
        [*(np.bincount(code, minlength=2**16) for code in codes), np.bincount(meetings, minlength=phases**4)]
    )


@pytest.mark.parametrize("phases", [2, 3, 7, 10])
@pytest.mark.parametrize("axes", [(0, 1), (0, 2), (1, 2)])
def test_pattern_matching_lowers_the_chi_square_distance_it_reports(workers, rng, phases, axes):
    image = cells(phases)
    counts = pattern_counts(image[None], phases)
    np.testing.assert_array_equal(_kernels.count_patterns(workers, image[None], phases), counts)
    labels = rng.integers(phases, size=(13, 14, 21), dtype="u1")
    wanted = counts / 125**2
    matcher = _kernels.PatternMatcher(workers, labels, None, [(axes, wanted.astype("f4"))], shares(image).tolist())
    before = matcher.distance()
    for key in range(3):
        matcher.sweep(workers, labels, None, key)
    found = pattern_counts(np.pad(np.moveaxis(labels, axes, (1, 2)), [(0, 0), (0, 3), (0, 3)], "wrap"), phases)
    terms = (found - wanted * labels.size) ** 2 / (found + wanted * labels.size + 1)
    terms[-(phases**4) :] *= 16 if phases > 2 else 1
    expected = terms.sum() / labels.size
    assert matcher.distance() == pytest.approx(expected, rel=1e-4)
    assert expected < 0.8 * before


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize(("shape", "periodic"), [((30, 33, 37), True), ((90, 70), True), (20, False)])
def test_labels_and_fractions_are_the_exemplars(count, shape, periodic):
    exemplar = (cells(count).astype("i2") * 37 - 50) % 211
    result = vs.synthesize(exemplar, shape, seed=0, periodic=periodic)
    np.testing.assert_array_equal(np.unique(result), np.unique(exemplar))
    np.testing.assert_allclose(shares(result), shares(exemplar), atol=0.002)


@pytest.mark.parametrize("fractions", [(0.3, 0.7), (0.02, 0.98), (0.2, 0.5, 0.3)])
def test_given_fractions(fractions):
    np.testing.assert_allclose(
        shares(vs.synthesize(cells(len(fractions)), 32, seed=0, fractions=fractions)), fractions, atol=0.002
    )


def test_a_middle_label_does_not_coat_the_others():
    exemplar = cells(2) * 2
    exemplar[cells(8) == 5] = 1
    np.testing.assert_allclose(interfaces(vs.synthesize(exemplar, 48, seed=0)), interfaces(exemplar), rtol=0.1)


def test_booleans_colours_and_declared_phases():
    assert vs.synthesize(cells(2) > 0, 16, seed=0).dtype == bool
    palette = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255]], "u1")
    painted = vs.synthesize(palette[cells(3)], 16, seed=0, channel_axis=-1)
    np.testing.assert_array_equal(np.unique(painted.reshape(-1, 3), axis=0), palette[::-1])
    np.testing.assert_allclose(
        shares(vs.synthesize(cells(11), (80, 80), seed=0, segmented=True)), shares(cells(11)), atol=0.002
    )


def test_same_bytes_on_any_threads():
    first, *others = (vs.synthesize(cells(3), 36, seed=1, threads=threads) for threads in (1, 2, 5))
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fractions": [0.5, 0.3, 0.2]}, "must be 2 numbers"),
        ({"fractions": [0.5, 0.4]}, "sum to 1"),
        ({"fractions": [20, 80]}, "from 0 to 1"),
        ({"fractions": [0.5, 0.5], "segmented": False}, "segmented is false"),
    ],
)
def test_bad_fractions(options, message):
    with pytest.raises(ValueError, match=message):
        vs.synthesize(cells(2), 16, **options)


def test_fractions_of_a_grey_image_are_refused(blobs):
    with pytest.raises(ValueError, match="segment it first"):
        vs.synthesize(blobs, 16, fractions=[0.5, 0.5])


def test_sandstone_against_its_scan(data, truth, monkeypatch):
    monkeypatch.setattr(truth, "diffusivity", lambda _: 0)
    volume = vs.synthesize(vs.read(data / "exemplars" / "berea.png"), 128, seed=0)
    scan, result = truth.compare(tifffile.imread(data / "volumes" / "berea.tif"), volume).values()
    assert result["surface"] == pytest.approx(scan["surface"], rel=0.08)
    assert result["thickness"] == pytest.approx(scan["thickness"], rel=0.05)
    assert result["spanning"] >= 0.96


def test_sandstone_has_the_loops_of_its_scan(data, truth, monkeypatch):
    """From the whole scan, because single slices of it give Euler numbers from -500 to -1150."""
    monkeypatch.setattr(truth, "diffusivity", lambda _: 0)
    scan = tifffile.imread(data / "volumes" / "berea.tif")
    _, result = truth.compare(scan, vs.synthesize(scan, 100, seed=0)).values()
    assert -1000 < result["euler_per_mvox"] < -400


def test_electrode_interfaces(data):
    exemplar = vs.read(data / "exemplars" / "electrode.png").data
    np.testing.assert_allclose(interfaces(vs.synthesize(exemplar, 128, seed=0)), interfaces(exemplar), rtol=0.1)
