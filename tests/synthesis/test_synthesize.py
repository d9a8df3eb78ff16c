import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage, stats

import volsynth as vs
from volsynth import _kernels
from volsynth._synthesis.methods import METHODS


def step(array, axis):
    return np.abs(np.diff(array.astype(float), axis=axis)).mean()


@pytest.mark.parametrize("shape", [24, (37, 50, 61), (45, 70), (1, 20, 9), (3, 2), (8, 8, 8)])
@pytest.mark.parametrize("symmetry", ["layered", "isotropic"])
def test_any_shape(fringes, shape, symmetry):
    result = vs.synthesize(fringes, shape, symmetry=symmetry, seed=0)
    assert result.shape == (shape if isinstance(shape, tuple) else (shape,) * 3)
    assert result.flags.c_contiguous
    assert result.std() > 0


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8", ">u2", ">f4"])
def test_dtype_and_histogram_are_the_exemplars(fringes, dtype):
    exemplar = (fringes.astype(int) - (0 if "u" in dtype else 128)).astype(dtype)
    result = vs.synthesize(exemplar, 32, seed=0)
    assert result.dtype == np.dtype(dtype).newbyteorder("=")
    assert np.isin(result, exemplar).all()
    assert stats.ks_2samp(result.ravel().astype(float), exemplar.ravel().astype(float)).statistic < 0.002


@pytest.mark.parametrize("scale", [1e-300, 1e305])
def test_the_scale_of_the_values_does_not_matter(fringes, scale):
    plain, scaled = (vs.synthesize((fringes - 128.0) * factor, 24, seed=0) / factor for factor in (1, scale))
    assert step(scaled, 0) == pytest.approx(step(plain, 0), rel=0.1)


def test_a_hot_pixel_does_not_spoil_the_texture(fringes):
    exemplar = fringes.astype(np.float32)
    exemplar[5, 5] = 1e9
    result = vs.synthesize(exemplar, 48, seed=0).clip(0, 255)
    assert step(result, 0) / step(result, 2) == pytest.approx(step(fringes, 0) / step(fringes, 1), rel=0.15)


def test_layered_sections_have_the_exemplars_gradients(fringes):
    volume = vs.synthesize(fringes, (72, 80, 96), symmetry="layered", seed=0)
    assert [step(volume, axis) for axis in range(3)] == pytest.approx([step(fringes, a) for a in (0, 1, 1)], rel=0.08)


def test_isotropic_sections_have_the_exemplars_gradients(blobs):
    volume = vs.synthesize(blobs, 48, symmetry="isotropic", seed=0)
    assert [step(volume, axis) for axis in range(3)] == pytest.approx(
        [(step(blobs, 0) + step(blobs, 1)) / 2] * 3, rel=0.08
    )


def test_an_image_keeps_the_exemplars_tilt(fringes):
    tilted = ndimage.rotate(fringes, 30, reshape=False)[16:-16, 16:-16]
    result = vs.synthesize(tilted, (96, 96), seed=0)
    lean = [np.corrcoef([g.ravel() for g in np.gradient(image.astype(float))])[0, 1] for image in (tilted, result)]
    assert lean[1] == pytest.approx(lean[0], abs=0.1)


@pytest.mark.parametrize("symmetry", ["layered", "isotropic"])
def test_opposite_faces_join_like_any_two_slices(blobs, symmetry):
    volume = vs.synthesize(blobs, (37, 50, 61), symmetry=symmetry, seed=0).astype(float)
    for axis in range(3):
        steps = np.abs(volume - np.roll(volume, 1, axis)).swapaxes(0, axis).mean((1, 2))
        assert abs(steps[0] - steps[1:].mean()) < 3.5 * steps[1:].std()


def test_colour_keeps_the_channels_relations(colours):
    result = vs.synthesize(colours, 40, channel_axis=-1, seed=0)
    assert result.shape == (40, 40, 40, 3)
    np.testing.assert_allclose(np.corrcoef(result.reshape(-1, 3).T), np.corrcoef(colours.reshape(-1, 3).T), atol=0.04)
    first = vs.synthesize(np.moveaxis(colours, -1, 0), 40, channel_axis=0, seed=0)
    np.testing.assert_array_equal(np.moveaxis(first, 0, -1), result)


def test_auto_chooses_and_says_so(fringes, blobs, caplog):
    chosen = [vs.Synthesizer(image, 16).symmetry for image in (fringes, fringes.T, blobs)]
    assert chosen == ["layered", "layered", "isotropic"]
    assert "symmetry: isotropic" in caplog.text


def test_a_drawn_seed_is_reported_and_repeats(fringes, caplog):
    first = vs.synthesize(fringes, 16)
    seed = int(caplog.text.split("seed: ")[1].split()[0])
    np.testing.assert_array_equal(vs.synthesize(fringes, 16, seed=seed), first)


def test_seeds_give_unrelated_volumes(blobs):
    first, second = (vs.synthesize(blobs, 48, seed=seed).ravel() for seed in (0, 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


@pytest.mark.parametrize(("shape", "symmetry"), [((37, 50, 44), "layered"), (40, "isotropic"), ((300, 70), "auto")])
def test_same_bytes_on_any_threads_and_vector_path(fringes, shape, symmetry, monkeypatch):
    exemplar = fringes.astype(np.float32)
    monkeypatch.setenv("VOLSYNTH_SIMD", "portable")
    expected = vs.synthesize(exemplar, shape, symmetry=symmetry, seed=5, threads=1)
    for path in _kernels.vector_paths():
        monkeypatch.setenv("VOLSYNTH_SIMD", path)
        for threads in (2, 5):
            np.testing.assert_array_equal(
                vs.synthesize(exemplar, shape, symmetry=symmetry, seed=5, threads=threads), expected
            )


def test_memory_layout_does_not_matter_and_input_is_untouched(fringes):
    expected = vs.synthesize(fringes.astype(np.float32), 20, seed=0)
    plain = fringes.astype(np.float32)
    for exemplar in (plain, np.asfortranarray(plain), plain.repeat(2, 1)[:, ::2], plain.astype(">f4")):
        np.testing.assert_array_equal(vs.synthesize(exemplar, 20, seed=0), expected)
        np.testing.assert_array_equal(exemplar, fringes)


def test_a_large_exemplar_is_sampled(fringes):
    volume = vs.synthesize(np.pad(fringes, 350, "symmetric"), 40, seed=0)
    assert step(volume, 0) == pytest.approx(step(fringes, 0), rel=0.08)


def test_progress_rises_to_one_and_can_stop_the_job(fringes):
    seen = []
    vs.synthesize(fringes, 32, seed=0, progress=seen.append)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    with pytest.raises(ZeroDivisionError):
        vs.synthesize(fringes, 32, seed=0, progress=lambda _: 1 / 0)


def small_volume(exemplar):
    return vs.synthesize(exemplar, 24, seed=0)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("start", ["thread", *sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})])
def test_threads_and_child_processes(fringes, start):
    expected = small_volume(fringes)
    pool = ThreadPoolExecutor(2) if start == "thread" else ProcessPoolExecutor(2, multiprocessing.get_context(start))
    with pool:
        for result in pool.map(small_volume, [fringes] * 2, timeout=120):
            np.testing.assert_array_equal(result, expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.parametrize("method", METHODS)
def test_a_synthesizer_samples_in_a_forked_child(fringes, method):
    synthesizer = vs.Synthesizer(fringes[:64, :64], (24, 24), method=method)
    expected = synthesizer.sample(1)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_array_equal(synthesizer.sample(1), expected), daemon=True
    )
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_settings_are_frozen_values():
    method = vs.Optimize(levels=2)
    assert pickle.loads(pickle.dumps(method)) == method
    with pytest.raises(AttributeError):
        method.levels = 3


@pytest.mark.parametrize(
    ("exemplar", "message"),
    [
        (np.full((32, 32), np.nan), "NaN"),
        (np.where(np.eye(32), np.inf, 1), "infinite"),
        (np.ones((32, 32)), "constant"),
        (np.ones((0, 32)), "empty"),
        (np.eye(9), "too small at 9 x 9"),
        (np.arange(99), "2D image"),
        (np.random.default_rng(0).random((32, 32, 3)), "channel_axis"),
        (np.eye(32, dtype=complex), "dtype complex"),
        (np.ma.masked_all((32, 32)), "masked"),
        ("image.tif", "volsynth.read"),
        (None, "dtype object"),
    ],
)
def test_bad_exemplars(exemplar, message):
    with pytest.raises(ValueError, match=message):
        vs.synthesize(exemplar, 16)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": 0}, "positive"),
        ({"shape": (8, -1, 8)}, "positive"),
        ({"shape": 12.5}, "whole number"),
        ({"shape": (8, 8, 8, 8)}, "two or three"),
        ({"shape": 100_000}, r"needs about .* TB of memory"),
        ({"method": "optimise"}, "did you mean 'optimize'"),
        ({"method": vs.Optimize(levels=6)}, "does not fit the 3 x 3 exemplar at level 6; use levels=4"),
        ({"symmetry": "layerd"}, "did you mean 'layered'"),
        ({"seed": -1}, "seed=-1"),
        ({"threads": 0}, "threads=0"),
        ({"channel_axis": -1}, "axis of channels"),
        ({"progress": True}, "function"),
    ],
)
def test_bad_options(fringes, options, message):
    with pytest.raises(ValueError, match=message):
        vs.synthesize(fringes, **{"shape": 16, **options})


def test_bad_settings():
    with pytest.raises(ValueError, match="did you mean 'iterations'"):
        vs.Optimize(iteration=3)
    with pytest.raises(ValueError, match="diversity=nan must be a number from 0 to 2"):
        vs.Optimize(diversity=float("nan"))


def test_a_vector_path_the_cpu_lacks_is_refused(fringes, monkeypatch):
    monkeypatch.setenv("VOLSYNTH_SIMD", "altivec")
    with pytest.raises(ValueError, match="VOLSYNTH_SIMD=altivec"):
        vs.synthesize(fringes, 16)
