import numpy as np
import pytest
import tifffile
from scipy import fft, ndimage, stats

import volsynth as vs
from volsynth import _kernels
from volsynth._synthesis.methods.parametric import imposing
from volsynth._synthesis.methods.parametric.steerable import Pyramid, periodic_part


@pytest.mark.parametrize("shape", [(64, 64), (45, 70), (32, 32, 32), (21, 38, 27)])
@pytest.mark.parametrize("orientations", [2, 3, 4, 6])
def test_reconstruction_is_exact(workers, rng, shape, orientations):
    image, pyramid = (
        rng.standard_normal(shape, np.float32),
        Pyramid(shape, 3, orientations, len(shape) == 3).on(workers),
    )
    spectrum = pyramid.forward(image)
    lows = pyramid.low_spectra(spectrum)
    rebuilt = pyramid.real_inverse(lows[3] * pyramid.scales[3].low)
    for level in (2, 1, 0):
        rebuilt = pyramid.rebuild(level, pyramid.bands(level, lows[level]), rebuilt)
    np.testing.assert_allclose(rebuilt + pyramid.real_inverse(spectrum * pyramid.high**2), image, atol=1e-5)


def test_3d_filters_are_the_2d_ones_swept_about_z():
    flat, solid = (
        Pyramid((40, 40), 1, 4, False).scales[0].bands,
        Pyramid((40, 40, 40), 1, 4, True).scales[0].bands,
    )
    for band, swept in zip(flat[:3], solid, strict=True):
        for y, x in [(0, 10), (6, 8), (-8, 6), (-10, 0)]:
            np.testing.assert_allclose(swept[:, y, x], np.abs(band[:, 10]), atol=1e-5)


@pytest.mark.parametrize("shape", [(60, 67), (150, 41), (20, 24, 27)])
def test_the_autocorrelation_step_reaches_its_target(workers, rng, shape):
    def covariances(values):
        lags = np.array(list(np.ndindex((5,) * len(shape)))) - 2
        return np.reshape(
            [np.mean(values * np.roll(values, lag, range(len(shape)))) for lag in lags], (5,) * len(shape)
        )

    target = covariances(ndimage.gaussian_filter(rng.standard_normal(shape), 0.4, mode="wrap"))
    values = rng.standard_normal(shape, np.float32)
    filtered, _ = imposing.impose_autocovariance(workers, values - values.mean(), target)
    np.testing.assert_allclose(covariances(filtered), target, atol=2e-3 * target.max())


@pytest.mark.parametrize("target", [(0.8, 4.5), (-0.3, 2.6), (0, 9)])
def test_the_moment_step_reaches_its_target(rng, target):
    values = rng.standard_normal((200, 200), np.float32) * 3
    mapped = imposing.impose_moments(values - values.mean(), np.array(target))[0].ravel()
    assert (stats.skew(mapped), stats.kurtosis(mapped, fisher=False), mapped.std()) == pytest.approx(
        (*target, values.std()), abs=0.02
    )


def test_the_covariance_step_reaches_its_target(workers, rng):
    rows = rng.standard_normal((7, 5000), np.float32) + 1
    target = np.cov(rng.standard_normal((4, 7)) @ rows, rows[4:], bias=True)
    mixed, _ = imposing.impose_covariances(workers, rows[:4], rows[4:], target[:4, :4], target[:4, 4:])
    np.testing.assert_allclose(np.cov(mixed, rows[4:], bias=True), target, atol=1e-4)
    np.testing.assert_allclose(mixed.mean(1), 0, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 45, 70), (19, 8, 37), (16, 16, 16)])
def test_the_complex_transform_is_scipys(workers, rng, shape):
    values = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    for inverse, reference in [(False, fft.fftn), (True, fft.ifftn)]:
        expected = reference(values, norm="forward")
        _kernels.fourier(workers, values, inverse)
        np.testing.assert_allclose(values, expected, atol=1e-5)


def test_magnitudes_and_doubled_phases_follow_their_equations(workers, rng):
    band, rows = rng.standard_normal(10_000, np.float32).view(np.complex64), np.empty((3, 5000), np.float32)
    size, phase = np.abs(band), np.angle(band)
    _kernels.double_phases(workers, band, list(rows))
    np.testing.assert_allclose(rows, [size, size * np.cos(2 * phase), size * np.sin(2 * phase)], atol=1e-5)
    _kernels.set_magnitudes(workers, band, rows[1], 0.5)
    np.testing.assert_allclose(band, np.maximum(rows[1] + 0.5, 0) * np.exp(1j * phase), atol=1e-5)


def test_borders_leave_no_cross_in_the_spectrum():
    ramp = np.add.outer(np.arange(64.0), np.arange(64.0))
    assert np.abs(fft.fft2(periodic_part(ramp)))[16:33, 0].max() < 0.1 * np.abs(fft.fft2(ramp))[16:33, 0].max()


@pytest.mark.parametrize("band_passed", [False, True])
def test_every_family_converges_and_is_reported(fringes, band_passed):
    exemplar, history = vs.prepare.band_pass(fringes).data if band_passed else fringes, []
    result = vs.synthesize(exemplar, (96, 96), seed=0, method="parametric", progress=history.append)
    assert len(history[-1].errors) == 8
    assert np.mean(list(history[-1].errors.values())) < 0.3 * np.mean(list(history[0].errors.values()))
    wanted, found = vs.Statistics.of(exemplar), vs.Statistics.of(result)
    for name in ("pixel_variance", "pixel_kurtosis", "magnitude_mean", "lowpass_autocorrelation", "cross_orientation"):
        assert np.linalg.norm(found[name] - wanted[name]) < 0.1 * np.linalg.norm(wanted[name]), name


@pytest.mark.parametrize("shape", ["20,24,28", "40,50"])
def test_saved_statistics_stand_in_for_the_image(cli, fringes, shape):
    tifffile.imwrite("in.tif", fringes.astype("u2") * 9)
    cli("analyse", "in.tif", "-o", "s.npz", "--set", "levels=2", "--pixel-size", "2 nm")
    cli("synthesize", "s.npz", "-o", "a.tif", "--size", shape, "--seed", 1)
    cli(
        "synthesize",
        "in.tif",
        "-o",
        "b.tif",
        "--size",
        shape,
        "--seed",
        1,
        "--method",
        "parametric",
        "--set",
        "levels=2",
    )
    np.testing.assert_array_equal(vs.read("a.tif").data, vs.read("b.tif").data, strict=True)
    assert vs.read("a.tif").pixel_size * 1e9 == pytest.approx(2)
    assert vs.Statistics.load("s.npz")["pixel_mean"] == pytest.approx(9 * fringes.mean())
    assert "needs the image" in cli("synthesize", "s.npz", "-o", "c.tif", "--flatten", code=2).err


def test_bad_statistics(fringes, tmp_path):
    statistics = vs.Statistics.of(fringes)
    statistics.save(tmp_path / "s.npz")
    entries = dict(np.load(tmp_path / "s.npz"))
    for change, message in [
        ({"format": 2}, "upgrade"),
        ({"layered.cross_scale": 0}, "damaged"),
        ({"size": np.array([{}])}, "damaged"),
    ]:
        np.savez(tmp_path / "bad.npz", **entries | change)
        with pytest.raises(ValueError, match=message):
            vs.Statistics.load(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match="use method parametric"):
        vs.synthesize(statistics, 16)
    with pytest.raises(ValueError, match="measured with window=7"):
        vs.synthesize(statistics, 16, method=vs.Parametric(window=5))


def test_reptile_skin_gets_cells_that_noise_does_not(data, rng):
    exemplar = vs.read(data / "exemplars" / "reptile.png").data
    noise = fft.irfft2(
        np.abs(fft.rfft2(exemplar)) * np.exp(1j * np.angle(fft.rfft2(rng.standard_normal(exemplar.shape))))
    )
    noise.flat[noise.argsort(axis=None)] = np.sort(exemplar, axis=None)
    result = vs.synthesize(exemplar, exemplar.shape, seed=0, method="parametric")
    assert vs.analysis.patch_likeness(exemplar, result, 12) < 0.9 * vs.analysis.patch_likeness(exemplar, noise, 12)
