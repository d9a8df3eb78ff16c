"""`properties` against equations, slow references and the judge."""

import _thread
import itertools
import json
import math
import threading

import numpy as np
import pytest
import tifffile
from conftest import load_judge
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

import volsynth as vs
from volsynth import _kernels
from volsynth._core import machine
from volsynth._core.job import Job
from volsynth._core.pieces import Pieces
from volsynth._measure.properties import transport


def blobs(shape, *shares, seed=0, width=1.2):
    """Labels from 0 on, with these shares and the rest."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return np.digitize(noise, np.quantile(noise, np.cumsum(shares))).astype(np.uint8)


def figure(volume, name, phase=0, **options):
    return vs.properties(volume, phases=phase, figures=name, threads=1, **options).phases[str(phase)][name]


def conductivity(volume, values, **options):
    return vs.properties(volume, figures="conductivity", conductivities=values, threads=1, **options).conductivity


def slow_conductivity(local):
    """Kirchhoff's equations along axis 0, solved directly. Closed pockets are earthed to keep them determined."""
    clusters = ndimage.label(local > 0)[0]
    is_closed = (clusters == 0) | ~np.isin(clusters, clusters[[0, -1]])
    index, local = np.arange(local.size).reshape(local.shape), np.maximum(local, 1e-300)
    ends = np.zeros((2, *local.shape))
    ends[0, 0], ends[1, -1] = 2 * local[0], 2 * local[-1]
    a, b = (np.concatenate([np.delete(index, end, axis).ravel() for axis in range(local.ndim)]) for end in (0, -1))
    links = 2 / (1 / local.ravel()[a] + 1 / local.ravel()[b])
    matrix = sparse.coo_array((links, (a, b)), (local.size,) * 2)
    diagonal = (matrix + matrix.T).sum(1) + ends.sum(0).ravel() + is_closed.ravel()
    level = spsolve((sparse.diags_array(diagonal) - matrix - matrix.T).tocsc(), ends[0].ravel())
    return ends[1].ravel() @ level * len(local) / local[0].size


def slow_permeability(fluid):
    """Stokes' equations for the volume and its mirror images, which repeat. A force drives the flow along axis 0."""
    # Mirrored along the flow too, and pushed the same way in both halves, the pressure is even over each mirror.
    for axis in range(fluid.ndim):
        fluid = np.concatenate([fluid, np.flip(fluid, axis)], axis)
    index, one = np.arange(fluid.size).reshape(fluid.shape), sparse.eye_array(fluid.size, format="csr")
    frictions, gradients = [], []
    for axis in range(fluid.ndim):
        ahead = np.roll(fluid, -1, axis)
        free, buried = (fluid & ahead).ravel(), (~fluid & ~ahead).ravel()
        around = sum(one[np.roll(index, step, side).ravel()] for side in range(fluid.ndim) for step in (-1, 1))
        frictions.append((sparse.diags_array(2 * fluid.ndim + around @ buried) - around).tocsr()[free][:, free])
        gradients.append((one[np.roll(index, -1, axis).ravel()] - one)[free][:, fluid.ravel()])
    gradient = sparse.vstack(gradients)
    slack = -1e-10 * sparse.eye_array(gradient.shape[1])
    matrix = sparse.block_array([[sparse.block_diag(frictions), gradient], [gradient.T, slack]], format="csc")
    force = np.arange(matrix.shape[0]) < frictions[0].shape[0]
    return force @ spsolve(matrix, force.astype(float)) / fluid.size


@pytest.mark.parametrize("values", [(1, 3, 10), (1e-3, 400, 1), (6e7, 1e-14, 1), (1e-200, 1e100, 5)])
def test_layers_in_series_and_in_parallel(values):
    layers = np.repeat([0, 1, 2, 1, 0], [3, 5, 1, 4, 2])
    found = conductivity(np.broadcast_to(layers[:, None, None], (15, 7, 10)), values)
    local = np.array(values, float)[layers]
    expected = {"z": 1 / np.mean(1 / local), "y": local.mean(), "x": local.mean()}
    assert found == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("shape", [(13, 17, 10), (45, 38), (1, 9, 8), (30, 1, 2)])
@pytest.mark.parametrize("values", [(1, 0, 0), (0, 2, 5), (1, 30, 0.2), (1, 1, 1e7), (1e6, 0, 1)])
def test_conduction_is_kirchhoffs(shape, values):
    """Closed pockets, dead ends and good conductors that float in a poor one are all among these."""
    volume = blobs(shape, 0.5, 0.3, width=0.7)
    expected = [slow_conductivity(np.moveaxis(np.array(values, float)[volume], axis, 0)) for axis in range(len(shape))]
    assert list(conductivity(volume, values).values()) == pytest.approx(expected, rel=1e-3, abs=1e-9)
    if values == (1, 0, 0):
        assert list(figure(volume, "diffusivity").values()) == pytest.approx(expected, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_tolerance_holds_near_percolation_at_strong_contrast(seed):
    """Here the descent is slowest, and a pause could be taken for its end."""
    volume = blobs((150, 150), 0.47, seed=seed, width=0.6)
    expected = slow_conductivity(np.where(volume, 1e7, 1.0))
    for tolerance in (1e-2, 1e-4):
        assert conductivity(volume, (1, 1e7), axes="y", tolerance=tolerance)["y"] == pytest.approx(expected, tolerance)


def test_good_conductors_at_the_faces_do_not_stall_the_descent():
    """Many islands touch an end here. A coarse level that joined them to floating ones would hold those still."""
    volume = blobs((48, 48, 48), 0.88, width=1.5)
    rough, fine = (conductivity(volume, (1, 1e8), axes="z", tolerance=tolerance)["z"] for tolerance in (1e-3, 1e-5))
    assert rough == pytest.approx(fine, 1e-3)


@pytest.mark.parametrize("length", [1, 2, 3, 30])
def test_hundreds_of_separate_tubes(length):
    """No coarse level can join them."""
    volume = np.ones((length, 40, 40), np.uint8)
    volume[:, 1::4, 1::4] = 0
    found = vs.properties(volume, phases=0, axes="z", figures=["diffusivity", "permeability"], threads=1).phases["0"]
    # Four walls, each half a voxel away, give a friction of 8.
    assert (found["diffusivity"]["z"], found["permeability"]["z"]) == pytest.approx((1 / 16, 1 / 16 / 8), 1e-3)


def test_diffusivity_agrees_with_the_judge(data):
    pytest.importorskip("numba")
    volume = vs.read(data / "volumes" / "berea.tif").data[:64, :64, :64]
    assert figure(volume, "diffusivity", axes="z")["z"] == pytest.approx(load_judge("bodies").flow(volume == 0), 0.005)


def test_a_bent_channel_beside_a_pocket():
    image = np.ones((9, 8), np.uint8)
    image[:5, 1] = image[4, 1:6] = image[4:, 5] = image[7, 1:3] = 0
    found = vs.properties(image, phases=0)
    figures = found.phases["0"]
    # 13 pixels in series.
    assert figures["diffusivity"] == pytest.approx({"y": 9 / 8 / 13, "x": 0}, 1e-3)
    assert figures["tortuosity"] == pytest.approx({"y": 15 / 72 * 13 * 8 / 9, "x": math.inf}, 1e-3)
    assert figures["spanning"] == {"y": 13 / 15, "x": 0}
    assert figures["permeability"]["x"] == figures["throat_radius"]["x"] == 0
    assert "Phase 0 does not span the volume along x" in str(found)
    assert "too narrow for an accurate permeability" in str(found)
    assert "do not span" in str(vs.properties(image, conductivities=[1, 0], figures="conductivity"))
    assert conductivity(image, [0, 0]) == {"y": 0, "x": 0}


@pytest.mark.parametrize("shape", [(5, 6, 4), (24, 19), (1, 5, 4), (2, 3, 7)])
def test_flow_is_that_of_a_direct_solution(shape):
    volume = blobs(shape, 0.75, width=0.6)
    expected = [slow_permeability(np.moveaxis(volume == 0, axis, 0)) for axis in range(len(shape))]
    assert list(figure(volume, "permeability").values()) == pytest.approx(expected, rel=1e-3, abs=1e-7)
    assert max(expected) > 0.01


@pytest.mark.parametrize("porosity", [0.25, 0.5, 0.95])
def test_a_rough_permeability_is_near_the_exact_one_in_fewer_steps(porosity, workers, rng):
    field = ndimage.gaussian_filter(rng.standard_normal((40, 40, 40)), 1.5)
    paths, way = Pieces(field < np.quantile(field, porosity)).paths(0), transport.Passage(field.shape, 0, False)

    def solve(tolerance, rough):
        steps = []
        return transport.permeability(Job(workers, 0, steps.append), "", way, tolerance, paths, 1, rough).value, len(
            steps
        )

    (exact, _), (usual, many), (rough, few) = solve(1e-6, False), solve(5e-3, False), solve(5e-3, True)
    assert usual == pytest.approx(exact, rel=5e-3)
    assert rough == pytest.approx(exact, rel=1e-2)
    assert 0 < few < many


def test_flow_through_a_square_duct_and_a_slit():
    side, odd = 16, np.arange(1, 40, 2)
    duct = np.pad(np.zeros((5, side, side), bool), ((0, 0), (1, 1), (1, 1)), constant_values=True)
    flux = side**4 / 12 * (1 - 192 / np.pi**5 * np.sum(np.tanh(odd * np.pi / 2) / odd**5))
    assert figure(duct, "permeability", pixel_size="2 um")["z"] == pytest.approx(flux / 18**2 * 4e-12, 0.02, 0)
    assert figure(duct[:, 5], "permeability")["y"] == pytest.approx(side**3 / 12 / 18, 0.01)


@pytest.mark.parametrize(("share", "drag"), [(0.027, 2.008), (0.125, 4.292), (0.343, 15.4), (0.5236, 42.1)])
def test_flow_through_zick_and_homsys_spheres(share, drag):
    radius = 32 * (3 * share / 4 / np.pi) ** (1 / 3)
    cell = np.sum((np.indices((32, 32, 32)) - 15.5) ** 2, axis=0) < radius**2
    assert figure(cell, "permeability", axes="x")["x"] == pytest.approx(32**3 / (6 * np.pi * radius * drag), 0.03)


@pytest.mark.parametrize("shape", [(9, 14, 11), (1, 30, 17), (20, 1, 1)])
def test_the_distance_transform_is_exact(workers, rng, shape):
    inside = rng.random(shape) < 0.9
    inside.flat[3] = False
    values = np.where(inside, np.inf, 0).astype(np.float32)
    _kernels.squared_distances(workers, values)
    assert np.array_equal(values, np.rint(ndimage.distance_transform_edt(inside) ** 2))


@pytest.mark.parametrize("shape", [(12, 14, 11), (40, 36)])
def test_radii_are_those_of_balls_drawn_one_by_one(shape):
    volume = blobs(shape, 0.65, width=2)
    squares = np.rint(ndimage.distance_transform_edt(volume == 0) ** 2)
    places = np.argwhere(volume == 0)
    covers = np.sum((places[:, None] - places) ** 2, axis=-1) < squares[volume == 0]
    sizes = np.sqrt((covers * squares[volume == 0]).max(1))
    expected = np.percentile(sizes, [10, 50, 90], method="inverted_cdf")
    assert list(figure(volume, "pore_radius", pixel_size=2.0).values()) == pytest.approx(2 * expected)
    passes = {square: vs.analysis.spanning_shares(squares >= square) for square in np.unique(squares)[1:]}
    widest = [max((one for one in passes if passes[one][axis]), default=0) for axis in range(len(shape))]
    assert list(figure(volume, "throat_radius").values()) == pytest.approx(np.sqrt(widest))


def test_surface_and_triple_line_of_a_ball_in_two_halves():
    offsets = np.moveaxis(np.indices((40, 44, 48)), 0, -1) - [19.3, 21.6, 23.2]
    for normal in ([1, 0, 0], [1, 1, 1], [3, -1, 2]):
        volume = (np.linalg.norm(offsets, axis=-1) < 16) * (1 + (offsets @ normal > 0))
        found = vs.properties(volume, pixel_size=0.5, figures=["surface", "triple_lines"])
        box = volume.size * 0.5**3
        assert found.triple_lines == pytest.approx({"0|1|2": 2 * np.pi * 8 / box}, 0.06)
        assert found.phases["0"]["surface"] == pytest.approx(4 * np.pi * 8**2 / box, 0.02)
        assert found.interfaces["0|2"] == pytest.approx(2 * np.pi * 8**2 / box, 0.04)


def test_triple_points_and_straight_lines():
    image = np.zeros((10, 12), int)
    image[3:7, 2:6], image[3:7, 6:9] = 1, 2
    for volume in (image, image[None], np.stack([image] * 30)):
        assert vs.properties(volume, figures="triple_lines").triple_lines["0|1|2"] == pytest.approx(2 / 120, 0.01)


def test_one_phase():
    found = vs.properties(np.full((4, 5, 6), 7), conductivities=[2.5])
    figures = json.loads(json.dumps(found.to_dict(), allow_nan=False))["phases"]["7"]
    assert [figures["diffusivity"], figures["tortuosity"]] == [pytest.approx(dict.fromkeys("zyx", 1))] * 2
    assert figures["permeability"] == figures["throat_radius"] == dict.fromkeys("zyx")
    assert found.conductivity == pytest.approx(dict.fromkeys("zyx", 2.5))
    assert figures["surface"] == 0
    assert "fills the volume" in str(found)
    assert figure(np.zeros((1, 1)), "diffusivity") == pytest.approx({"y": 1, "x": 1})


def test_a_label_of_one_voxel_is_found():
    volume = np.zeros((40, 40, 40), np.uint8)
    volume[20:], volume[0, 0, 1] = 7, 3
    fractions = {name: one["fraction"] for name, one in vs.properties(volume, figures="surface").phases.items()}
    assert fractions == pytest.approx({"0": 0.5 - 1 / 40**3, "3": 1 / 40**3, "7": 0.5})
    assert set(vs.analysis.interface_areas(volume)) >= {(0, 3), (0, 7)}


def test_any_kind_of_label():
    volume = blobs((8, 9, 10), 0.6)
    expected = figure(volume, "diffusivity", 1)
    colours = np.array([[0, 9, 200], [255, 0, 0]], np.uint8)[volume]
    for given, label, name, channel_axis in [
        (volume > 0, True, "1", None),
        (volume.astype(">i2") * 5 - 7, "-2", "-2", None),
        (np.asfortranarray(volume * np.float32(0.1)), 0.1, "0.1", None),
        (volume + np.uint64(2**60), 2**60 + 1, str(2**60 + 1), None),
        (vs.Image(colours, channel_axis=-1), (255, 0, 0), "255,0,0", None),
        (np.moveaxis(colours, -1, 0), "255,0,0", "255,0,0", 0),
    ]:
        found = vs.properties(given, phases=label, figures="diffusivity", channel_axis=channel_axis)
        assert {key: one["diffusivity"] for key, one in found.phases.items()} == {name: expected}


def test_only_what_is_asked_for_is_worked_out():
    steps = []
    found = vs.properties(
        blobs((9, 9, 9), 0.4, 0.3), phases=[0], figures="diffusivity", axes="x", progress=steps.append
    )
    assert {step.stage for step in steps} == {"diffusivity of phase 0 along x", "done"}
    assert set(found.phases["0"]) == {"fraction", "spanning", "diffusivity", "tortuosity"}
    assert found.interfaces == found.triple_lines == found.conductivity == {}


def test_threads_change_nothing_and_progress_rises():
    volume, steps = blobs((36, 34, 38), 0.5, 0.3), []
    options = {"phases": 0, "axes": "y", "conductivities": (1, 5, 0)}
    alone = vs.properties(volume, threads=1, **options)
    assert vs.properties(volume, threads=3, progress=steps.append, **options) == alone
    fractions = [step.fraction for step in steps]
    assert all(b >= a - 1e-12 for a, b in itertools.pairwise(fractions))
    assert (fractions[0], fractions[-1], alone.converged) == (0, 1, True)


def test_a_solver_that_does_not_converge_says_so(monkeypatch, caplog):
    monkeypatch.setattr(transport, "MOST_STEPS", 3)
    found = vs.properties(blobs((60, 60), 0.5), figures="conductivity", conductivities=(1, 1e6), tolerance=1e-5)
    assert not found.to_dict()["converged"]
    assert "conductivity along y did not converge" in str(found)
    assert "did not converge" in caplog.text


def test_ctrl_c_stops_the_solver(workers):
    labels = np.ones((150, 150, 150), np.uint8)
    labels[0, 0, 0] = 0
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        _kernels.Descent.stokes(workers, labels, 1e-3)


def test_too_little_memory_is_found_before_any_work(monkeypatch):
    volume, steps = blobs((20, 20, 20), 0.2), []
    monkeypatch.setattr(machine, "available_memory", lambda: 50 * volume.size)
    with pytest.raises(ValueError, match=r"of 20 x 20 x 20 voxels needs about .* choose fewer phases"):
        vs.properties(volume, progress=steps.append)
    assert not steps
    assert vs.properties(volume, phases=0, axes="z").converged
    with pytest.raises(ValueError, match="measuring 900 x 900 x 900 voxels needs about"):
        vs.properties(np.broadcast_to(0, (900, 900, 900)))


@pytest.mark.parametrize(
    ("volume", "options", "message"),
    [
        (np.arange(64).reshape(4, 4, 4), {}, "not segmented.*threshold=2"),
        (np.full((4, 4), np.nan), {}, "NaN"),
        (np.ma.masked_all((4, 4)), {}, "every voxel of the volume is masked"),
        (np.eye(4), {"mask": np.ones((3, 4))}, "the mask is 3 x 4"),
        (vs.Image(np.zeros((2, 4, 4)), pooled=True), {}, "separate pictures"),
        (np.zeros((4, 4, 4, 3)), {}, "channel_axis=-1"),
        (np.zeros((0, 4)), {}, "not empty"),
        (np.zeros((4, 4), complex), {}, "dtype"),
        ("volume.tif", {}, "volsynth.read"),
        (np.eye(4), {"phases": 2}, "no phase 2; the labels are 0, 1"),
        (np.eye(4), {"phases": []}, "empty"),
        (np.eye(4), {"axes": "z"}, "unknown axis"),
        (np.eye(4), {"figures": "permeabilty"}, "did you mean 'permeability'"),
        (np.eye(4), {"figures": "conductivity"}, "needs conductivities"),
        (np.eye(4), {"conductivities": {0: 1}}, "one value for each"),
        (np.eye(4), {"conductivities": [1, -1]}, "conductivity of 1=-1"),
        (np.eye(4), {"conductivities": [1, math.nan]}, "conductivity of 1=nan"),
        (np.eye(4), {"pixel_size": (1, 1, 1)}, "each of the 2 axes"),
        (np.eye(4), {"pixel_size": 0}, "positive length"),
        (np.eye(4), {"tolerance": 0}, "tolerance=0"),
    ],
)
def test_bad_input(volume, options, message):
    with pytest.raises(ValueError, match=message):
        vs.properties(volume, **options)


def test_the_command_takes_its_units_from_the_file(cli):
    volume = blobs((10, 12, 14), 0.6) * 255
    vs.write("volume.tif", volume, pixel_size="2 um")
    found, plain = json.loads(cli("properties", "volume.tif", "--json").out), vs.properties(volume).to_dict()
    assert (found["format"], found["unit"], plain["unit"], list(found["phases"])) == (1, "m", "px", ["0", "255"])
    for name, power in {"diffusivity": 0, "permeability": 2, "throat_radius": 1}.items():
        assert found["phases"]["0"][name]["y"] == pytest.approx(plain["phases"]["0"][name]["y"] * 2e-6**power, 1e-6, 0)
    table = cli("properties", "volume.tif", "--phase", "255", "--pixel-size", "3 nm", "--figures", "pore-radius").out
    assert f"50% {3 * plain['phases']['255']['pore_radius']['50']:.4g}" in table
    assert "pore radius, nm" in table
    assert "Phase 0" not in table


def test_voxels_that_are_not_cubes(cli):
    volume = blobs((6, 12, 12), 0.6)
    expected = figure(volume.repeat(3, 0), "permeability", pixel_size=1e-6)
    metadata = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite("tall.tif", volume, imagej=True, resolution=(1, 1), metadata=metadata)
    np.save("tall.npy", volume)
    for words in (["tall.tif"], ["tall.npy", "--pixel-size", "3um,1um,1um"]):
        printed = cli("properties", *words, "--phase", "0", "--json")
        assert json.loads(printed.out)["phases"]["0"]["permeability"] == pytest.approx(expected, 1e-6, 0)
        assert "resampled to 18 x 12 x 12" in printed.err


def test_a_grey_volume_needs_a_threshold(cli, rng):
    volume = blobs((9, 10, 11), 0.4)
    np.save("grey.npy", volume + rng.normal(0, 0.05, volume.shape))
    assert "--threshold" in cli("properties", "grey.npy", code=2).err
    found = json.loads(cli("properties", "grey.npy", "--threshold", "2", "--figures", "diffusivity", "--json").out)
    assert found["phases"]["255"]["diffusivity"] == figure(volume, "diffusivity", 1)


def test_the_commands_conductivities(cli):
    vs.write(
        "layers.png", np.array([[255, 0, 0], [0, 0, 255]], np.uint8)[np.indices((20, 20))[0] // 10], channel_axis=-1
    )
    for text in ("1,3", "255,0,0=3,0,0,255=1"):
        found = json.loads(cli("properties", "layers.png", "--conductivities", text, "--json").out)
        assert found["conductivity"] == pytest.approx({"y": 1.5, "x": 2}, 1e-3)
    for text, message in {"1,a": "the form", "0,0,255=1,0,0,255=2": "twice", "1": "0,0,255; 255,0,0"}.items():
        assert message in cli("properties", "layers.png", "--conductivities", text, code=2).err


def test_a_data_bar_is_no_phase():
    image = np.vstack([np.eye(6), np.full((2, 6), 9)])
    assert vs.properties(vs.Image(image, data_bar=6)) == vs.properties(image[:6])


def test_a_zarr_store(cli):
    pytest.importorskip("zarr")
    exemplar = vs.Image(blobs((48, 48), 0.5, width=2), 1e-6)
    vs.synthesize_zarr(exemplar, "volume.zarr", 16, seed=0, method=vs.Optimize(iterations=1))
    expected = vs.properties(np.asarray(vs.read("volume.zarr")), pixel_size=1e-6, axes="z").to_dict()
    assert json.loads(cli("properties", "volume.zarr", "--axes", "z", "--json").out) == expected
