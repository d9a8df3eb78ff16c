"""Each kernel against its equation, written out in numpy."""

import subprocess
import sys

import numpy as np
import pytest
from drawing import unshifted
from scipy import fft, ndimage, stats
from scipy.spatial import distance

from volsynth import _kernels
from volsynth._exemplar.correlation import lagged_products
from volsynth._exemplar.picture import Picture
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.fields import histograms
from volsynth._synthesis.fields.correlation import sweep
from volsynth._synthesis.fields.grid import DIAGONAL_ROWS, PLANES
from volsynth._synthesis.fields.pyramids import enlarge
from volsynth._synthesis.fields.spectra import white_noise

SHAPES = [(8, 8, 8), (9, 14, 11), (12, 1, 17)]


def test_stubs_match_the_extension(tmp_path):
    command = [sys.executable, "-m", "mypy.stubtest", "volsynth._kernels", "--mypy-config-file", "mypy.ini"]
    command += ["--allowlist", "allowed.txt"]
    (tmp_path / "allowed.txt").write_text("volsynth._kernels.__all__")
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nignore_errors = True\nignore_missing_imports = True\n[mypy-volsynth.*]\nfollow_imports = skip\n"
    )
    pytest.importorskip("mypy")
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stdout


def test_noise_is_white_and_normal(workers):
    values = white_noise(workers, (10, 100, 100), 3).ravel()
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.01


def test_a_box_of_noise_is_that_part_of_the_whole(workers):
    whole = np.tile(white_noise(workers, (5, 6, 7), 3), (3, 3, 3))
    part = white_noise(workers, (5, 6, 7), 3, (range(-2, 3), range(4, 9), range(1, 4)))
    np.testing.assert_array_equal(part, whole[3:8, 10:15, 8:11])


def test_pull_is_a_weighted_mean(workers, rng):
    values, targets = rng.normal(size=(2, 30, 30, 31)).astype(np.float32)
    shares = rng.integers(256, size=values.shape, dtype=np.uint8)
    expected = values * (1 - shares / 255) + targets * (shares / 255)
    _kernels.pull(workers, values, targets, shares)
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_values_beyond_the_span_fall_in_the_end_bins(workers):
    counts = histograms.count(workers, np.float32([-1e9, 192, 1e9]))
    assert (counts[0], counts[-1], counts.sum()) == (1, 2, 3)


def test_histogram_counts_as_numpy_does(workers, rng):
    values = rng.normal(5, 4, 50_000).astype(np.float32)
    expected = np.histogram(values.clip(0, 9.99), 20, (0, 10))[0]
    assert np.abs(_kernels.histogram(workers, values, (0, 10), 20).astype(int) - expected).max() <= 1


def test_matching_gives_each_rank_its_quantile(workers, rng):
    values = rng.normal(60, 20, 40_000).astype(np.float32)
    ordered = np.sort(rng.uniform(0, 127, 40_000)).astype(np.float32)
    expected = ordered[values.argsort().argsort()] + (values - 64) / 256
    histograms.match(workers, values[None], [Picture.of(ordered[None])])
    np.testing.assert_allclose(values, expected, atol=0.15)


def test_enlarging_samples_the_same_wave(workers):
    def wave(shape):
        a, b, c = np.ix_(*(np.arange(n) / n * 2 * np.pi for n in shape))
        return np.sin(a + b - c).astype(np.float32)

    output = enlarge(workers, wave((19, 20, 16))[None], (37, 40, 31))[0]
    np.testing.assert_allclose(output, wave(output.shape), atol=0.004)


@pytest.mark.parametrize("shape", SHAPES)
def test_measured_correlation_is_the_mean_lagged_product(workers, rng, shape):
    values = rng.normal(3, 1, shape).astype(np.float32)
    grid = (6, min(shape[1], 4), 4)
    spectrum = _kernels.Spectrum(workers, shape)
    spectrum.load(workers, values, 3.0)
    measured = spectrum.measure(workers, grid)
    for index in np.ndindex(measured.shape):
        lag = (index[0], *(round(fft.fftfreq(n)[i] * n) for i, n in zip(index[1:], grid[1:], strict=True)))
        assert measured[index] == pytest.approx(np.mean((values - 3) * np.roll(values - 3, lag, (0, 1, 2))), abs=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_filter_multiplies_by_the_interpolated_gain(workers, rng, shape):
    values = rng.normal(3, 1, shape).astype(np.float32)
    grid = (6, min(shape[1], 4), 8)
    gain = np.abs(fft.fftn(rng.standard_normal(grid)))
    where = np.meshgrid(*(np.arange(n) * g / n for n, g in zip(shape, grid, strict=True)), indexing="ij")
    expected = (
        3 + fft.ifftn(fft.fftn(values - 3) * ndimage.map_coordinates(gain, where, order=1, mode="grid-wrap")).real
    )
    spectrum = _kernels.Spectrum(workers, shape)
    spectrum.load(workers, values, 3.0)
    spectrum.filter(workers, gain[..., :5].astype(np.float32), values)
    np.testing.assert_allclose(values, expected, atol=1e-4)


def test_lagged_products_do_not_wrap(rng):
    image = rng.standard_normal((1, 12, 15))
    assert lagged_products(image, (3, 4))[3 + 2, 4 - 3] == pytest.approx(np.mean(image[0, 2:, :-3] * image[0, :-2, 3:]))


@pytest.mark.parametrize(("symmetry", "width"), [("layered", 60), ("isotropic", 20)])
def test_a_gaussian_covariance_sweeps_to_a_gaussian(symmetry, width):
    z, x = np.mgrid[-20:21, -20:21]
    lags = np.arange(-6, 7)
    y3, x3, z3 = np.ix_(lags, lags, lags)
    swept = sweep(np.exp(-(z**2) / 20 - x**2 / width), symmetry, (lags, lags, lags))
    np.testing.assert_allclose(swept, np.exp(-(z3**2) / 20 - (x3**2 + y3**2) / width), atol=2e-3)


def patches_of(image):
    return np.lib.stride_tricks.sliding_window_view(image, (8, 8)).reshape(-1, 64)


@pytest.mark.parametrize("symmetries", [1, 2, 4, 8])
def test_dictionary_holds_each_image_of_each_patch_and_near_neighbours(workers, blobs, symmetries):
    image = (blobs[:24, :30] // 2).astype(np.float32)
    images = [image, image[::-1], image[:, ::-1], image[::-1, ::-1]]
    expected = np.vstack([patches_of(one) for one in (images + [one.T for one in images])[:symmetries]])
    names, values, similar = zip(*_kernels.Dictionary(workers, image[None, None], symmetries).entries(), strict=True)
    values = np.array(values)
    np.testing.assert_array_equal(np.unique(values, axis=0), np.unique(expected, axis=0))

    place = {name: index for index, name in enumerate(names)}
    recalled = []
    for index in range(0, len(names), 7):
        nearest = np.argsort(((values - values[index]) ** 2).sum(1))[1:9]
        recalled.append(np.isin(nearest, [place[name] for name in similar[index]]).mean())
    assert np.mean(recalled) > 0.6


def test_dictionary_takes_an_image_full_of_repeats(workers):
    image = np.zeros((1, 1, 90, 90), np.float32)
    image[..., 40:] = 127
    assert len(_kernels.Dictionary(workers, image, 8).entries()) == 8 * 83 * 83


@pytest.mark.parametrize("plane", [PLANES["xz"], PLANES["yz"], PLANES["xy"], DIAGONAL_ROWS[0]])
@pytest.mark.parametrize(
    ("channels", "searched", "stride", "shape"),
    [(1, [0], 4, (10, 10, 19)), (2, [0, 1], 2, (10, 10, 19)), (3, [0, 2], 4, (16, 16, 32))],
)
def test_weights_and_vote_follow_their_equations(workers, rng, plane, channels, searched, stride, shape):
    field = rng.integers(128, size=(channels, *shape)).astype(np.float32)
    tiles = rng.integers(128, size=(1, channels, 12, 13)).astype(np.float32)
    dictionary = _kernels.Dictionary(workers, tiles, 2, searched=searched)
    patches = {name: np.reshape(values, (channels, 8, 8)) for name, values, _ in dictionary.entries()}
    optimizer = _kernels.Optimizer(workers, shape, [dictionary], [(plane.down, plane.across, 0)])
    optimizer.search(workers, field, 4, 1, 0.5, 1)
    error = optimizer.search(workers, field, stride, 2, 0.5, 2)

    normal = (1, 0, 0) if plane.down[0] == 0 else (0, 1, 0) if plane.across[1] == 0 else (0, 0, 1)
    bell = np.exp(-0.5 * ((np.arange(8) - 3.5) / 2.2) ** 2)
    rows, columns = np.mgrid[:8, :8]
    sums, weights, distances = np.zeros(field.shape), np.zeros(shape), []
    for section, row, column, name, weight in optimizer.matches(0):
        steps = zip(normal, plane.down, plane.across, shape, strict=True)
        where = tuple((n * section + d * (row + rows) + a * (column + columns)) % size for n, d, a, size in steps)
        distances.append(((field[:, *where] - patches[name])[searched] ** 2).sum())
        assert weight == pytest.approx((distances[-1] + 32) ** -0.6, rel=0.02)
        sums[:, *where] += weight * np.outer(bell, bell) * patches[name]
        weights[where] += weight * np.outer(bell, bell)
    assert error == pytest.approx(np.mean(distances) / 64 / len(searched))
    optimizer.vote(workers, field, range(channels), 2.2)
    np.testing.assert_allclose(field, sums / weights, rtol=1e-4, atol=1e-3)


def test_search_approaches_the_exhaustive_optimum(workers):
    ratios = []
    for seed in range(8):
        source, target = np.split(draw_fringes(96, unshifted(0)).data.astype(np.float32) // 2, 2)
        dictionary = _kernels.Dictionary(workers, source[None, None], 1)
        optimizer = _kernels.Optimizer(workers, (48, 1, 96), [dictionary], [((1, 0, 0), (0, 0, 1), 0)])
        errors = [optimizer.search(workers, target[None, :, None], 4, 2, 0, 10 * seed + key) for key in range(6)]
        wrapped = np.pad(target, (0, 12), "wrap")
        queries = [wrapped[r : r + 8, c : c + 8].ravel() for _, r, c, *_ in optimizer.matches(0)]
        least = distance.cdist(queries, patches_of(source), "sqeuclidean").min(1)
        ratios.append(errors[-1] / (least.mean() / 64))
    assert min(ratios) > 0.9999
    assert np.mean(ratios) < 1.15


def test_prices_spread_the_use_of_patches(workers, fringes, rng):
    dictionary = _kernels.Dictionary(workers, (fringes[None, None, :40, :40] // 2).astype(np.float32), 1)
    field = rng.normal(64, 5, (1, 32, 32, 32)).astype(np.float32)

    def patches_used(rate):
        optimizer = _kernels.Optimizer(workers, (32, 32, 32), [dictionary], [((1, 0, 0), (0, 0, 1), 0)])
        for key in range(12):
            optimizer.search(workers, field, 2, 1, rate, key)
        return len({match[3] for match in optimizer.matches(0)})

    assert patches_used(0.3) > 2 * patches_used(0)


def test_wrong_arrays_are_refused_without_a_panic(workers):
    spectrum = _kernels.Spectrum(workers, (4, 4, 4))
    with pytest.raises(ValueError, match="expected shape"):
        spectrum.load(workers, np.zeros((4, 4, 5), np.float32), 0)
    with pytest.raises(ValueError, match="contiguous"):
        spectrum.load(workers, np.zeros((4, 4, 4), np.float32, order="F"), 0)
    with pytest.raises(ValueError, match="no dictionary"):
        _kernels.Dictionary(workers, np.zeros((1, 1, 7, 20), np.float32), 1)
