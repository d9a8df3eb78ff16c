"""Measures against shapes whose answers are known."""

import numpy as np
import pytest
from drawing import grating
from scipy import ndimage, stats
from skimage import measure

from volsynth import analysis


def test_moments_are_scipys(rng):
    values = rng.gamma(2, size=(20, 30, 10))
    flat = values.ravel()
    expected = [
        flat.mean(),
        np.abs(flat - flat.mean()).mean(),
        flat.std(),
        stats.skew(flat),
        stats.kurtosis(flat, fisher=False),
    ]
    assert list(analysis.moments(values).values()) == pytest.approx(expected)


def test_divergence():
    p, q = [0.2, 0.5, 0.3], [0.4, 0.4, 0.2]
    assert analysis.divergence(p, q) == pytest.approx(stats.entropy(p, q) + stats.entropy(q, p), rel=0.01)
    assert 5 < analysis.divergence([1, 0], [0, 1]) < 20
    np.testing.assert_array_equal(analysis.histogram([-5, 0.2, 0.7, 0.8], 2, (0, 1))[0], [0.5, 0.5])


@pytest.mark.parametrize("degrees", [-80, -45, -7.5, 0, 23, 60])
@pytest.mark.parametrize("period", [4.3, 7, 12.7, 25])
def test_gratings(degrees, period):
    image = grating(degrees, period, (128, 128))
    field = analysis.TensorField(analysis.structure_tensor(image).tensors[10:-10, 10:-10])
    np.testing.assert_allclose(field.orientation, degrees, atol=0.5)
    assert field.coherence.min() > 0.99
    assert analysis.layer_spacing(image) == pytest.approx(period, rel=0.01)
    frequency = 2 * np.pi / period
    assert field.energy.mean() == pytest.approx(frequency**2 * np.exp(-(frequency**2)) / 2, rel=0.04)
    shares, edges = analysis.orientation_histogram(field, 45)
    assert edges[shares.argmax()] <= degrees <= edges[shares.argmax() + 1]


def test_tensors_in_3d_and_in_colour():
    normal = np.array([2, -1, 2]) / 3
    field = analysis.structure_tensor(np.cos(np.tensordot(normal, np.indices((30, 30, 30)), 1) * 0.7))
    assert abs(field.normal[15, 15, 15] @ normal) > np.cos(np.radians(0.5))
    assert field.coherence[15, 15, 15] > 0.99
    opposed = np.dstack([grating(30), -grating(30)])
    assert analysis.structure_tensor(opposed, channel_axis=-1).orientation[50, 50] == pytest.approx(30, abs=0.5)
    assert analysis.structure_tensor(np.zeros((9, 9))).coherence.max() == 0


def test_correlations(rng):
    np.testing.assert_allclose(
        analysis.autocorrelation(grating(0, 10))[:, 15], np.cos(np.arange(-15, 16) * np.pi / 5), atol=0.02
    )
    noise = ndimage.gaussian_filter(rng.standard_normal((100, 100, 100)), (1, 2, 3), mode="wrap")
    assert analysis.correlation_lengths(noise) == pytest.approx((2, 4, 6), rel=0.05)
    field = analysis.structure_tensor(noise[0])
    z = field.coherence * np.exp(2j * np.radians(field.orientation))
    assert analysis.orientation_autocorrelation(field)[15 + 3, 15 + 5] == pytest.approx(
        abs(np.mean(z[:-3, :-5] * z[3:, 5:].conj()))
    )
    assert analysis.correlation_distance([1, 2], [4, 5]) == 3


def draw(points, shape=(160, 160)):
    y, x = np.indices(shape)
    squares = np.min([(y - row) ** 2 + (x - column) ** 2 for row, column in points], axis=0)
    return 1 - np.exp(-squares / 4)


@pytest.mark.parametrize(("length", "degrees"), [(40, 0), (70, 28), (100, 45)])
def test_straight_fringes(length, degrees):
    along = np.linspace(0, length, 400)
    fringes = analysis.track_fringes(
        draw(np.c_[20.3 + along * np.sin(np.radians(degrees)), 20.6 + along * np.cos(np.radians(degrees))])
    )
    assert fringes.lengths == pytest.approx([length] * 2, rel=0.02)
    assert fringes.tortuosities == pytest.approx([1] * 2, rel=0.02)


@pytest.mark.parametrize(("radius", "angle"), [(50, 1.2), (40, 2.4)])
def test_arcs(radius, angle):
    turn = np.linspace(0, angle, 500)
    fringes = analysis.track_fringes(draw(np.c_[80 + radius * np.sin(turn), 80 + radius * np.cos(turn)]))
    assert fringes.lengths.mean() == pytest.approx(radius * angle, rel=0.02)
    assert fringes.tortuosities == pytest.approx([angle / 2 / np.sin(angle / 2)] * 2, rel=0.02)


def test_a_fringe_across_the_edge_is_dropped_or_followed():
    image = np.roll(draw(np.linspace((60, 40), (90, 80), 300)), (85, 100), (0, 1))
    assert len(analysis.track_fringes(image).lengths) == 0
    assert analysis.track_fringes(image, periodic=True).lengths == pytest.approx([50, 50], rel=0.02)


def test_weights_remove_the_bias_of_the_window(rng):
    image = ndimage.gaussian_filter(rng.standard_normal((512, 512)), (1.5, 9), mode="wrap")
    whole = analysis.track_fringes(image, spacing=10, periodic=True)
    windows = [image[top : top + 64, left : left + 64] for top in range(0, 512, 64) for left in range(0, 512, 64)]
    seen = np.concatenate([analysis.track_fringes(window, spacing=10).lengths for window in windows]).mean()
    assert whole.lengths.mean() > 1.3 * seen
    assert np.average(whole.lengths, weights=whole.weights((57, 57))) == pytest.approx(seen, rel=0.1)


def test_patch_measures(rng):
    exemplar = ndimage.gaussian_filter(rng.standard_normal((60, 120)), 1.5)
    other = ndimage.gaussian_filter(rng.standard_normal((20, 20)), 1.5)
    windows = [
        np.lib.stride_tricks.sliding_window_view(one, (8, 8)).reshape(-1, 64)
        for one in (exemplar, exemplar[:, ::-1], other)
    ]
    gaps = [((np.vstack(windows[:2]) - patch) ** 2).mean(1).min() for patch in windows[2]]
    assert analysis.patch_likeness(exemplar, other) == pytest.approx(np.sqrt(np.mean(gaps)) / exemplar.std(), rel=1e-3)
    assert analysis.copying(exemplar, exemplar[10:, 59::-1]) == pytest.approx(1, abs=1e-3)
    assert analysis.copying(exemplar, exemplar[::-1]) < 0.6
    use = analysis.position_map(exemplar, exemplar[:, :60])
    assert use[10:50, 10:45].mean() == pytest.approx(113 / 53, rel=0.05)
    assert use[:, 75:].max() < 0.01


def test_areas_of_spheres_and_discs():
    radius = np.linalg.norm(np.indices((60, 60, 60)) - np.reshape([29.3, 30.1, 29.7], (3, 1, 1, 1)), axis=0)
    shells = np.select([radius < 12, radius < 22], [7, 3], 5)
    assert analysis.interface_areas(shells) == pytest.approx(
        {(3, 5): 4 * np.pi * 22**2, (3, 7): 4 * np.pi * 12**2, (5, 7): 0}, rel=0.03
    )
    assert analysis.interface_areas(radius[29] < 22)[False, True] == pytest.approx(2 * np.pi * 22, rel=0.03)
    assert analysis.phase_fractions(shells)[7] == pytest.approx(4 / 3 * np.pi * 12**3 / 60**3, rel=0.01)


def test_euler_numbers(rng):
    z, y, x = np.indices((40, 40, 40)) - 19.5
    radius = np.sqrt(x * x + y * y + z * z)
    shapes = [radius < 10, np.hypot(np.hypot(x, y) - 12, z) < 4, abs(radius - 12) < 3]
    assert [analysis.euler_number(shape) for shape in shapes] == [1, 0, 2]
    for speckle in (rng.random((20, 21, 22)) < 0.4, rng.random((50, 50)) < 0.5):
        assert analysis.euler_number(speckle) == measure.euler_number(speckle, connectivity=1)


def test_chords_two_point_and_spanning():
    bars = np.tile(np.arange(50) % 10 < 3, (6, 8, 1))
    assert analysis.chord_lengths(bars, 2).tolist() == [3] * 4 * 48
    assert analysis.chord_lengths(bars, 0).size == 0
    assert analysis.two_point(bars, 2, 10)[[0, 1, 5, 10]] == pytest.approx([0.3, 10 / 49, 0, 0.3], abs=1e-6)
    bars[0, :, 10:13] = False
    assert analysis.spanning_shares(bars) == pytest.approx((24 / 29, 1, 0))


def test_bad_input(blobs):
    for call, message in [
        (lambda: analysis.euler_number(blobs), "boolean"),
        (lambda: analysis.phase_fractions(blobs), "threshold"),
        (lambda: analysis.autocorrelation(blobs[:9]), "at least 16"),
        (lambda: analysis.track_fringes(np.zeros((9, 9, 9))), "2D"),
        (lambda: analysis.moments([np.nan]), "NaN"),
        (lambda: analysis.divergence([1, 2], [1]), "one shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
