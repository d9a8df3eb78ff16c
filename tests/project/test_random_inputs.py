"""Whatever is asked, the answer is a valid result or an error that we worded."""

import dataclasses
import tempfile
import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import event, given, settings, strategies as st
from scipy import ndimage

import volsynth as vs
from volsynth._core import checks
from volsynth._synthesis.methods import METHODS

pytestmark = pytest.mark.slow

DTYPES = ["?", "u1", "i1", "u2", ">i2", "u4", "i4", "u8", "i8", "f2", "f4", ">f4", "f8"]
# Larger values only take longer.
CAPS = {"iterations": 3, "levels": 4, "window": 11, "samples": 200, "candidates": 20, "orientations": 6, "repeats": 3}
QUICK = {
    "likelihood": {"samples": 64, "grey_levels": 16},
    "structure": {"window": 3, "sigma": 0.5},
    "parametric": {"levels": 1, "window": 3},
}
FEWER = settings(max_examples=settings().max_examples // 4)
PATTERNS = {
    "texture": lambda noise: noise,
    "layers": lambda noise: np.sin(np.indices(noise.shape)[0] + noise),
    "stripes": lambda noise: np.indices(noise.shape)[1] % 2 * 2.0 - 1,
    "ramp": lambda noise: np.indices(noise.shape).sum(0) / sum(noise.shape),
    "nearly constant": lambda noise: (noise == noise.max()) * 1.0,
    "saturated": lambda noise: np.clip(9 * noise + 4, -1, 1),
    "two levels": np.sign,
    "three levels": np.rint,
}


@contextmanager
def valid_or_refused():
    """An error from numpy or a kernel is a ValueError too, but does not name the cause."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
        event("valid")
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        if not (Path(last.filename).is_relative_to(Path(vs.__file__).parent) and last.line.startswith("raise ")):
            raise
        event("refused")


def rarely(strategy, usual=None):
    return st.integers(0, 4).flatmap(lambda roll: strategy if roll == 4 else st.just(usual))


@st.composite
def pictures(draw, dimensions=2, colour=True):
    size = draw(
        st.tuples(
            *[st.sampled_from([70, 16, 17, 33, 64, 97, 15] if dimensions == 2 else [33, 16, 17, 48])] * dimensions
        )
    )
    channels = draw(rarely(st.sampled_from([(1,), (2,), (3,), (4,)]), ())) if colour else ()
    dtype = np.dtype(draw(st.sampled_from(DTYPES)))
    noise = ndimage.gaussian_filter(np.random.default_rng(draw(st.integers(0, 9))).normal(size=size + channels), 1.5)
    values = PATTERNS[draw(st.sampled_from(list(PATTERNS)))](noise / np.abs(noise).max()).clip(-1, 1)
    if dtype.kind == "f":
        limits = np.finfo(dtype)
        values = values * draw(rarely(st.sampled_from([float(limits.max), float(limits.tiny)]), 1))
    elif dtype.kind != "b":
        limits = np.iinfo(dtype)
        values = (limits.min + (values + 1) / 2 * (limits.max - limits.min)) * (1 - 1e-15)
    return vs.Image((values > 0 if dtype.kind == "b" else values).astype(dtype), None, -1 if channels else None)


@pytest.mark.parametrize("dtype", ["u8", "f2", "f4", "f8"])
@pytest.mark.parametrize("pattern", ["ramp", "saturated"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_values_at_the_limit_of_their_type(pattern, dtype):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(97, 70)), 2.5)
    values = PATTERNS[pattern](noise / np.abs(noise).max())
    image = ((values + 1) * 9.2e18 if dtype == "u8" else values * float(np.finfo(dtype).max)).astype(dtype)
    assert np.isfinite(vs.synthesize(image, 9, seed=0)).all()


def allowed(field):
    check, limits = field.metadata["check"], field.metadata["limits"]
    if check is checks.flag:
        return st.booleans()
    if check is checks.choice:
        return st.sampled_from(list(limits[0]))
    low, high = (*limits, 10**6)[:2]
    if check is checks.real:
        return st.floats(low, high)
    values = st.integers(low, min(high, CAPS.get(field.name, 256)))
    return values.map(lambda value: value | 1) if check is checks.odd else values


@st.composite
def method_settings(draw, name):
    fields = draw(st.lists(st.sampled_from(dataclasses.fields(METHODS[name])), max_size=3))
    return {"iterations": 1} | QUICK.get(name, {}) | {field.name: draw(allowed(field)) for field in fields}


@st.composite
def jobs(draw, method=vs.Optimize):
    """Mostly what the method takes, so that most examples reach its kernels."""

    def may(ability):
        return ability in method._takes or draw(rarely(st.booleans(), False))

    shape = draw(st.lists(st.sampled_from([9, 1, 2, 7, 8, 13, 17]), min_size=2, max_size=3))
    exemplar = image = draw(pictures(draw(rarely(st.just(2 + may("a 3D exemplar")), 2)), may("colour")))
    views = draw(rarely(st.sets(st.sampled_from(["xy", "xz", "yz"]), min_size=1).map(sorted)))
    if views and may("several views"):
        exemplar = {name: dataclasses.replace(image, data=np.flip(image.data, n % 2)) for n, name in enumerate(views)}
    options = {
        "symmetry": draw(rarely(st.sampled_from(["layered", "isotropic"]), "auto")),
        "orientation": draw(rarely(st.sampled_from(["concentric", "cylindrical", "waves"])))
        if may("an orientation in 2D")
        else None,
        "segmented": draw(rarely(st.just(may("phases")))),
        "periodic": draw(rarely(st.just(False), True)),
    }
    options["straighten"] = exemplar is image and image.data.ndim == 2 and draw(st.booleans())
    return exemplar, image, tuple(shape), options


def assert_valid(result, image, shape):
    assert result.shape == shape + (image.shape[-1:] if image.channel_axis else ())
    assert result.dtype == image.dtype.newbyteorder("=")
    assert np.isin(result, image.data).all()


@pytest.mark.parametrize("name", METHODS)
@given(data=st.data())
def test_synthesis(name, data):
    exemplar, image, shape, options = data.draw(jobs(METHODS[name]))
    chosen, before = data.draw(method_settings(name)), image.data.copy()
    with valid_or_refused():
        synthesizer = vs.Synthesizer(exemplar, shape, method=METHODS[name](**chosen), **options)
        # Levelling interpolates, and gives the exemplar new values.
        assert_valid(synthesizer.sample(0), synthesizer.exemplar if options["straighten"] else image, shape)
    np.testing.assert_array_equal(image.data, before)


@given(jobs(), st.floats(0, 1), rarely(st.floats(0, 1)))
def test_known_voxels_and_fractions(job, share, fraction):
    exemplar, image, shape, options = job
    values = np.resize(image.data, shape + (image.shape[-1:] if image.channel_axis else ()))
    free = np.random.default_rng(0).random(shape) >= share
    known = np.ma.array(values, mask=np.broadcast_to(free[..., None] if image.channel_axis else free, values.shape))
    options |= {"known": known, "straighten": False, "fractions": fraction and [fraction, 1 - fraction]}
    with valid_or_refused():
        result = vs.synthesize(exemplar, shape, seed=0, method=vs.Optimize(iterations=1), **options)
        assert_valid(result, image, shape)
        np.testing.assert_array_equal(result[~free], values[~free])


@FEWER
@given(jobs())
def test_stores(job):
    exemplar, image, shape, options = job
    options["straighten"] = False
    with tempfile.TemporaryDirectory() as folder, valid_or_refused():
        store = vs.synthesize_zarr(
            exemplar, f"{folder}/v.zarr", shape, method=vs.Optimize(iterations=1), seed=0, **options
        )
        assert store.shape[: len(shape)] == shape
        assert np.isin(store, np.uint8([0, 255]) if image.dtype == bool else image.data).all()


@FEWER
@given(pictures(), st.sampled_from([2, 3]).flatmap(pictures))
def test_evaluation(exemplar, result):
    with valid_or_refused():
        evaluation = vs.evaluate(exemplar, result)
        assert evaluation.to_dict()["good"] == str(evaluation).splitlines()[-1].startswith("Good")


@given(
    st.sampled_from([2, 3]).flatmap(pictures), st.sampled_from(["tif", "ome.tif", "npy", "mrc", "vti", "mhd", "png"])
)
def test_what_is_written_reads_back(image, ending):
    with tempfile.TemporaryDirectory() as folder, valid_or_refused():
        vs.write(f"{folder}/a.{ending}", image, record={"seed": 0})
        found, expected = vs.read(f"{folder}/a.{ending}").data, image.data
        if expected.dtype == bool and ending != "npy":
            expected = expected * np.uint8(255)
        expected = expected[..., 0] if expected.shape[-1] == 1 else expected
        np.testing.assert_array_equal(found, expected.astype(np.float32) if found.dtype == np.float32 else expected)
