"""Files with several pages, images or channels, and folders of slices, as other programs write them."""

import json
import shutil
from pathlib import Path
from unittest.mock import MagicMock

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import volsynth as vs

equal = np.testing.assert_array_equal

# name: shape, spacing along (z, y, x) in µm
SHARED_FILES = {
    "cases/stack_appended.tif": ([20, 64, 64], None),
    "cases/stack_imageio_mimwrite.tif": ([20, 64, 64], None),
    "cases/thumbnail_first.tif": ([64, 64], None),
    "cases/imagej_time_series.tif": ([20, 64, 64], (None, 0.25e-3, 0.25e-3)),
    "cases/imagej_2_channels.tif": ([64, 64, 2], None),
    "cases/ome_16_elements.ome.tif": ([64, 64, 16], None),
    "cases/five_samples.tif": ([64, 64, 5], None),
    "cases/imagej_z_is_one_unit.tif": ([20, 64, 64], (1, 0.25, 0.25)),
    "cases/imagej_um_per_cm.tif": ([64, 64], (None, 0.5, 0.5)),
    "cases/imagej_one_slice_by_pillow.tif": ([64, 64], (None, 0.25, 0.25)),
    "cases/gatan_export.tif": ([64, 64], (None, 0.035e-3, 0.035e-3)),
    "cases/tescan.tif": ([64, 64], (None, 0.025, 0.025)),
    "cases/elementsize.mhd": ([20, 64, 64], (6, 2, 2)),
    "cases/itk.mha": ([20, 64, 64], (2, 2, 2)),
    "cases/itk_uncalibrated.mhd": ([20, 64, 64], None),
    "cases/plane_tczyx_nm.zarr": ([64, 64], (None, 0.05, 0.05)),
    "cases/bioformats2raw.zarr": ([20, 64, 64], (0.5, 0.5, 0.5)),
    "cases/picometer.zarr": ([64, 64], (None, 35e-6, 35e-6)),
    "cases/slices": ([12, 96, 96], None),
    "formats/olympus_sis.tif": ([101, 112], (None, 2.3928e-5, 2.3928e-5)),
    "formats/jeol_sightx.tif": ([556, 556], (None, 1.8208e-3, 1.8208e-3)),
}


@pytest.fixture
def stack(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return rng.integers(1, 255, size=(12, 20, 24), dtype=np.uint8)


@pytest.mark.parametrize("name", SHARED_FILES)
def test_shared_files(data, cli, name):
    shape, spacing = SHARED_FILES[name]
    facts = json.loads(cli("info", data / name, "--json").out)
    assert (facts["shape"], facts["pooled"]) == (shape, "time" in name)
    assert bool(facts["channels"]) == any(word in name for word in ("channels", "16_elements", "samples"))
    found = [facts["slice_spacing_m"], *(facts["pixel_size_m"] or [None, None])]
    assert [(step or 0) * 1e6 for step in found] == pytest.approx([s or 0 for s in spacing or [0] * 3], rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"metadata": None}])
def test_pages_appended_one_by_one_are_a_stack(stack, options):
    for page in stack:
        tifffile.imwrite("a.tif", page, append=True, **options)
    equal(vs.read("a.tif"), stack)
    equal(vs.read("a.tif", image=7), stack[7])
    with pytest.raises(ValueError, match="no image 12; choose from 0 to 11"):
        vs.read("a.tif", image=12)


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("metadata", [None, {}])
def test_a_preview_gives_way_and_can_be_picked(stack, caplog, flag, metadata):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(stack[0, ::2, ::2], subfiletype=flag, metadata=metadata)
        for page in stack:
            file.write(page, metadata=metadata)
    equal(vs.read("a.tif"), stack)
    assert "0 (10 x 12" in caplog.text
    assert "image=" in caplog.text
    equal(vs.read("a.tif", image=0), stack[0, ::2, ::2])


@pytest.mark.parametrize("kind", ["ome", "shaped", "page names"])
def test_detectors_are_not_slices(stack, caplog, kind):
    with tifffile.TiffWriter("a.tif", ome=kind == "ome") as file:
        for page, name in zip(stack, ["SE", "BSE", "InLens"], strict=False):
            metadata = {"ome": {"Name": name, "PhysicalSizeX": len(name), "PhysicalSizeY": len(name)}}
            metadata["shaped"] = {"name": name}
            file.write(page, metadata=metadata.get(kind), extratags=[(285, "s", 0, name)] * (kind == "page names"))
    equal(vs.read("a.tif"), stack[0])
    assert "1 (BSE 20 x 24 8-bit)" in caplog.text
    second = vs.read("a.tif", image="bse")
    equal(second, stack[1])
    assert second.pixel_size == (pytest.approx(3e-6) if kind == "ome" else None)


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_time_is_not_depth(stack, caplog, flavour):
    tifffile.imwrite("a.tif", stack, metadata={"axes": "TYX"}, **{flavour: True})
    frames, one = vs.read("a.tif"), vs.read("a.tif", image=3)
    assert (frames.pooled, one.pooled) == (True, False)
    assert "time is not depth" in caplog.text
    equal(frames, stack)
    equal(one, stack[3])
    tifffile.imwrite("b.tif", stack.reshape(2, 6, 20, 24), metadata={"axes": "TZYX"}, **{flavour: True})
    equal(vs.read("b.tif"), stack[:6])
    equal(vs.read("b.tif", image=1), stack[6:])
    assert not vs.read("b.tif").pooled


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif", "b.npy", "b.mrc"])
def test_frames_stay_frames_when_converted(stack, cli, name):
    with mrcfile.new("a.mrcs", stack.astype("i2")):
        pass
    cli("convert", "a.mrcs", "-o", name)
    assert vs.read(name).pooled
    equal(vs.read(name), stack)


def test_oblong_frames_are_not_resampled_in_time(stack):
    metadata = {"axes": "TYX", "unit": "um", "spacing": 9}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 1), metadata=metadata)
    assert vs.read("a.tif").shape == (12, 40, 24)


@pytest.mark.parametrize("count", [2, 4, 5, 12])
@pytest.mark.parametrize("kind", ["imagej", "ome", "samples"])
def test_channels_are_kept_or_picked(stack, caplog, kind, count):
    if kind == "samples":
        tifffile.imwrite("a.tif", stack[:count], photometric="minisblack", planarconfig="separate")
    else:
        tifffile.imwrite("a.tif", stack[:count], photometric="minisblack", metadata={"axes": "CYX"}, **{kind: True})
    image = vs.read("a.tif")
    assert (image.channel_axis, image.mask) == (-1, None)
    assert "channel=" in caplog.text
    equal(image, np.moveaxis(stack[:count], 0, -1))
    equal(vs.read("a.tif", channel=1), stack[1])
    equal(vs.read("a.tif", channel=[1, 0]), np.dstack([stack[1], stack[0]]))


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.npy", "a.vti", "a.mhd"])
@pytest.mark.parametrize("shape", [(120, 24, 2), (4, 12, 24, 5)])
def test_any_number_of_channels_is_written(stack, name, shape):
    vs.write(name, stack.reshape(shape), channel_axis=-1)
    assert vs.read(name).channel_axis == -1
    equal(vs.read(name), stack.reshape(shape))


def test_a_pick_is_recorded_and_replays(stack, cli, blobs, fringes):
    names = [f"El{letter}" for letter in "abcdefgh"] + ["Fe"]
    with tifffile.TiffWriter("a.ome.tif") as file:
        for picture in (fringes, blobs):
            file.write(np.stack([fringes] * 8 + [picture]), metadata={"axes": "CYX", "Channel": {"Name": names}})
    job = ["synthesize", "a.ome.tif", "--size", "24,24", "--seed", 1, "-o", "out.tif"]
    (refusal,) = cli(*job, code=2).err.splitlines()
    assert "8 (Fe)" in refusal
    assert "--channel" in refusal
    cli(*job, "--image", 1, "--channel", "fe")
    cli("synthesize", "--config", "out.tif", "-o", "again.tif")
    for name in ("out.tif", "again.tif"):
        equal(vs.read(name), vs.synthesize(blobs, (24, 24), seed=1))
    assert "image, channel" in cli("evaluate", "a.ome.tif", "out.tif").err


@pytest.mark.parametrize("flavour", [{"imagej": True}, {"ome": True}, {}])
@pytest.mark.parametrize("pages", [1, 5])
def test_slices_saved_with_their_stacks_description(stack, flavour, pages):
    tifffile.imwrite("a.tif", stack, metadata={"axes": "ZYX"}, **flavour)
    first, *others = (Image.fromarray(page) for page in stack[:pages])
    with tifffile.TiffFile("a.tif") as file:
        first.save("b.tif", description=file.pages[0].description, save_all=True, append_images=others)
    equal(vs.read("b.tif"), stack[:pages].squeeze())


def test_a_stack_behind_a_single_page(stack):
    tifffile.imwrite("a.tif", stack, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    equal(vs.read("a.tif"), stack)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-1000])
    with pytest.raises(ValueError, match="truncated"):
        vs.read("a.tif")


@pytest.mark.parametrize("kind", ["RGBA.png", "LA.png", "RGBA.tif", "LA.tif", "L.png", "P.png", "RGB.png", "16.png"])
def test_transparency_becomes_a_mask(stack, kind):
    grey, inside = stack[0], np.ones((20, 24), bool)
    inside[5:9, 3:12] = False
    picture, mode = Image.fromarray(grey * inside), kind.partition(".")[0]
    if mode == "16":
        grey = grey.astype("u2") * 200
        Path(kind).write_bytes(imagecodecs.png_encode(np.dstack([grey, inside * np.uint16(65535)])))
    elif "A" in mode:
        picture = picture.convert(mode)
        picture.save(f"opaque{kind}")
        assert vs.read(f"opaque{kind}").mask is None
        picture.putalpha(Image.fromarray(inside))
        picture.save(kind)
    else:
        picture.convert(mode).save(kind, transparency=(0, 0, 0) if mode == "RGB" else 0)
    image = vs.read(kind)
    equal(image.mask, inside)
    equal(image.data[inside], grey[inside])


def test_holes_keep_their_place_when_pixels_are_made_square(stack):
    values, oblong = stack[0].astype("f4"), {"PhysicalSizeX": 1, "PhysicalSizeY": 2}
    values[5:9, 3:12] = np.nan
    expected = np.repeat(np.isnan(values), 2, axis=0)
    tifffile.imwrite("a.ome.tif", values, metadata=oblong)
    assert np.mean(np.isnan(vs.read("a.ome.tif").data) != expected) < 0.005
    rgba = np.dstack([*stack[:3], np.isfinite(values) * np.uint8(255)])
    tifffile.imwrite("b.ome.tif", rgba, photometric="rgb", metadata=oblong)
    assert np.mean(vs.read("b.ome.tif").mask == expected) < 0.005


def test_colour_with_nan_stays_colour(stack):
    values = np.dstack(stack[:3]).astype("f4")
    values[0, 0] = np.nan
    np.save("a.npy", values)
    equal(vs.read("a.npy"), values)


def save_slices(pages, pattern="scan/s{}.png"):
    Path("scan").mkdir(exist_ok=True)
    for number, page in enumerate(pages, 1):
        Image.fromarray(page).save(pattern.format(number))


def test_a_folder_is_a_stack_in_natural_order(stack, caplog):
    save_slices(stack)
    for clutter in ("._s1.png", "Thumbs.db", "scan.log"):
        Path("scan", clutter).write_text("not a picture")
    equal(vs.read("scan"), stack)
    equal(vs.read("scan", image=9), stack[9])
    assert "missing" not in caplog.text
    Image.fromarray(stack[0, :9]).save("scan/preview.bmp")
    save_slices(stack[:5] // 2, "scan/t{}.png")
    equal(vs.read("scan"), stack)
    equal(vs.read("scan", image="t#.png"), stack[:5] // 2)
    Path("scan/s4.png").unlink()
    vs.read("scan")
    assert "s3.png is followed by s5.png" in caplog.text
    Image.fromarray(stack[0, :9]).save("scan/s4.png")
    with pytest.raises(ValueError, match=r"s1\.png is 20 x 24 uint8 and s4\.png is 9 x 24"):
        vs.read("scan")


def test_every_command_takes_a_folder(stack, cli, blobs):
    volume = np.stack([blobs[shift : shift + 32, :32] for shift in range(16)])
    save_slices(volume)
    assert "16 x 32 x 32" in cli("info", "scan").out
    cli("convert", "scan", "-o", "v.tif", "--pixel-size", "2 nm")
    equal(tifffile.imread("v.tif"), volume)
    assert vs.read("v.tif").pixel_size * 1e9 == pytest.approx(2)
    cli("synthesize", "scan", "-o", "a.npy", "--size", 16, "--seed", 1, "--set", "iterations=1")
    equal(np.load("a.npy"), vs.synthesize(volume, 16, seed=1, method=vs.Optimize(iterations=1)))
    cli("evaluate", "scan/s1.png", "scan")
    cli("analyse", "scan", "--image", 2, "-o", "a.npz", "--set", "levels=1", "--set", "window=3")
    assert "is an input" in cli("convert", "scan", "--image", 0, "-o", "scan/s2.png", "--overwrite", code=2).err
    assert "is not the file" not in cli("synthesize", "--config", "a.npy", "-o", "b.npy").err
    shutil.copy("scan/s1.png", "scan/s2.png")
    assert "is not the file" in cli("synthesize", "--config", "a.npy", "-o", "c.npy").err


def save_zarr(group, values, letters, unit="micrometer", **attributes):
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    axes = [{"name": letter, **kinds.get(letter, {"type": "space", "unit": unit})} for letter in letters]
    scale = [35 if letter in "yx" else 700 for letter in letters]
    datasets = [{"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}]
    group.attrs.update(multiscales=[{"version": "0.4", "axes": axes, "datasets": datasets}], **attributes)
    group.create_array("0", data=values)


@pytest.mark.parametrize(("unit", "metres"), [("picometer", 1e-12), ("angstrom", 1e-10), ("centimeter", 1e-2)])
def test_a_plane_in_a_store_is_an_image(stack, unit, metres):
    save_zarr(zarr.create_group("a.zarr", zarr_format=2), stack[None, None, :1], "tczyx", unit)
    image = vs.read("a.zarr")
    equal(image, stack[0])
    assert image.pixel_size / metres == pytest.approx(35)


def test_a_store_of_several_images(stack):
    root = zarr.create_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME")
    save_zarr(root.create_group("0"), stack[:, None, None], "tczyx")
    omero = {"channels": [{"label": "Fe"}, {"label": "Ni"}]}
    save_zarr(root.create_group("1"), stack[None, :2, None], "tczyx", omero=omero)
    assert vs.read("a.zarr").pooled
    equal(vs.read("a.zarr"), stack)
    equal(vs.read("a.zarr", image=1, channel="Ni"), stack[1])


def test_a_gatan_file_of_two_detectors(stack, monkeypatch, caplog):
    """No library writes these files, so a stand-in answers as ncempy does: a thumbnail, then the images."""
    file = MagicMock(zSize2=[1] * 3, zSize=[1] * 3, ySize=[5, 20, 20], xSize=[6, 24, 24])
    file.allTags = {".ImageList.2.Name": "HAADF", ".ImageList.3.Name": "BF"}
    file.getDataset = lambda index: {"data": stack[index], "pixelSize": [2, 2], "pixelUnit": ["nm", "nm"]}
    file.__enter__.return_value = file
    monkeypatch.setattr("ncempy.io.dm.fileDM", lambda *_, **__: file)
    Path("a.dm3").write_bytes(b"\0\0\0\3" + bytes(50))
    equal(vs.read("a.dm3"), stack[0])
    assert "0 (HAADF 20 x 24), 1 (BF 20 x 24)" in caplog.text
    equal(vs.read("a.dm3", image="BF"), stack[1])


def test_a_data_bar_is_cut_from_every_slice(stack, cli, blobs):
    Path("scan").mkdir()
    strip = b"ImageStripSize=4\r\n"
    for number in range(16):
        page = np.pad(blobs[number : number + 20, :20], ((0, 4), (0, 0)))
        tifffile.imwrite(f"scan/{number}.tif", page, extratags=[(50431, 7, len(strip), strip)])
    assert vs.read("scan").data_bar == 20
    cli("synthesize", "scan", "-o", "a.npy", "--size", 16, "--set", "iterations=1")
    assert np.load("a.npy").min() >= blobs.min() > 0


def test_unsupported_is_not_called_damaged(stack):
    for name, tag, value in [("a.tif", "Compression", 32909), ("b.tif", "PhotometricInterpretation", 8)]:
        tifffile.imwrite(name, stack[0])
        with tifffile.TiffFile(name, mode="r+") as file:
            file.pages[0].tags[tag].overwrite(value)
    Image.fromarray(stack[0]).save("a.bmp")
    content = Path("a.bmp").read_bytes()
    Path("a.bmp").write_bytes(content[:30] + b"\4" + content[31:])  # JPEG inside BMP.
    Image.fromarray(stack[0]).save("a.gif")
    zarr.create_array("a.zarr", data=stack)
    zarr.create_group("b.zarr", attributes={"multiscales": [{"axes": ["y", "x"], "datasets": [{"path": "0"}]}]})
    for name in ("a.tif", "b.tif", "a.bmp", "a.gif", "a.zarr", "b.zarr"):
        with pytest.raises(ValueError, match="not supported") as refusal:
            vs.read(name)
        assert "damaged" not in str(refusal.value)
