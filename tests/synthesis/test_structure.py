"""Tensor metrics, the two stages, and layers that follow a field."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile
from drawing import unshifted
from scipy import linalg, ndimage

import volsynth as vs
from volsynth import _kernels, analysis
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.fields.windows import as_bytes
from volsynth._synthesis.methods.structure.exemplar import usable_lengths
from volsynth._synthesis.methods.structure.projection import join, project
from volsynth.analysis._tensor_metrics import METRICS, Features


def tensor(degrees, large, small):
    turn = np.array(
        [
            [np.cos(np.radians(degrees)), -np.sin(np.radians(degrees))],
            [np.sin(np.radians(degrees)), np.cos(np.radians(degrees))],
        ]
    )
    return turn @ np.diag([large, small]) @ turn.T


def test_metrics_follow_their_formulas():
    a, b = tensor(10, 3, 1), tensor(40, 9, 1)
    squares = (a[0, 0] - b[0, 0]) ** 2 + (a[1, 1] - b[1, 1]) ** 2 + 2 * (a[0, 1] - b[0, 1]) ** 2
    expected = [
        squares,
        np.sqrt(squares),
        np.linalg.norm(linalg.logm(a) - linalg.logm(b)),
        (0.5 * 0.5) ** 0.3 * (0.8 / 0.5) ** 0.7,
    ]
    assert [analysis.tensor_distance(a, b, metric, alpha=0.3) for metric in METRICS] == pytest.approx(expected)


def test_metrics_of_singular_and_zero_tensors():
    singular, zero = tensor(25, 2, 0), np.zeros((2, 2))
    assert [analysis.tensor_distance(singular, zero, metric) for metric in METRICS] == pytest.approx(
        [4, 2, np.log(2e6), 0]
    )
    assert [analysis.tensor_distance(zero, zero, metric) for metric in METRICS] == [0] * 4


@pytest.mark.parametrize("metric", METRICS)
def test_the_search_ranks_by_the_true_metric(workers, blobs, rng, metric):
    tensors = analysis.structure_tensor(blobs).tensors.reshape(-1, 2, 2)
    features, windows = Features.fit(tensors, metric, 0.5), tensors[rng.integers(len(tensors), size=(500, 6))]
    np.testing.assert_allclose(features.decode(features.encode(tensors)), tensors, atol=2e-3 * features.energy)
    vectors = np.moveaxis(as_bytes(features.encode(windows)[:3]), 0, -1).reshape(500, -1)
    source = _kernels.Source(workers, vectors[:400], np.zeros((400, 1), "f4"), "exhaustive", 1, features.ranking(0, 1))
    found = [place for place, _ in source.nearest(workers, vectors[400:])]
    sums = analysis.tensor_distance(windows[400:, None], windows[:400], metric, floor=1e-3 * features.energy).sum(-1)
    # The search sees tensors in 7 bits, so it may swap two candidates that are nearly as good.
    assert sums[np.arange(100), found].mean() < 1.01 * sums.min(1).mean()


def test_the_usable_pyramid_of_annex_a():
    assert usable_lengths(256, 3, 1, 1.5, 1.6) == [208, 104, 52]


@pytest.mark.parametrize("planes", [("xz", "yz"), ("xy", "xz"), ("xy", "xz", "yz")])
def test_views_of_flat_layers_join_to_their_tensor(planes):
    layers = np.outer([0.3, -0.5, 0.8], [0.3, -0.5, 0.8])[None]
    np.testing.assert_allclose(join({plane: project(layers, plane) for plane in planes}), layers, atol=1e-6)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", [(40, 50), (18, 20, 22)])
def test_synthesized_tensors_are_semidefinite_and_layered(fringes, metric, shape):
    field = vs.synthesize_tensors(fringes, shape, seed=0, method=vs.Structure(metric=metric))
    assert field.tensors.shape == (*shape, len(shape), len(shape))
    assert np.linalg.eigvalsh(field.tensors).min() > -1e-6
    assert np.median(np.abs(field.normal[..., 0])) > 0.95
    assert np.median(field.energy) == pytest.approx(
        np.median(analysis.structure_tensor(fringes).energy) / fringes.var(), rel=0.3
    )


def test_the_second_stage_follows_a_given_field(blobs):
    exemplar = np.hstack(
        [ndimage.gaussian_filter(one.astype(float), sigma) for one, sigma in ((blobs, (0, 5)), (blobs.T, (5, 0)))]
    )
    field = analysis.structure_tensor(exemplar[:64, 16:80])
    result = vs.synthesize(exemplar, (64, 64), seed=0, method="structure", orientation=field)
    assert np.median(np.abs(analysis.structure_tensor(result).normal[..., 0])) > 0.95


def test_without_tensors_border_and_histogram_the_texture_stage_is_wei_levoy(fringes, monkeypatch):
    """A weight of 1 hands the job to `WeiLevoy`, so the stage itself is run at a weight just below."""
    monkeypatch.setattr("volsynth._synthesis.methods.structure.exemplar.usable_lengths", lambda length, *_: [length])
    shared = {"window": 5, "levels": 2, "iterations": 2, "search": "exhaustive"}

    def made(method):
        return vs.synthesize(fringes[:48, :48], (24, 24), seed=0, method=method)

    plain = made(vs.WeiLevoy(repeats=0, **shared))
    np.testing.assert_array_equal(made(vs.Structure(weight=1 - 1e-9, histogram=False, **shared)), plain)
    assert np.mean(made(vs.Structure(weight=1 - 1e-9, **shared)) == plain) < 0.5


def test_a_lower_weight_follows_the_tensors_more_closely(blobs):
    field = analysis.structure_tensor(blobs[:48, :48])
    errors = [
        median_error(
            vs.synthesize(blobs, (48, 48), seed=0, method=vs.Structure(weight=p), orientation=field), field.normal
        )
        for p in (0.2, 0.9, 0.9999)
    ]
    assert errors[0] < errors[1] < errors[2]
    assert errors[0] < 20 < 35 < errors[2]


@pytest.mark.parametrize(
    ("figure", "side", "tensor_sweeps", "texture_sweeps"), [(3, 128, [2] * 4, 2), (4, 108, [3] * 3, 2), (5, 64, [1], 1)]
)
def test_the_columns_of_akls_table_run_as_printed(figure, side, tensor_sweeps, texture_sweeps):
    history = []
    result = vs.synthesize(
        draw_fringes(side), (64, 64), seed=0, method=f"structure-fig{figure}", progress=history.append
    )
    expected = {f"tensors, level {level}": sweeps for level, sweeps in enumerate(tensor_sweeps, 1)}
    assert Counter(step.stage for step in history) == expected | {"texture, level 1": texture_sweeps}
    assert median_error(result, np.array([1, 0])) < 15


def test_levels_that_do_not_fit_are_refused_by_their_name(fringes):
    with pytest.raises(ValueError, match="12 pixels of the exemplar at level 4; use structure_levels=3"):
        vs.synthesize(fringes, (32, 32), method=vs.Structure(structure_levels=4, structure_window=13))


def test_colour_tensors_from_luminance_or_sum(colours):
    fields = [
        vs.synthesize_tensors(colours, (32, 32), seed=0, channel_axis=-1, method=vs.Structure(colour=way))
        for way in ("sum", "luminance")
    ]
    assert fields[0].energy.mean() > 2 * fields[1].energy.mean()


def median_error(result, normals):
    found = analysis.structure_tensor(result, 2).normal
    return np.median(
        np.degrees(np.arccos((np.abs((found * normals).sum(-1)) / np.linalg.norm(normals, axis=-1)).clip(0, 1)))
    )


@pytest.mark.parametrize(
    "method",
    [
        "optimize",
        vs.Structure(),
        vs.Structure(constraint="guide"),
        vs.Structure(constraint="modulation", angle_step=15),
    ],
)
@pytest.mark.slow
def test_rings_in_2d(method):
    fringes, spacings = draw_fringes(96, unshifted(0)).data, []
    for seed in range(5):
        result = vs.synthesize(fringes, (80, 90), seed=seed, method=method, orientation="concentric:y=-10,x=20")
        assert median_error(result, np.moveaxis(np.indices(result.shape), 0, -1) - (-10, 20)) < 12
        spacings.append(analysis.layer_spacing(result))
    assert np.mean(spacings) == pytest.approx(7.5, rel=0.12)


@pytest.mark.parametrize("form", ["name", "array", "function", "guide"])
def test_every_form_of_orientation(fringes, form):
    z, y, x = np.indices((40, 44, 48)) - np.reshape([19.5, 21.5, 23.5], (3, 1, 1, 1))
    normals = np.stack([z, 0 * y, x], -1)
    forms = {
        "name": "cylindrical:axis=y",
        "array": normals,
        "function": lambda z, y, x: (z - 19.5, 0, x - 23.5),
        "guide": np.cos(np.hypot(z, x) / 2),
    }
    assert median_error(vs.synthesize(fringes, z.shape, seed=0, orientation=forms[form]), normals) < 15


def test_orientation_flag_replays_and_keeps_phases(cli, fringes):
    tifffile.imwrite("in.tif", fringes)
    cli(
        "synthesize",
        "in.tif",
        "-o",
        "a.tif",
        "--size",
        "60,80",
        "--threshold",
        2,
        "--orientation",
        "waves:amplitude=6,wavelength=80",
        "--seed",
        0,
    )
    cli("synthesize", "--config", "a.tif", "-o", "b.tif")
    assert Path("a.tif").read_bytes() == Path("b.tif").read_bytes()
    slope = np.broadcast_to(-6 * 2 * np.pi / 80 * np.cos(2 * np.pi * np.arange(80) / 80), (60, 80))
    assert median_error(vs.read("a.tif").data, np.dstack([slope * 0 + 1, slope])) < 12
    assert np.mean(vs.read("a.tif").data > 0) == pytest.approx(
        np.mean(vs.prepare.threshold(fringes).data > 0), abs=0.002
    )
    np.save("normals.npy", np.broadcast_to([0, 0, 1.0], (4, 4, 4, 3)))
    cli("synthesize", "in.tif", "-o", "c.npy", "--size", 40, "--orientation", "normals.npy", "--seed", 0)
    assert median_error(np.load("c.npy"), np.array([0, 0, 1])) < 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orientation": "concentrik"}, "did you mean 'concentric'"),
        ({"orientation": "waves:height=3"}, "unknown waves parameter"),
        ({"orientation": lambda y, x: (y, x)}, r"coordinates \(z, y, x\)"),
        ({"orientation": lambda z, y, x: (z, np.nan, x)}, "finite"),
        ({"orientation": np.eye(20)}, "must be 3D"),
        ({"orientation": "waves", "symmetry": "isotropic"}, "has none"),
        ({"method": vs.Structure(angle_step=5)}, "only with an orientation"),
    ],
)
def test_bad_orientations(fringes, options, message):
    with pytest.raises(ValueError, match=message):
        vs.synthesize(fringes, 20, **options)


def test_a_segmented_3d_exemplar(rng):
    solid = ndimage.gaussian_filter(rng.standard_normal((40, 44, 48)), (1, 2, 3)) > 0
    volume = vs.synthesize(solid, 32, seed=0)
    assert [np.diff(volume, axis=a).mean() for a in range(3)] == pytest.approx(
        [np.diff(solid, axis=a).mean() for a in range(3)], rel=0.15
    )
    assert list(vs.evaluate(solid, volume).to_dict()["views"]) == ["xz", "yz", "xy"]
