"""What every registered method must do."""

import numpy as np
import pytest
from drawing import unshifted
from scipy import ndimage

import volsynth as vs
from volsynth import _kernels
from volsynth._core.job import Job
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.fields import sites
from volsynth._synthesis.methods import METHODS

QUICK = {"likelihood": {"samples": 256, "window": 7}, "wei-levoy": {"iterations": 6}}


def quick(name, **settings):
    return METHODS[name](**QUICK.get(name, {}) | settings)


def steps(array):
    return [np.abs(np.diff(array.astype(float), axis=axis)).mean() for axis in range(array.ndim)]


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("shape", [(33, 27, 38), (50, 67)])
def test_layers_are_kept_and_faces_join(fringes, name, shape):
    result = vs.synthesize(fringes, shape, seed=0, method=quick(name))
    assert (result.shape, result.dtype) == (shape, fringes.dtype)
    assert steps(result)[0] > 1.7 * max(steps(result)[1:])
    # A plain mean of the views loses contrast: that is what the later methods mend.
    assert result.std() > (0.4 if name == "wei-levoy" else 0.6) * fringes.std()
    for axis in range(result.ndim):
        jumps = (
            np.abs(result - np.roll(result, 1, axis).astype(float)).swapaxes(0, axis).reshape(shape[axis], -1).mean(1)
        )
        assert jumps[0] < 1.3 * jumps[1:].max()


@pytest.mark.parametrize("name", METHODS)
def test_same_bytes_on_any_threads_and_path(blobs, name, monkeypatch):
    results = []
    for path, threads in [
        ("portable", 2),
        *((path, 5) for path in _kernels.vector_paths()[:-1]),
        (_kernels.vector_paths()[0], 1),
    ]:
        monkeypatch.setenv("VOLSYNTH_SIMD", path)
        results.append(vs.synthesize(blobs, (17, 32, 25), seed=1, threads=threads, method=quick(name)))
    assert all(np.array_equal(results[0], result) for result in results[1:])


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    "option", ["colour", "several views", "phases", "known voxels", "a 3D exemplar", "an orientation in 3D"]
)
def test_every_option_works_or_is_refused_by_name(fringes, colours, name, option):
    solid = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 64, 64)), (1, 2, 4), mode="wrap")
    known = np.ma.masked_all((20, 20, 20), fringes.dtype)
    known[:, 3] = fringes[:20, :20]
    # `Structure` follows a 3D exemplar too loosely to be judged on one volume, so the next test pools several.
    least = 1 if name == "structure" else 2
    exemplar, options, holds = {
        "colour": (
            colours,
            {"channel_axis": -1},
            lambda v: np.corrcoef(v[..., 0].ravel(), v[..., 2].ravel())[0, 1] < -0.95,
        ),
        "several views": (
            {"xz": solid[:, 32], "yz": solid[:, :, 32], "xy": solid[32]},
            {},
            lambda v: steps(v)[0] > steps(v)[2],
        ),
        "phases": (fringes > 128, {"fractions": [0.4, 0.6]}, lambda v: abs(v.mean() - 0.6) < 0.002),
        "known voxels": (fringes, {"known": known}, lambda v: (v[:, 3] == fringes[:20, :20]).all()),
        "a 3D exemplar": (fringes[:40, :40, None].repeat(40, 2), {}, lambda v: steps(v)[0] > least * steps(v)[2]),
        "an orientation in 3D": (
            fringes,
            {"orientation": lambda z, y, x: (0, 0, 1)},
            lambda v: steps(v)[2] > 1.5 * steps(v)[0],
        ),
    }[option]
    if option in METHODS[name]._takes:
        assert holds(vs.synthesize(exemplar, 20, seed=0, method=quick(name), **options))
    else:
        with pytest.raises(ValueError, match=f"{name} does not take {option}"):
            vs.synthesize(exemplar, 20, method=name, **options)


def test_structure_is_smoothest_along_the_constant_axis_of_a_3d_exemplar():
    exemplar = draw_fringes(96, unshifted(0)).data[:40, :40, None].repeat(40, 2)
    synthesizer = vs.Synthesizer(exemplar, 20, method="structure")
    volumes = [synthesizer.sample(seed) for seed in range(6)]
    z, y, x = np.mean([steps(volume) for volume in volumes], 0)
    assert z > 2 * x
    # From one section alone, x and y would be alike.
    assert x / y < 0.9


# How far a 12 x 12 patch may lie from the exemplar's nearest, by the referee. Noise with the right spectrum has the
# right contrast and angles, but not the right shapes: it scores 0.44 to 0.47 and 0.42 to 0.43.
MOST_GAP = {"carbon.png": 0.415, "pearlite_wavy.png": 0.395}


@pytest.mark.parametrize("name", ["kopf", "chen-wang", "likelihood", "their start"])
@pytest.mark.parametrize("file", MOST_GAP)
def test_published_methods_make_real_shapes_and_their_start_does_not(data, referee, workers, name, file):
    exemplar = vs.read(data / "exemplars" / file).data
    synthesizer = vs.Synthesizer(exemplar, 64, method="kopf" if name == "their start" else name)

    def made_from(seed):
        if name != "their start":
            return synthesizer.sample(seed)
        start = sites.starting_field(workers, synthesizer._job.problem, "spectrum", seed)
        return synthesizer._job._decode(Job(workers, seed), start)

    # On carbon one volume's angles have a sampling error of 0.7 degrees, so several are pooled.
    volumes = [made_from(seed).astype(float) for seed in range(3 if file == "carbon.png" else 1)]
    sections = [one for volume in volumes for one in referee.sections(volume, "xz")]
    exemplar = exemplar.astype(float)
    figures = referee.score(exemplar, sections, mirror=True)
    assert 0.85 < figures["contrast_ratio"] < 1.15
    assert figures["acf"] < 0.15
    assert figures["angle_deg"] < 6
    # A slight blur keeps the grain of single voxels from hiding the shapes.
    own, *made = (ndimage.gaussian_filter(one / exemplar.std(), 0.7) for one in (exemplar, *sections))
    assert (referee.nearest_patch(own, made, count=600) < MOST_GAP[file]) == (name != "their start")
