"""EBSD maps and the orientations of grains. orix and DAMASK measure what the files hold."""

import csv

import numpy as np
import pytest
from ebsd_files import ctf_text
from polycrystals import agreement, touching, voronoi
from scipy.spatial.transform import Rotation
from twinning import CUBIC

import volsynth as vs
from volsynth._apps.cli import main
from volsynth._grains.crystals import Crystals, GrainMap, Phase

IDS = voronoi((72, 80), 90)
TURNS = Rotation.random(91, 0)
TITANIUM = ("3.3;3.3;3.3\t90;90;90\tTi beta\t11\t229", "2.95;2.95;4.68\t90;90;120\tTi alpha\t9\t194")


def write_ang(path, x, y, angles, phases, confidence):
    header = "# Phase 1\n# MaterialName Nickel\n# Formula Ni\n# Symmetry 43\n# LatticeConstants 3.5 3.5 3.5 90 90 90\n#"
    columns = [*angles.T, x, y, np.ones(len(x)), confidence, phases, np.ones(len(x)), np.ones(len(x))]
    np.savetxt(path, np.column_stack(columns), "%.5f", header=header, comments="")
    return path


def as_rotations(quaternions):
    return Rotation.from_quat(quaternions, scalar_first=True)


def cubic_angles(first, second):
    return np.degrees(np.min([(first.inv() * second * symmetry).magnitude() for symmetry in CUBIC], 0))


def cubic_map(ids, turns):
    phase = Phase("Ni", CUBIC.as_quat(scalar_first=True))
    return GrainMap(ids, crystals=Crystals((phase,), np.zeros(len(turns), int), turns.as_quat(scalar_first=True)))


@pytest.fixture
def orix():
    return pytest.importorskip("orix.quaternion")


def test_the_texture_and_the_misorientations_are_kept():
    # Colonies of like orientation make low angles far commoner between neighbours than between any two grains.
    ids, colonies = voronoi((128, 128), 200), voronoi((128, 128), 12, seed=1)
    family = colonies.ravel()[np.unique(ids, return_index=True)[1]]
    turns = TURNS[family] * Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.1, (200, 3)))
    volume = voronoi((48, 48, 48), 600)
    found = as_rotations(vs.GrainTable(volume, cubic_map(ids, turns), symmetry="isotropic").orientations)

    def histogram(pairs, turns):
        return np.histogram(cubic_angles(*(turns[end - 1] for end in pairs.T)), np.arange(0, 66, 5))[0] / len(pairs)

    wanted, pairs = histogram(touching(ids, periodic=False), turns), touching(volume)
    assert np.abs(histogram(pairs, found) - wanted).sum() / 2 < 0.1
    assert np.abs(histogram(pairs, found[np.random.default_rng(0).permutation(600)]) - wanted).sum() / 2 > 0.3
    sources = np.abs(found.as_quat() @ turns.as_quat().T)
    assert sources.max(1) == pytest.approx(1)
    shares = [
        np.bincount(one.ravel(), minlength=13) / one.size
        for one in (family[sources.argmax(1)][volume - 1], family[ids - 1])
    ]
    assert np.abs(np.subtract(*shares)).sum() / 2 < 0.08


@pytest.mark.parametrize(("view", "across", "down"), [("xz", 0, 2), ("yz", 1, 2)])
def test_orientations_turn_with_the_map(view, across, down):
    image, volume = cubic_map(IDS, Rotation.identity(90)), voronoi((16, 16, 16), 9)
    axes = as_rotations(vs.GrainTable(volume, {view: image}, symmetry="layered").orientations[0]).as_matrix()
    assert axes[:, :2] == pytest.approx(np.eye(3)[:, [across, down]])
    # After a quarter turn anticlockwise, what ran along the rows points up the columns.
    axes = as_rotations(vs.GrainTable(volume[0] * 0 + 1, vs.prepare.rotate(image, 90)).orientations[0]).as_matrix()
    assert axes[:, 0] == pytest.approx([0, -1, 0])


@pytest.mark.parametrize("hexagonal", [False, True])
def test_an_ang_file(tmp_path, hexagonal):
    rng = np.random.default_rng(0)
    rows, columns = np.indices((82 if hexagonal else 72, 80)).reshape(2, -1)
    y, x = (rows * np.sqrt(3) / 2, columns + rows % 2 / 2) if hexagonal else (rows, columns)
    grains = IDS[np.rint(y).astype(int), x.astype(int)]
    # Each point is a degree off, and is given as any of its equivalent orientations.
    turns = (
        TURNS[grains] * Rotation.from_rotvec(rng.normal(0, 0.01, (len(x), 3))) * CUBIC[rng.integers(24, size=len(x))]
    )
    angles, lost = turns.as_euler("ZXZ") % (2 * np.pi), (rng.random(len(x)) < 0.03) | ((x > 60) & (y > 52))
    angles[lost] = 4 * np.pi
    image = vs.read(write_ang(tmp_path / "map.ang", 0.2 * x, 0.2 * y, angles, 0 * x, np.where(lost, -1, 0.8)))
    truth = IDS[: len(image.data)]
    assert (image.pixel_size, image.shape[1]) == (pytest.approx(2e-7), 80)
    assert not image.mask[56:, 64:].any()
    assert image.mask[:50].all()
    assert agreement(image.data[:50], truth[:50]) > 0.9
    places = np.s_[5:50:9, 5::9]
    errors = cubic_angles(
        as_rotations(image.crystals.orientations[image.data[places].ravel() - 1]), TURNS[truth[places].ravel()]
    )
    assert np.median(errors) < 0.3


def test_a_ctf_file_reaches_damask(tmp_path):
    damask = pytest.importorskip("damask")
    phases = 1 + (np.arange(91) % 3 > 0)
    (source := tmp_path / "map.ctf").write_text(ctf_text(TURNS[IDS.ravel()], phases[IDS], TITANIUM))
    job = ["synthesize", str(source), "--size", "32,40,48", "--seed", "0", "-o", str(tmp_path / "a.vti")]
    assert main([*job, "--symmetry", "isotropic"]) == 0
    ids, grid = vs.read(tmp_path / "a.vti").data, damask.GeomGrid.load(tmp_path / "a.vti")
    assert np.array_equal(grid.material, ids.T - 1)
    assert grid.size == pytest.approx(np.array([48, 40, 32]) * 0.25e-6)
    config = damask.ConfigMaterial.load(tmp_path / "a.material.yaml")
    assert config.is_valid
    assert config.is_complete
    assert config["phase"] == {"Ti_beta": {"lattice": "cI"}, "Ti_alpha": {"lattice": "hP", "c/a": 1.5864}}
    grains = [material["constituents"][0] for material in config["material"]]
    is_alpha = np.array([grain["phase"] == "Ti_alpha" for grain in grains])
    assert is_alpha[ids - 1].mean() == pytest.approx(np.mean(phases[IDS] == 2), abs=0.12)
    # Each orientation is one of the file's. A hexagonal crystal's x moves from a* to a, which adds 30 degrees to phi2.
    found = damask.Rotation.from_quaternion([grain["O"] for grain in grains]).as_Euler_angles(degrees=True)
    given = TURNS.as_euler("ZXZ", degrees=True) + np.outer(phases == 2, [0, 0, 30])
    assert np.abs((found[:, None] - given + 180) % 360 - 180).max(2).min(1).max() < 0.01
    rows = list(csv.DictReader((tmp_path / "a.vti.csv").read_text().splitlines()))
    assert np.array([[float(row[f"{name}_deg"]) for name in ("phi1", "Phi", "phi2")] for row in rows]) == pytest.approx(
        found
    )
    assert [row["phase"] == "Ti alpha" for row in rows] == list(is_alpha)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: text.index("\n", len(text) // 2) + 20], "truncated"),
        (lambda text: "# nothing\nof use\n", "no EBSD map"),
        (lambda text: text + text[text.index("#\n") + 2 :], "3D scan"),
        (lambda text: text.replace(" 0.80000 ", " -1 "), "no indexed point"),
    ],
)
def test_bad_files(tmp_path, change, words):
    y, x = np.indices((20, 20)).reshape(2, -1)
    path = write_ang(tmp_path / "map.ang", x, y, TURNS[IDS[y, x]].as_euler("ZXZ"), 0 * x, 0 * x + 0.8)
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=words):
        vs.read(path)


def test_titanium(orix, data):
    image = vs.read(data / "formats" / "titanium.ang")
    assert (image.data.max(), image.pixel_size) == (355, pytest.approx(0.4999e-6))
    volume = vs.synthesize(image, 96, seed=0)
    assert vs.evaluate(image, volume).to_dict()["views"]["xz"]["elongation"]["result"] > 1.55

    def histogram(pairs, quaternions):
        ends = (orix.Orientation(quaternions[end - 1] * [1, -1, -1, -1], orix.symmetry.D6) for end in pairs.T)
        return np.histogram(orix.Orientation.angle_with(*ends, degrees=True), np.arange(0, 96, 5))[0] / len(pairs)

    wanted = histogram(touching(image.data, periodic=False), image.crystals.orientations)
    assert np.abs(histogram(touching(volume), vs.GrainTable(volume, image).orientations) - wanted).sum() / 2 < 0.1
