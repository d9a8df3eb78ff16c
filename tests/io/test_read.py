import json
import struct
import sys
import zlib
from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw

import volsynth as vs

# name: shape, dtype, pixel size (y, x), mean as displayed, first row of the data bar
INSTRUMENT_FILES = {
    "gatan_stem.dm3": ([68, 68], "uint32", [0.248538e-9] * 2, 32655.4, None),
    "gatan_nonsquare.dm4": ([64, 128], "float32", [2e-10, 1e-9], 63.5, None),
    "gatan_diffraction.dm3": ([87, 87], "int32", None, 1249.8, None),
    "scan_sum.mrc": ([29, 12], "float32", None, 300224, None),
    "emd_3197.map": ([20, 20, 20], "float32", [1.14e-9] * 2, 0.783612, None),
    "fei_helios_16bit.tif": ([471, 512], "uint16", [3.3724e-6] * 2, 785.085, 442),
    "fei_xl_pearlite.tif": ([522, 645], "uint8", [3.91322e-8, 3.91427e-8], 110.549, 484),
    "zeiss_sem.tif": ([384, 512], "uint8", [1.165e-8] * 2, 149.591, 350),
    "imagej_calibrated.tif": ([68, 68], "float32", [0.168675e-6] * 2, 3335.39, None),
    "big_endian_16bit.tif": ([64, 64], "uint16", None, 384.113, None),
    "grey_16bit.png": ([64, 64], "uint16", None, 123.912, None),
    "lzw_rgb.tif": ([128, 128, 3], "uint8", None, 88.3911, None),
    "one_bit_min_is_white.tif": ([128, 128], "bool", None, 1 - 0.611206, None),
    "palette_sem.png": ([522, 645], "uint8", None, 62.9632, 484),
    "grey_as_rgb.jpg": ([522, 645], "uint8", None, 108.316, 484),
}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", INSTRUMENT_FILES)
def test_instrument_files(data, cli, name):
    shape, dtype, pixel_size, mean, bar = INSTRUMENT_FILES[name]
    facts = json.loads(cli("info", data / "formats" / name, "--json").out)
    assert (facts["shape"], facts["dtype"]) == (shape, dtype)
    assert facts["pixel_size_m"] == (pixel_size and pytest.approx(pixel_size, rel=1e-4, abs=0))
    if name == "zeiss_sem.tif":  # The listed mean is of the palette's indices.
        with Image.open(data / "formats" / name) as shown:
            mean = np.mean(shown.convert("L"))
    assert facts["mean"] == pytest.approx(mean, rel=1e-3)
    assert facts["data_bar_row"] == (bar and pytest.approx(bar, abs=1 if "zeiss" in name else 0))
    assert ("data bar" in cli("info", data / "formats" / name).out) == bool(bar)


@pytest.mark.parametrize("name", INSTRUMENT_FILES)
def test_instrument_files_cut_short(data, name):
    content = (data / "formats" / name).read_bytes()
    for share in (0.001, 0.3, 0.6):
        Path(name).write_bytes(content[: int(len(content) * share)])
        with pytest.raises(ValueError, match="cannot read"):
            vs.read(name)


def test_plain_micrographs_have_no_data_bar(data):
    for path in [*(data / "exemplars").iterdir(), data / "raw" / "soot_hrtem.tif"]:
        image = vs.read(path)
        assert (image.data_bar, image.pixel_size, image.channel_axis) == (
            None,
            None,
            -1 if "tissue" in path.name else None,
        )


@pytest.mark.parametrize("background", [0, 255])
def test_a_drawn_data_bar_is_cut_off(fringes, background, caplog):
    picture = Image.fromarray(np.pad(np.tile(fringes, 3), ((0, 20), (0, 0)), constant_values=background))
    ImageDraw.Draw(picture).text((5, 100), "15.0 kV  x5000  WD 10 mm   1 um", fill=255 - background)
    picture.save("bar.jpg", quality=90)
    image = vs.read("bar.jpg")
    assert image.data_bar == 96
    assert vs.Synthesizer(image, 16).exemplar.shape == (96, 288)
    assert "data bar" in caplog.text


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd"])
@pytest.mark.parametrize(("dtype", "order"), [("u1", "<"), ("i2", ">"), ("u4", ">"), ("f4", "<"), ("f8", ">")])
def test_tiff_kinds(fringes, compression, dtype, order):
    tifffile.imwrite("Échantillon 1.TIF", fringes.astype(dtype), compression=compression, byteorder=order)
    image = vs.read("Échantillon 1.TIF")
    assert image.dtype == dtype
    np.testing.assert_array_equal(image, fringes)


def test_tiffs_are_read_as_displayed(fringes, colours):
    tifffile.imwrite("white.tif", fringes >> 4, photometric="miniswhite", bitspersample=4)
    np.testing.assert_array_equal(vs.read("white.tif"), 15 - (fringes >> 4))
    tifffile.imwrite("palette.tif", fringes, colormap=np.tile(np.arange(255, -1, -1, dtype="u2") * 257, (3, 1)))
    np.testing.assert_array_equal(vs.read("palette.tif"), 255 - fringes)
    tifffile.imwrite("planar.tif", np.moveaxis(colours, -1, 0), photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(vs.read("planar.tif"), colours)
    for orientation in range(1, 9):
        tifffile.imwrite("turned.tif", fringes[:50], compression="lzw", extratags=[(274, "H", 1, orientation)])
        with Image.open("turned.tif") as shown:
            np.testing.assert_array_equal(vs.read("turned.tif"), np.asarray(shown))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_grey_stored_as_colour_with_a_stray_mark(fringes, name, mode):
    picture = Image.fromarray(fringes).convert(mode)
    picture.paste("red", (0, 0, 9, 1))
    picture.save(name)
    np.testing.assert_array_equal(vs.read(name).data[1:], fringes[1:])


def test_16_bit_colour_png_keeps_its_low_byte(colours):
    Path("a.png").write_bytes(imagecodecs.png_encode(colours.astype("u2") * 200))
    np.testing.assert_array_equal(vs.read("a.png"), colours.astype("u2") * 200)


def test_oblong_pixels_are_made_square(caplog):
    ramp = np.tile(np.arange(40, dtype="f4"), (30, 1))
    tifffile.imwrite("a.ome.tif", ramp, metadata={"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.1})
    image = vs.read("a.ome.tif")
    assert (image.shape, image.pixel_size * 1e7) == ((30, 80), pytest.approx(1))
    np.testing.assert_allclose(image.data[0, 10:70], np.arange(10, 70) / 2 - 0.25, atol=0.01)
    assert "not square" in caplog.text


@pytest.mark.parametrize(
    ("imod", "most", "expected"),
    [((0, 0), 5, -56), ((0, 0), 200, 200), ((1146047817, 0), 5, 200), ((1146047817, 1), 5, -56)],
)
def test_mrc_bytes_are_signed_unless_the_header_says_not(imod, most, expected):
    with mrcfile.new("a.mrc", np.full((2, 5, 5), -56, np.int8)) as file:
        file.header.dmin, file.header.dmax = 0, most
    with Path("a.mrc").open("r+b") as file:
        file.seek(152)
        file.write(np.int32(imod).tobytes())
    assert vs.read("a.mrc").data[0, 0, 0] == expected


def test_mrc_axis_order(rng):
    volume = rng.random((4, 5, 6), np.float32)
    with mrcfile.new("a.mrc", volume) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    np.testing.assert_array_equal(vs.read("a.mrc"), volume.transpose(2, 0, 1))


@pytest.mark.parametrize(
    ("text", "nanometres"), [("0.35 A", 0.035), ("0.35Å", 0.035), ("2 µm", 2000), ("1e-3 mm", 1000), (2e-9, 2)]
)
def test_given_pixel_size(fringes, text, nanometres):
    np.save("a.npy", fringes)
    assert vs.read("a.npy", pixel_size=text).pixel_size * 1e9 == pytest.approx(nanometres)


@pytest.mark.parametrize("text", ["0.35", "2 1/nm", "-1 nm", "72 dpi", "0,35 nm", 0])
def test_bad_pixel_size(text):
    with pytest.raises(ValueError, match="positive length"):
        vs.read("a.npy", pixel_size=text)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.npy", "a.mrc", "a.vti", "a.raw", "pages.tif"])
def test_a_truncated_stack_is_refused(rng, name):
    volume = rng.integers(255, size=(20, 30, 30), dtype="u1")
    if name == "pages.tif":
        tifffile.imwrite(name, volume, compression="lzw", metadata=None)
    else:
        vs.write(name, volume)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(ValueError, match="truncated"):
        vs.read(name.replace(".raw", ".mhd"))


def test_huge_claims_are_refused(fringes):
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"shape": (10**5,) * 3, "fortran_order": False, "descr": "<f4"})
    tifffile.imwrite("a.tif", fringes)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[tag].overwrite(10**6)
    png, header = imagecodecs.png_encode(fringes), b"IHDR" + struct.pack(">IIBBBBB", 60000, 60000, 8, 0, 0, 0, 0)
    Path("a.png").write_bytes(png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:])
    for name in ("a.npy", "a.tif", "a.png"):
        with pytest.raises(ValueError, match="size limit"):
            vs.read(name)


def test_foreign_files_are_refused(monkeypatch):
    np.save("objects.npy", np.array([{}, []], dtype=object))
    Path("text.tif").write_text("hello")
    Path("text.mrc").write_text("hello" * 500)
    Path("empty.png").touch()
    Path("a.dm3").write_bytes(b"\0\0\0\3" + bytes(50))
    monkeypatch.setitem(sys.modules, "ncempy.io", None)
    refusals = {
        "objects.npy": "pickled",
        "text.tif": "not a TIFF",
        "text.mrc": "cannot read",
        "empty.png": "empty",
        ".": "folder",
        "gone.tif": "No such file",
        "a.dm3": r"pip install .volsynth\[gatan\]",
    }
    for name, message in refusals.items():
        with pytest.raises(ValueError, match=message):
            vs.read(name)
