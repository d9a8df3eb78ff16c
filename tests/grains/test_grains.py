"""Polycrystals: recognising them, making them, and judging them."""

import csv
import io
import json

import numpy as np
import pytest
from PIL import Image as Picture
from polycrystals import agreement, crossings, is_connected, lines_of, touching, voronoi
from scipy import ndimage

import volsynth as vs
from volsynth import _kernels
from volsynth._apps.cli import main
from volsynth._core.machine import start_workers

IDS = voronoi((128, 128), 60)
COLOURS = np.random.default_rng(0).integers(30, 256, (61, 3), np.uint8)[IDS]
QUICK = vs.Optimize(iterations=2)
# Small results keep the tests quick.
pytestmark = pytest.mark.filterwarnings("ignore:the exemplar")


def jpeg(pixels):
    file = io.BytesIO()
    Picture.fromarray(pixels).save(file, "JPEG", quality=75)
    return np.asarray(Picture.open(file))


def etched():
    rng = np.random.default_rng(1)
    grooves = 130 * ndimage.gaussian_filter(lines_of(IDS) * 1.0, 0.8)
    return np.clip(rng.uniform(170, 200, 61)[IDS] - grooves + rng.normal(0, 5, IDS.shape), 0, 255).astype(np.uint8)


def with_gaps():
    gaps = ndimage.binary_dilation(np.random.default_rng(2).random(IDS.shape) < 0.006)
    return np.where(lines_of(IDS) & ~gaps, 0, 255).astype(np.uint8)


def with_strays():
    strays = np.random.default_rng(3).random(IDS.shape) < 0.03
    return np.where(strays, 60 + np.cumsum(strays).reshape(IDS.shape), IDS)


PICTURES = {
    "colours": lambda: vs.Image(COLOURS, channel_axis=-1),
    "jpeg": lambda: vs.Image(jpeg(COLOURS), channel_axis=-1),
    "colours with lines": lambda: vs.Image(COLOURS * ~lines_of(IDS)[..., None], channel_axis=-1),
    "dark lines": lambda: ~lines_of(IDS),
    "bright lines": lambda: lines_of(IDS).astype(np.uint8),
    "lines with gaps": with_gaps,
    "etched": etched,
}


def traced(exemplar, **options):
    return vs.Synthesizer(exemplar, (16, 16), method=vs.Optimize(levels=1), **options).exemplar


@pytest.fixture(scope="module")
def truth():
    return voronoi((64, 64, 64), 220)


@pytest.fixture(scope="module")
def slices(truth):
    return list(truth[::16])


@pytest.fixture(scope="module")
def volume(slices):
    return vs.synthesize(slices, 64, seed=0)


def test_hills_are_those_of_a_slow_flood():
    heights = ndimage.gaussian_filter(np.random.default_rng(0).random((14, 15, 16), np.float32), 1.2, mode="wrap")
    labels, pairs, levels = _kernels.find_hills(start_workers(1), heights, [True] * 3)
    cross = ndimage.generate_binary_structure(3, 1)
    peaks = heights == ndimage.maximum_filter(heights, footprint=cross, mode="wrap")
    assert len(set(labels[peaks])) >= 0.95 * peaks.sum()
    assert len(pairs) == labels.max()
    assert all(is_connected(labels == label) for label in range(labels.max() + 1))
    # Above any height, the parts of the field are the hills that have begun there, less the passes reached.
    labels, pairs, levels = _kernels.find_hills(start_workers(1), heights, [False] * 3)
    tops = ndimage.maximum(heights, labels, range(labels.max() + 1))
    for height in np.quantile(heights, [0.6, 0.8, 0.95]):
        assert np.sum(tops > height) - np.sum(levels[:, 1] > height) == ndimage.label(heights > height)[1]


def test_a_wavy_face_becomes_its_mean_plane():
    z, y, _ = np.indices((32, 16, 4))
    middle = (z >= 8 + np.rint(2 * np.sin(2 * np.pi * y / 16))) & (z < 20)
    labels = np.where(middle, 2, np.where(z < 20, 1, 3)).astype(np.uint32)
    for _ in range(3):
        labels = _kernels.flatten_faces(start_workers(2), labels, 0.5, 0.0)
    flat = 1 + (z >= 8) + (z >= 20)
    assert np.array_equal(labels, flat)
    labels[7, 3, 1] = 2
    assert np.array_equal(_kernels.smooth_grains(start_workers(2), labels, (7, 1, 0.8, 0.6)), flat)


@pytest.mark.parametrize("name", PICTURES)
def test_pictures_are_traced_when_asked_and_get_a_hint_when_not(name, caplog):
    picture = PICTURES[name]()
    assert agreement(traced(picture, grains=True).data, IDS) > 0.87
    assert "--grains" not in caplog.text
    assert traced(picture).dtype == picture.dtype
    assert "grains=True" in caplog.text


@pytest.mark.parametrize(
    "ids",
    [IDS, IDS - 1, IDS.astype(np.int64) * 10**12, IDS.astype(np.float32), IDS * ~lines_of(IDS), with_strays()],
    ids=["from 1", "from 0", "huge", "floats", "lines of 0", "strays"],
)
def test_ids_are_recognised(ids, caplog):
    assert agreement(traced(ids).data, IDS) > 0.9
    assert "from ids" in caplog.text
    assert np.array_equal(traced(ids, grains=False, mask="none").data, ids)


def test_other_flat_pictures_are_not_taken_for_grains(caplog):
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.standard_normal((128, 128)), 9)
    terraces = np.rint(24 * (smooth - smooth.min()) / np.ptp(smooth)).astype(np.uint8)
    enlarged = np.kron(rng.integers(2**16, size=(24, 24)), np.ones((4, 4), int))
    for picture in (terraces, enlarged, np.indices((96, 96))[0] // 4, IDS % 3):
        traced(picture)
    assert "grains" not in caplog.text


def test_the_volume_is_like_the_one_that_was_sliced(truth, volume):
    sizes = np.bincount(volume.ravel())
    assert sizes[0] == 0
    assert sizes[1:].min() > 8
    assert all(is_connected(volume == grain) for grain in range(1, volume.max() + 1, 5))
    assert int(volume.max()) == pytest.approx(220, rel=0.25)
    assert crossings(volume) == pytest.approx(crossings(truth), rel=0.1)
    assert 13 < 2 * len(touching(volume)) / volume.max() < 16


def test_rough_boundaries_stay_rough():
    shifts = np.random.default_rng(0).normal(0, 0.6, (2, *IDS.shape))
    rough = ndimage.map_coordinates(IDS, np.indices(IDS.shape) + shifts, order=0, mode="nearest")
    assert crossings(rough).mean() > 1.4 * crossings(IDS).mean()
    result = vs.synthesize(rough, (96, 96), seed=0, grains=True)
    # Part of the exemplar's boundary is that of loose pixels, which a result never has.
    assert crossings(result).mean() > 1.1 * crossings(IDS).mean()


@pytest.mark.parametrize("stretch", [(1, 2.5), (3, 1)], ids=["flat", "columnar"])
def test_long_grains_keep_their_shape(stretch):
    side = voronoi((128, 128), 110, stretch=stretch)
    z, y, x = crossings(vs.synthesize(side, 48, seed=0))
    assert [z / y, z / x] == pytest.approx([np.divide(*crossings(side))] * 2, rel=0.25)


def test_views_give_each_axis_its_own_length():
    truth = voronoi((64, 64, 64), 250, stretch=(1, 1.6, 2.6))
    views = {"xy": list(truth[::22]), "xz": [truth[:, at] for at in (0, 22, 44)]}
    assert crossings(vs.synthesize(views, 48, seed=0)) == pytest.approx(crossings(truth), rel=0.22)


def test_tilted_grains_are_not_turned(caplog):
    tilted = ndimage.rotate(voronoi((200, 200), 200, stretch=(1, 3)), 35, order=0, reshape=False)[36:164, 36:164]
    assert agreement(vs.Synthesizer(tilted, 24).exemplar.data, tilted) == 1
    assert "prepare.rotate(image, -3" in caplog.text


def test_what_is_masked_or_unindexed_has_no_bearing():
    inside = np.indices(IDS.shape)[1] < 80
    results = [
        vs.synthesize(np.where(inside, IDS, other), (48, 48), mask=inside, seed=0, method=QUICK)
        for other in (500, voronoi(IDS.shape, 900) + 60)
    ]
    assert np.array_equal(*results)
    holes = IDS.copy()
    holes[30:60, 30:60] = holes[100, ::3] = 0
    mask = traced(holes).mask
    assert not mask[33:57, 33:57].any()
    assert mask[100].all()


@pytest.mark.parametrize(("shape", "periodic"), [((40, 56), True), ((3, 30, 33), True), ((24, 24, 24), False)])
def test_grains_are_whole_in_every_shape(shape, periodic):
    one, two = (vs.synthesize(IDS[::2, ::2], shape, seed=1, periodic=periodic, method=QUICK, threads=n) for n in (1, 2))
    assert one.shape == shape
    assert np.array_equal(one, two)
    assert all(is_connected(one == grain, periodic) for grain in range(1, one.max() + 1))


def test_preparation_never_mixes_ids():
    large = np.kron(IDS * 7, np.ones((3, 3), np.uint16))
    assert np.array_equal(vs.prepare.downscale(large, 3).data, IDS * 7)
    assert set(vs.prepare.rotate(large, 20).data.flat) <= set(large.flat)
    with pytest.raises(ValueError, match="grain ids"):
        vs.prepare.flatten(traced(IDS))


@pytest.mark.parametrize(
    ("exemplar", "options", "words"),
    [
        (IDS, {"grains": True, "segmented": True}, "either grains or segmented"),
        (IDS, {"fractions": [0.5, 0.5]}, "grains do not combine with fractions"),
        (IDS, {"orientation": "concentric"}, "grains do not combine with an orientation"),
        (IDS, {"known": np.ma.masked_less(np.arange(24**3).reshape(24, 24, 24) % 50, 40)}, "grains do not combine"),
        (IDS, {"grains": "yes"}, "grains"),
        (np.indices((64, 64))[0] // 8 % 2, {"grains": True}, "at least 4 are needed"),
    ],
)
def test_refusals(exemplar, options, words):
    with pytest.raises(ValueError, match=words):
        vs.synthesize(exemplar, 24, seed=0, **options)


def test_blocks_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="grains cannot be made block by block"):
        vs.synthesize_zarr(IDS, tmp_path / "grains.zarr", 32, seed=0)
    assert not list(tmp_path.iterdir())


def test_the_evaluation_of_a_grid_of_boxes():
    boxes = np.arange(1, 8 * 12 * 12 + 1).reshape(8, 12, 12).repeat(12, 0).repeat(4, 1).repeat(4, 2)
    figures = vs.evaluate(boxes[:, 0], boxes, grains=True, pixel_size="2 nm").to_dict()
    view = figures["views"]["xz"]
    assert view["grain_area"]["result"] == pytest.approx(48, rel=0.25)
    assert view["grain_area"]["nm"]["result"] == pytest.approx(4 * view["grain_area"]["result"])
    assert (view["neighbours"]["result"], view["elongation"]["exemplar"]) == pytest.approx((4, 3))
    assert figures["volume"]["grains"] == 1152
    assert figures["volume"]["diameter_by_volume"]["d50"] == pytest.approx(np.cbrt(6 * 192 / np.pi))


def test_the_verdict(truth, slices, volume):
    def faults(result):
        return {finding.measure for finding in vs.evaluate(slices, result).findings}

    assert not faults(truth)
    assert not faults(volume)
    assert "grain_area" in faults(truth[::2, ::2, ::2])
    assert {"intercept_down", "elongation"} <= faults(truth[:32].repeat(2, 0))
    assert "outside_specks" in faults(np.random.default_rng(0).integers(200, size=(32, 32, 32)))


def test_the_table_of_a_shifted_volume(tmp_path):
    boxes = np.arange(1, 28).reshape(3, 3, 3).repeat(10, 0).repeat(10, 1).repeat(12, 2)
    vs.GrainTable(np.roll(boxes, (-3, -4, -5), (0, 1, 2)), pixel_size=2.0).save(tmp_path / "grains.csv")
    first = next(csv.DictReader((tmp_path / "grains.csv").read_text().splitlines()))
    expected = {"id": 1, "voxels": 1200, "diameter_m": 2 * np.cbrt(7200 / np.pi), "neighbours": 6}
    assert {key: float(value) for key, value in first.items()} == pytest.approx(
        expected | {"x_m": 2, "y_m": 2, "z_m": 4}
    )
    with pytest.raises(ValueError, match="from 1 without gaps"):
        vs.GrainTable(2 * boxes)


def test_the_command_from_lines_to_a_solver(tmp_path, monkeypatch, capsys):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    monkeypatch.chdir(tmp_path)
    vs.write("lines.png", ~lines_of(voronoi((256, 256), 70)), pixel_size="1 um")
    job = "synthesize lines.png --grains --downscale 3 --size 24,32,40 --seed 0 --set iterations=2"
    assert main([*job.split(), "-o", "a.vti", "--report", "a.html"]) == 0
    assert main(["synthesize", "--config", "a.vti", "-o", "b.tif"]) == 0
    ids = vs.read("b.tif").data
    assert np.array_equal(vs.read("a.vti").data, ids)
    reader = vtkXMLImageDataReader()
    reader.SetFileName("a.vti")
    reader.Update()
    assert np.array_equal(vtk_to_numpy(reader.GetOutput().GetCellData().GetArray("material")), ids.ravel() - 1)
    assert reader.GetOutput().GetSpacing() == pytest.approx([3e-6] * 3, rel=0.01)
    assert len((tmp_path / "b.tif.csv").read_text().splitlines()) == ids.max() + 1
    assert (tmp_path / "a.material.yaml").read_text().count(" O: ") == ids.max()
    assert "neighbours in a section" in (tmp_path / "a.html").read_text()
    capsys.readouterr()
    assert main(["evaluate", "lines.png", "b.tif", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["volume"]["grains"] == ids.max()
    (tmp_path / "c.tif.csv").write_text("mine")
    assert main([*job.split(), "-o", "c.tif"]) != 0
    assert not (tmp_path / "c.tif").exists()


def test_real_maps(data):
    for name in ("grain_ids.tif", "grain_colours.png", "grain_lines.png", "grain_lines_large.png"):
        image = traced(vs.read(data / "cases" / name), grains=True)
        assert image.mask is None
        assert len(np.unique(vs.prepare.downscale(image, len(image.data) // 191).data)) == pytest.approx(120, abs=1)
