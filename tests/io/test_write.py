"""Each format is read back by a reader that is not ours, and then by ours."""

from pathlib import Path

import mrcfile
import numpy as np
import pytest
import SimpleITK
import tifffile
from PIL import Image, ImageSequence
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import volsynth as vs
from volsynth._io import tiff_write

SIZE = 0.35e-10


@pytest.fixture(params=["u1", "u2", "i2", "f4"])
def volume(request, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return rng.integers(200, size=(5, 6, 7)).astype(request.param)


def test_imagej_tiff(volume):
    vs.write("v.tif", volume, pixel_size=SIZE)
    with Image.open("v.tif") as file:
        assert {"slices=5", "unit=nm"} <= set(file.tag_v2[270].split())
        assert 1 / file.tag_v2[282] == pytest.approx(0.035)
        np.testing.assert_array_equal([np.asarray(page) for page in ImageSequence.Iterator(file)], volume)


def test_large_tiffs_are_big_ome_tiffs(volume, monkeypatch):
    monkeypatch.setattr(tiff_write, "CLASSIC_LIMIT", 10)
    vs.write("v.tif", volume, pixel_size=SIZE)
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(SimpleITK.ReadImage("v.tif")), volume)
    with tifffile.TiffFile("v.tif") as file:
        assert file.is_bigtiff
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["SizeZ"], pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (5, pytest.approx(0.035), "nm")


@pytest.mark.parametrize(("name", "spacing"), [("v.mrc", 0.35), ("v.mhd", 0.35e-7)])
def test_itk_reads(volume, name, spacing):
    vs.write(name, volume, pixel_size=SIZE)
    image = SimpleITK.ReadImage(name)
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), volume)
    np.testing.assert_allclose(image.GetSpacing(), spacing, rtol=1e-6)
    assert name != "v.mrc" or mrcfile.validate(name)


def test_vtk_reads(volume):
    vs.write("v.vti", volume, pixel_size=SIZE)
    reader = vtkXMLImageDataReader()
    reader.SetFileName("v.vti")
    reader.Update()
    image = reader.GetOutput()
    assert (image.GetDimensions(), image.GetSpacing()) == ((7, 6, 5), (SIZE,) * 3)
    np.testing.assert_array_equal(vtk_to_numpy(image.GetPointData().GetScalars()), volume.ravel())


@pytest.mark.parametrize("name", ["é v.TIF", "v.ome.tif", "v.npy", "v.mrc", "v.vti", "é v.mhd"])
@pytest.mark.parametrize("kind", ["volume", "image", "colour", "narrow"])
def test_round_trip(volume, name, kind):
    data = {"volume": volume, "image": volume[0], "colour": volume.reshape(5, 7, 2, 3), "narrow": volume[..., :3]}[kind]
    channel_axis = -1 if kind == "colour" else None
    if name == "v.mrc" and channel_axis:
        with pytest.raises(ValueError, match="colour"):
            vs.write(name, data)
        return
    vs.write(name, data, pixel_size=SIZE, channel_axis=channel_axis)
    image = vs.read(name)
    np.testing.assert_array_equal(image, data)
    assert (image.channel_axis, image.pixel_size / SIZE) == (channel_axis, pytest.approx(1))


def test_a_volume_one_voxel_wide(volume):
    vs.write("v.tif", volume[..., :1])
    np.testing.assert_array_equal(vs.read("v.tif"), volume[..., :1], strict=True)


def test_a_png_keeps_its_pixel_size(tmp_path):
    vs.write(tmp_path / "a.png", np.eye(5, dtype=np.uint8), pixel_size=SIZE)
    assert vs.read(tmp_path / "a.png").pixel_size == pytest.approx(SIZE, abs=0)


def test_values_are_never_clipped_to_fit(tmp_path):
    labels = np.arange(24).reshape(4, 6)
    vs.write(tmp_path / "a.png", labels * 1000)
    np.testing.assert_array_equal(Image.open(tmp_path / "a.png"), labels * 1000)
    vs.write(tmp_path / "a.tif", labels > 5)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), (labels > 5) * 255)
    for values in (labels - 1, labels / 2):
        with pytest.raises(ValueError, match="PNG cannot hold"):
            vs.write(tmp_path / "b.png", values)


def test_the_raw_file_of_a_header_is_not_overwritten(volume):
    Path("v.raw").write_text("precious")
    with pytest.raises(ValueError, match=r"v\.raw exists"):
        vs.write("v.mhd", volume)
    assert [path.name for path in Path().iterdir()] == ["v.raw"]


def test_overwriting_drops_the_old_calibration(volume):
    vs.write("v.npy", volume, pixel_size=SIZE)
    vs.write("v.npy", volume, overwrite=True)
    assert vs.read("v.npy").pixel_size is None
