"""Twins: found in EBSD maps, and cut into the parents of a volume."""

import csv

import numpy as np
import pytest
from ebsd_files import NICKEL, ctf_text
from polycrystals import voronoi
from scipy.spatial.transform import Rotation
from twinning import CUBIC, HEXAGONAL, OCTAHEDRAL, extension_planes, plane_errors, twin_normals, twin_share, twinned_map

import volsynth as vs
from volsynth._apps.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:the exemplar")
MAGNESIUM = "3.21;3.21;5.21\t90;90;120\tMagnesium\t9\t194"
# The last entry is the turn about c from a crystal whose x is a to Oxford's, whose x is a*.
METALS = {
    "cubic": (NICKEL, CUBIC, OCTAHEDRAL, 0),
    "hexagonal": (MAGNESIUM, HEXAGONAL, extension_planes(5.21 / 3.21), -30),
}


def write_map(path, metal="cubic"):
    line, _, planes, turn = METALS[metal]
    turns = twinned_map(144, 36, planes) * Rotation.from_euler("z", turn, degrees=True)
    path.write_text(ctf_text(turns, np.ones((144, 144), int), [line]))
    return path


@pytest.mark.parametrize("metal", METALS)
def test_twins_have_their_share_and_lie_on_their_planes(tmp_path, metal):
    image, law = vs.read(write_map(tmp_path / "a.ctf", metal)), METALS[metal][1:3]
    volume = vs.synthesize(image, 72, symmetry="isotropic", seed=0)
    table = vs.GrainTable(volume, image, symmetry="isotropic")
    wanted = twin_share(image.data, image.crystals.orientations, *law)
    assert twin_share(volume, table.orientations, *law) == pytest.approx(wanted, rel=0.15)
    faces, degrees = plane_errors(np.asarray(volume), table.orientations, *law)
    assert faces[degrees < 5].sum() > 0.85 * faces.sum()
    twins = np.flatnonzero(table.parents) + 1
    assert len(twins) > 20
    assert np.isfinite(twin_normals(np.column_stack([twins, table.parents[twins - 1]]), table.orientations, *law)).all()
    assert np.array_equal(table.families[twins - 1], table.families[table.parents[twins - 1] - 1])


def test_the_table_keeps_the_twins_for_evaluate(tmp_path):
    source, result = write_map(tmp_path / "a.ctf"), tmp_path / "b.tif"
    assert main(["synthesize", str(source), "--size", "48", "--seed", "0", "-o", str(result)]) == 0
    parents = [int(row["parent"]) for row in csv.DictReader((tmp_path / "b.tif.csv").read_text().splitlines())]
    assert any(parents)
    assert vs.GrainTable(vs.read(result), vs.read(source)).parents.tolist() == parents
    with pytest.warns(UserWarning, match="do not say which grains are the exemplar's twins"):
        vs.GrainTable(np.array(vs.read(result).data), vs.read(source))


def test_an_image_gets_twins_too(tmp_path):
    image = vs.read(write_map(tmp_path / "a.ctf"))
    result = vs.synthesize(image, (160, 160), seed=0)
    found = twin_share(result, vs.GrainTable(result, image).orientations, CUBIC, OCTAHEDRAL)
    assert found == pytest.approx(twin_share(image.data, image.crystals.orientations, CUBIC, OCTAHEDRAL), rel=0.2)


@pytest.mark.parametrize("metal", METALS)
def test_chance_makes_no_twins(tmp_path, metal):
    ids = voronoi((128, 128), 150)
    (tmp_path / "a.ctf").write_text(ctf_text(Rotation.random(151, 1)[ids.ravel()], ids > 0, METALS[metal][:1]))
    image = vs.read(tmp_path / "a.ctf")
    assert not vs.GrainTable(vs.synthesize(image, 32, seed=0), image).parents.any()
