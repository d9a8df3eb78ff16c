"""EBSD files as the vendors' programs write them."""

import csv
import logging

import numpy as np
import pytest
from ebsd_files import NICKEL, STEP, ang_text, ctf_text, write_cpr, write_edax_h5, write_h5oina
from polycrystals import agreement, voronoi
from scipy.spatial.transform import Rotation

import volsynth as vs
from volsynth._apps.cli import main

# Squares with random orientations, so that their number is known.
IDS = np.arange(36).reshape(6, 6).repeat(6, 0).repeat(7, 1)
GRAINS, ONES = Rotation.random(36, 3), np.ones(IDS.shape, int)
TURNS = GRAINS[IDS.ravel()]
CTF = ctf_text(TURNS, ONES)


def read_text(folder, name, text, encoding="utf-8", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return vs.read(folder / name, **options)


def orientations(image):
    return Rotation.from_quat(image.crystals.orientations[image.data[3::6, 3::7].ravel() - 1], scalar_first=True)


def assert_is_the_map(image):
    assert (image.data.max(), agreement(image.data, IDS + 1)) == (36, 1)
    assert image.pixel_size == pytest.approx(STEP * 1e-6)
    assert (orientations(image).inv() * GRAINS).magnitude().max() < 1e-3


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.ctf", CTF, "utf-8"),
        ("a.ctf", CTF.replace(".", ","), "utf-8"),
        ("a.ctf", CTF.replace("JobMode", "Author\tMüller, 5 µm\nJobMode").replace("\n", "\r\n"), "cp1252"),
        ("a.ctf", CTF.replace("JobMode", "Prj\t試料\nJobMode"), "shift_jis"),
        ("a.ctf", CTF, "utf-8-sig"),
        ("a.ctf", CTF, "utf-16"),
        ("a.ctf", ctf_text(TURNS, ONES, (NICKEL, "5.4;5.4;5.4\t90;90;90\tPyrite\t10\t205")), "utf-8"),
        ("a.ang", ang_text(TURNS, ONES).replace(".", ","), "utf-16"),
        *(("a.ang", ang_text(TURNS, ONES, columns=count), "utf-8") for count in (8, 10, 14)),
    ],
    ids=lambda value: value[:9],
)
def test_any_code_page_decimal_mark_and_columns(tmp_path, name, text, encoding):
    assert_is_the_map(read_text(tmp_path, name, text, encoding))


@pytest.mark.parametrize(("name", "write"), [("a.cpr", write_cpr), ("a.h5oina", write_h5oina), ("a.h5", write_edax_h5)])
def test_binary_files(tmp_path, name, write):
    write(tmp_path / name, TURNS, ONES)
    assert_is_the_map(image := vs.read(tmp_path / name))
    assert [phase.name for phase in image.crystals.phases] == ["Nickel"]


def test_a_cpr_needs_its_whole_crc(tmp_path):
    write_cpr(tmp_path / "a.cpr", TURNS, ONES)
    (records := tmp_path / "a.crc").write_bytes(records.read_bytes()[:-5])
    with pytest.raises(ValueError, match="truncated"):
        vs.read(tmp_path / "a.cpr")
    records.unlink()
    with pytest.raises(ValueError, match=r"a\.crc is not beside it"):
        vs.read(tmp_path / "a.cpr")


@pytest.mark.parametrize(
    ("laue", "group", "axis", "angles"),
    [
        (2, "C2", "Y", "90;105;90"),
        (2, "C2", "Z", "90;90;105"),
        *((*pair, "Z", "90;90;90") for pair in [(1, "C1"), (3, "D2"), (4, "C4"), (5, "D4"), (10, "T"), (11, "O")]),
        *((*pair, "Z", "90;90;120") for pair in [(6, "C3"), (8, "C6"), (9, "D6")]),
    ],
)
def test_equivalent_orientations_are_one_grain_and_others_are_not(tmp_path, laue, group, axis, angles):
    symmetries, listed = Rotation.create_group(group, axis), [f"5;5;7\t{angles}\tMineral\t{laue}\t0"]
    turns = TURNS * symmetries[np.random.default_rng(0).integers(len(symmetries), size=IDS.size)]
    assert read_text(tmp_path, "a.ctf", ctf_text(turns, ONES, listed)).data.max() == 36
    if group.startswith("C"):
        halves = Rotation.from_rotvec(np.outer(np.indices(IDS.shape)[0].ravel() % 6 < 3, [np.pi, 0, 0]))
        assert read_text(tmp_path, "b.ctf", ctf_text(turns * halves, ONES, listed)).data.max() == 72


@pytest.mark.filterwarnings("ignore:Gimbal")
def test_a_trigonal_crystal_has_a_at_minus_30_degrees(tmp_path):
    turns = Rotation.concatenate([Rotation.identity(), GRAINS[1:]])[IDS.ravel()]
    image = read_text(tmp_path, "a.ctf", ctf_text(turns, ONES, ["4.9;4.9;5.4\t90;90;120\tQuartz\t7\t152"]))
    x, y, _ = orientations(image)[0].apply([1, 0, 0])
    assert np.degrees(np.arctan2(y, x)) % 120 == pytest.approx(90)


def test_phases_keep_their_names_and_unindexed_points_are_no_grain(tmp_path):
    phases = 1 + IDS % 2
    phases[10:14, 12:16] = 0
    image = read_text(tmp_path, "a.ang", ang_text(TURNS, phases, ("Ferrite", "Austenite")))
    assert image.data.max() == 36
    names = [image.crystals.phases[number].name for number in image.crystals.phase[image.data[0, ::7] - 1]]
    assert names == ["Ferrite", "Austenite"] * 3


def test_a_file_that_is_cut_short_says_so(tmp_path):
    with pytest.warns(UserWarning, match="18 of 36 rows"):
        assert read_text(tmp_path, "a.ctf", "\n".join(CTF.splitlines()[: -IDS.size // 2])).shape == (18, 42)


def test_scattered_points(tmp_path):
    header, rng = ang_text(TURNS, ONES).splitlines()[:5], np.random.default_rng(0)

    def text(count):
        y, x = rng.random((2, count)) * np.array(IDS.shape)[:, None]
        angles = GRAINS[IDS[y.astype(int), x.astype(int)]].as_euler("ZXZ")
        return "\n".join([*header, *(" ".join(map(str, row)) + " 1 1 1" for row in np.column_stack([angles, x, y]))])

    assert read_text(tmp_path, "a.ang", text(8000)).data.max() == 36
    with pytest.raises(ValueError, match="list of 200 separate points"):
        read_text(tmp_path, "b.ang", text(200))


def test_the_turn_from_the_euler_frame(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "volsynth"):
        image = read_text(tmp_path, "a.ang", ang_text(TURNS, ONES), euler_frame="edax-2")
        assert "Euler" not in caplog.text
        vs.read(tmp_path / "a.ang")
    assert "edax-2" in caplog.text
    # In EDAX's setting 2, the Euler frame's x points up the map, and its y to the left.
    axes = np.array([[0, -1, 0], [-1, 0, 0], [0, 0, -1]])
    assert orientations(image).as_matrix() == pytest.approx(axes @ GRAINS.as_matrix(), abs=1e-3)
    np.save(tmp_path / "a.npy", IDS)
    with pytest.raises(ValueError, match="is for EBSD maps"):
        vs.read(tmp_path / "a.npy", euler_frame="x")


@pytest.mark.filterwarnings("ignore:the exemplar")
def test_names_stay_text(tmp_path):
    yaml = pytest.importorskip("yaml")
    ids = voronoi((64, 64), 50)
    (tmp_path / "a.ang").write_text(ang_text(Rotation.random(51, 0)[ids.ravel()], 1 + ids % 2, ("=1+1", "No")))
    assert main(["synthesize", str(tmp_path / "a.ang"), "--size", "32", "-o", str(tmp_path / "b.vti")]) == 0
    assert {row["phase"] for row in csv.DictReader((tmp_path / "b.vti.csv").read_text().splitlines())} == {
        "'=1+1",
        "No",
    }
    config = yaml.safe_load((tmp_path / "b.material.yaml").read_text())
    assert "No" in config["phase"]
    assert {one["constituents"][0]["phase"] for one in config["material"]} == set(config["phase"])


def test_a_numpy_float_is_written_as_a_number(tmp_path):
    vs.GrainTable(voronoi((8, 8, 8), 4), pixel_size=np.float64(2e-7)).save(tmp_path / "a.vti")
    assert b'Spacing="2e-07 2e-07 2e-07"' in (tmp_path / "a.vti").read_bytes()
