"""Atomistic models. Bonds and rings are judged by scipy and networkx, and distances by ASE."""

import contextlib
import importlib.util
import itertools
import re
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import volsynth as vs
from volsynth import _kernels
from volsynth._atoms import dynamics, geometry, guides, imaging, pictures, script
from volsynth._atoms.pull import ImagePull
from volsynth._atoms.summary import Summary
from volsynth._core.job import Job
from volsynth._exemplar.spacing import fringe_period
from volsynth._io.samples import draw_fringes

ase = pytest.importorskip("ase")
pytest.importorskip("ase.io")
needs_lammps = pytest.mark.skipif(not importlib.util.find_spec("lammps"), reason="LAMMPS is not installed")


@pytest.fixture(autouse=True)
def _less_effort(monkeypatch):
    monkeypatch.setattr(geometry, "_MOST_EFFORT", 3)


def layers(shape=(24, 36, 36), turns=(4, 0, 0)):
    """Plane waves that fit the box, with a bright fringe through its corner."""
    phase = sum(n * (index + 0.5) / length for n, index, length in zip(turns, np.indices(shape), shape, strict=True))
    return np.rint(128 + 100 * np.cos(2 * np.pi * phase)).astype(np.uint8)


def graphite(cells=(8, 5), sheets=5, spacing=3.4):
    corners = np.array([[0, 0], [0, 1 / 3], [0.5, 0.5], [0.5, 5 / 6]])
    flat = (np.array(list(np.ndindex(*cells)))[:, None] + corners).reshape(-1, 2) * (2.46, 4.26)
    positions = np.vstack([np.c_[flat, np.full(len(flat), (n + 0.5) * spacing)] for n in range(sheets)])
    return positions, np.array([cells[0] * 2.46, cells[1] * 4.26, sheets * spacing])


def bond_graph(model):
    sides = model.cell.lengths()
    graph = nx.empty_graph(len(model))
    graph.add_edges_from(KDTree(model.positions % sides, boxsize=sides).query_pairs(1.85))
    return graph


def ring_sizes(graph):
    """For each angle, the shortest ring through it, if that has at most eight atoms."""
    rings = set()
    for atom in list(graph):
        partners = list(graph[atom])
        graph.remove_node(atom)
        for a, b in itertools.combinations(partners, 2):
            with contextlib.suppress(nx.NetworkXNoPath):
                rings.add(frozenset([atom, *nx.bidirectional_shortest_path(graph, a, b)]))
        graph.add_edges_from((atom, partner) for partner in partners)
        graph.add_node(atom)
    return [len(ring) for ring in rings if len(ring) <= 8]


def judged(model, volume):
    """The shares of threefold atoms, hexagons and atoms on dark voxels, and the closest pair."""
    graph, sides = bond_graph(model), model.cell.lengths()
    sizes = ring_sizes(graph)
    voxels = (model.get_scaled_positions()[:, ::-1] * volume.shape).astype(int)
    closest = KDTree(model.positions % sides, boxsize=sides).query(model.positions % sides, 2)[0][:, 1].min()
    threefold = np.mean([degree == 3 for _, degree in graph.degree])
    return threefold, sizes.count(6) / len(sizes), np.mean(volume[tuple(voxels.T)] < volume.mean()), closest


@pytest.mark.parametrize(
    ("shape", "turns"), [((24, 48, 48), (4, 0, 0)), ((44, 48, 24), (0, 0, 4)), ((36, 36, 36), (4, 0, 3))]
)
def test_flat_layers_become_graphene(shape, turns, caplog):
    volume = layers(shape, turns)
    model = vs.atoms(volume, anneal=0, seed=1)
    threefold, hexagons, dark, closest = judged(model, volume)
    assert (threefold >= 0.98, hexagons >= 0.9, dark > 0.99, closest > 1.25) == (True,) * 4
    voxel = 3.45 * np.linalg.norm(np.divide(turns, shape))
    assert model.cell.lengths() == pytest.approx(np.multiply(shape[::-1], voxel), rel=1e-3)
    assert model.pbc.all()
    assert set(model.symbols) == {"C"}
    assert model.info["d002"] == pytest.approx(3.45, rel=0.01)
    assert model.info["density"] == pytest.approx(model.get_masses().sum() / model.get_volume() * 1.66054, rel=1e-3)
    assert "taken as 3.45 Å" in caplog.text


def test_forked_layers_from_a_micrograph(data):
    volume = vs.synthesize(vs.read(data / "exemplars" / "carbon.png"), 64, seed=3)
    model = vs.atoms(volume, anneal=0, seed=3)
    threefold, hexagons, dark, closest = judged(model, volume)
    assert (threefold > 0.93, hexagons > 0.7, dark > 0.9, closest > 1.15) == (True,) * 4
    assert (model.info["threefold"], model.info["on_fringes"]) == pytest.approx((threefold, dark), abs=1e-3)
    assert 2.0 < model.info["density"] < 2.2


def test_the_repair_closes_the_edges_of_a_dislocation_loop(workers):
    z, y, x = np.indices((36, 48, 48)) - np.reshape([17.5, 23.5, 23.5], (3, 1, 1, 1))
    loop = np.arctan2(z, np.hypot(y, x) - 12) - np.arctan2(z, np.hypot(y, x) + 12)
    volume = np.cos(2 * np.pi * z / 6 + loop * np.cos(np.pi * z / 36) ** 0.5)
    sheets, before, after = guides.make_guides(volume, 6, "dark")[0], [], []
    # Only a dozen atoms stay open, so one model says little.
    for seed in range(6):
        model = vs.atoms(volume, anneal=0, seed=seed)
        sides = model.cell.lengths()[::-1].tolist()
        centres = _kernels.ring_centres(workers, sheets, sides, len(model) // 2, 1000, seed)
        raw = _kernels.atoms_between(workers, sheets, sides, centres)
        before.append(1 - judged(ase.Atoms(np.full(len(raw), 6), raw[:, ::-1], cell=model.cell, pbc=True), volume)[0])
        after.append(1 - judged(model, volume)[0])
    assert np.mean(after) < np.mean(before) / 2


def test_curved_layers():
    radius = np.hypot(*np.indices((48, 48)) - 23.5)
    volume = np.cos(2 * np.pi * radius / 6)[..., None] * np.ones(24)
    threefold, hexagons, dark, closest = judged(vs.atoms(volume, anneal=0, seed=0), volume)
    assert (threefold > 0.95, hexagons > 0.75, dark > 0.93, closest > 1.15) == (True,) * 4


def test_bright_carbon_is_dark_carbon_of_the_negative():
    model = vs.atoms(layers(), carbon="bright", anneal=0, seed=0)
    assert judged(model, 255 - layers())[2] == model.info["on_fringes"] == 1


@pytest.mark.parametrize("density", [1.85, 2.25])
def test_density(density):
    model = vs.atoms(layers((24, 48, 48)), density=density, anneal=0, seed=0)
    assert model.info["density"] == pytest.approx(density, rel=0.015)
    # A light model has pores, not stretched bonds.
    assert np.mean([model.get_distance(a, b, mic=True) for a, b in list(bond_graph(model).edges)[::20]]) < 1.46


def test_weight_holds_atoms_to_the_image():
    volume = vs.synthesize(draw_fringes(96), 40, seed=0)
    loose, tight = (judged(vs.atoms(volume, weight=weight, anneal=0, seed=0), volume)[2] for weight in (0, 4))
    assert loose < tight - 0.02


def test_a_seed_repeats_on_any_threads_and_the_scale_is_kept():
    image = vs.Image(layers((24, 48, 48)), 0.6e-10)
    first, again, other = (vs.atoms(image, anneal=0, seed=s, threads=t) for s, t in ((0, 1), (0, 3), (1, 1)))
    assert np.array_equal(first.positions, again.positions)
    assert not np.array_equal(first.positions[:50], other.positions[:50])
    assert first.cell.lengths() == pytest.approx([28.8, 28.8, 14.4])
    assert first.info["d002"] == pytest.approx(3.6, rel=0.01)


def test_the_period_of_tilted_layers_and_of_a_picture():
    assert fringe_period(layers((40, 40, 40), (4, 3, 0)), "volume") == pytest.approx(8, rel=0.01)
    periods = [fringe_period(draw_fringes(seed=seed).data, "picture") for seed in range(12)]
    assert np.mean(periods) == pytest.approx(7.5, rel=0.04)


def test_guides_lie_on_the_volumes_own_fringes():
    for guide in guides.make_guides(layers((35, 30, 30), (5, 0, 0)), 7, "dark"):
        expected = np.cos(2 * np.pi * 5 * (np.arange(len(guide)) + 0.5) / len(guide))
        assert np.corrcoef(guide[:, 2, 3], expected)[0, 1] > 0.98
        assert guide[:, 2, 3] == pytest.approx(guide[::-1, 2, 3], abs=1e-3)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (layers(), {"pixel_size": "1 A"}, "fringes are 6 Å apart"),
        (layers(), {"pixel_size": 0.4e-10}, "fringes are 2.4 Å apart"),
        (vs.Image(draw_fringes(384).data, 1e-6), {}, r"micrograph's fringes are [67].*e\+04 Å apart"),
        (np.random.default_rng(0).random((32, 32, 32)), {}, r"no lattice fringes: .* has [01]\.\d\d times"),
        (ndimage.gaussian_filter(np.random.default_rng(0).random((384, 384)), 2), {}, "micrograph has no lattice"),
        (np.ones((32, 32, 32)), {}, "of one grey"),
        (layers((24, 36, 12)), {}, "needs 12 Å, or 21 voxels"),
        (layers((2, 2, 2), (1, 0, 0)), {}, "volume of 2 x 2 x 2"),
        (draw_fringes(64), {"size": 16}, "needs 12 Å"),
        (draw_fringes(64), {"size": (40, 40)}, "one or three lengths"),
        (layers((32, 32, 32), (12, 0, 0)), {}, "2.7 px apart"),
        (np.where(layers() > 200, np.nan, 1), {}, "NaN"),
        (np.ma.masked_greater(layers(), 200), {}, "masked"),
        (layers() * 1j, {}, "real numbers"),
        (layers(), {"size": 64}, "has its size already"),
        (layers(), {"density": 3}, "from 1.77 to 2.32"),
        (layers(), {"carbon": "grey"}, "unknown carbon"),
        (layers(), {"potential": "airbo"}, "did you mean 'airebo'"),
        (layers(), {"weight": -1}, "weight=-1"),
        (layers(), {"anneal": float("nan")}, "anneal=nan"),
        (layers(), {"anneal": 0, "lammps_input": "job"}, "none to write"),
        (layers(), {"anneal": 0, "potential": "airebo"}, "potential and temperature"),
        (layers(), {"output": "model.pdb"}, r"end its name in \.xyz"),
        (layers(), {"report": "page.txt"}, r"end in \.html"),
        (layers(), {"output": "job/start.data", "lammps_input": "job"}, "belongs to the LAMMPS input"),
        (layers(), {"lammps_input": "no/job"}, "cannot make the folder"),
    ],
)
def test_refusals(source, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=words):
        vs.atoms(source, seed=0, **options)
    assert not list(tmp_path.iterdir())


def test_a_volume_that_does_not_wrap_gets_a_note(caplog):
    vs.atoms(layers((27, 30, 30), (4.5, 0, 0))[..., ::-1] * 1.0 + np.arange(30), anneal=0, seed=0)
    assert "does not wrap along z, x" in caplog.text


def test_rings_are_those_that_nothing_cuts_short(workers, rng):
    positions, sides = graphite(sheets=3)
    positions = np.delete(positions, rng.choice(len(positions), 25, replace=False), 0)
    positions += rng.normal(0, 0.24, positions.shape)
    graph = bond_graph(ase.Atoms(np.full(len(positions), 6), positions, cell=sides, pbc=True))
    apart = dict(nx.all_pairs_shortest_path_length(graph, 5))
    expected = [
        sorted(cycle)
        for cycle in nx.simple_cycles(graph, 10)
        if all(
            apart[a][b] == min(j - i, len(cycle) - j + i) for j, b in enumerate(cycle) for i, a in enumerate(cycle[:j])
        )
    ]
    summary = Summary.of(positions % sides, sides, workers)
    assert len({len(ring) for ring in expected}) > 3
    assert sorted(sorted(ring[ring >= 0]) for ring in summary.rings) == sorted(expected)
    assert summary.bonds.tolist() == [degree for _, degree in graph.degree]


def test_the_summary_of_graphite(workers):
    positions, sides = graphite((5, 3), 4)
    summary = Summary.of(positions, sides, workers)
    figures = summary.figures()
    # A path of ten bonds goes round this box, and is no ring.
    assert summary.ring_counts.sum() == summary.ring_counts[6] == len(positions) / 2
    assert (figures["threefold"], figures["d002"]) == pytest.approx((1, 3.4), rel=0.005)
    assert figures["Lc"] == pytest.approx(np.cbrt(sides.prod()), rel=0.05)
    r, g = summary.pair_distribution()
    neighbours = np.cumsum(g * 4 * np.pi * r**2 * (r[1] - r[0])) * len(positions) / sides.prod()
    assert np.interp([2, 2.65, 3.1], r, neighbours) == pytest.approx([3, 9, 12], rel=0.01)


def test_crystallite_sizes_are_those_of_small_stacks(workers, rng):
    """Stacks of four discs, 22 Å across and turned every way, in a box so large that it widens no peak."""
    flat = graphite((12, 7), 1)[0] - (14.76, 14.91, 1.7)
    disc = flat[np.linalg.norm(flat, axis=1) < 11]
    parts = []
    for corner in np.ndindex(3, 3, 3):
        turns = Rotation.from_rotvec(np.outer(rng.uniform(0, 7, 4), [0, 0, 1]))
        stack = np.vstack([np.add(turn.apply(disc), (0, 0, 3.4 * (n - 1.5))) for n, turn in enumerate(turns)])
        parts.append(Rotation.from_quat(rng.normal(size=4)).apply(stack) + np.add(corner, 0.5) * 30)
    figures = Summary.of(np.vstack(parts), np.full(3, 90.0), workers).figures()
    assert (figures["Lc"], figures["La"]) == pytest.approx((4 * 3.4, 22), rel=0.2)


def test_the_simulated_image_is_dark_on_the_sheets_of_its_slab(workers):
    positions, sides = graphite()
    image = imaging.simulate_image(positions, sides, (40, 48))
    assert np.corrcoef(image.mean(1), np.cos(2 * np.pi * (np.arange(40) + 0.5) / 8))[0, 1] > 0.99
    assert np.array_equal(image, imaging.simulate_image(positions[positions[:, 1] < 10], sides, (40, 48)))
    # One sheet of the five, each ring once.
    outlines = pictures.one_sheet(Summary.of(positions, sides, workers))
    assert [len(outline) for outline in outlines] == [6] * (len(positions) // 10)


def test_the_command_writes_both_formats_and_a_report(cli):
    vs.write("in.tif", draw_fringes(96))
    printed = cli("atoms", "in.tif", "-o", "a@1.xyz", "--size", 32, "--anneal", 0, "--seed", 2, "--report", "a.html")
    model = ase.io.read("a@1.xyz", do_not_split_by_at_sign=True)
    assert model.cell.lengths() == pytest.approx([32 * 0.46] * 3)
    assert model.pbc.all()
    page = Path("a.html").read_text("utf-8")
    for words in (f"{model.info['threefold']:.1%} threefold", "d002", "La", "Lc", "no hydrogen"):
        assert words in printed.out
        assert words in page
    assert page.count("<img") == 2
    assert "weak phase object" in page

    cli("synthesize", "in.tif", "-o", "volume.tif", "--size", 32, "--seed", 2)
    cli("atoms", "volume.tif", "-o", "a.data", "--anneal", 0, "--seed", 2)
    same = ase.io.read("a.data", format="lammps-data")
    assert set(same.symbols) == {"C"}
    assert same.positions == pytest.approx(model.positions, abs=1e-4)

    for flags, words in {("-o", "a.data"): "exists", ("-o", "b.xyz", "--size", 40): "a volume already"}.items():
        (line,) = cli("atoms", "volume.tif", *flags, code=2).err.splitlines()
        assert words in line
    assert not Path("b.xyz").exists()


def test_the_command_curves_the_layers(cli):
    vs.write("in.tif", draw_fringes(96))
    cli("atoms", "in.tif", "-o", "a.xyz", "--size", 48, "--anneal", 0, "--seed", 0, "--orientation", "concentric")
    model = ase.io.read("a.xyz")
    first, second = np.array(bond_graph(model).edges).T
    outward, bonds = model.positions[first] - model.cell.lengths() / 2, model.positions[second] - model.positions[first]
    inside = (np.linalg.norm(outward, axis=1) < 9) & (np.linalg.norm(bonds, axis=1) < 2)
    cosines = (outward * bonds).sum(1) / np.linalg.norm(outward, axis=1) / np.linalg.norm(bonds, axis=1)
    # Bonds with no regard for the shells would give 1/3.
    assert np.mean(cosines[inside] ** 2) < 0.15


def test_without_lammps_the_geometric_model_is_written(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "lammps", None)
    monkeypatch.delenv("LAMMPS_POTENTIALS", raising=False)
    vs.write("in.tif", layers())
    assert "geometric, not annealed" in cli("atoms", "in.tif", "-o", "a.xyz", "--seed", 0).err
    model = ase.io.read("a.xyz")
    assert (model.info["anneal"], "energy_per_atom" in model.info) == (0, False)
    assert model.positions == pytest.approx(vs.atoms(layers(), anneal=0, seed=0).positions, abs=1e-6)
    printed = cli("atoms", "in.tif", "-o", "b.xyz", "--anneal", 50, "--temperature", 2500, "--lammps-input", "job")
    assert "copy CH.rebo" in printed.err
    assert re.search(r"langevin 2500.*\nrun 50000\n", Path("job", script.INPUT).read_text())


def test_without_ase_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ase", None)
    with pytest.raises(ValueError, match=r"volsynth\[atoms\]"):
        vs.atoms(layers())


@needs_lammps
@pytest.mark.parametrize("potential", script.POTENTIALS)
def test_the_anneal_keeps_the_sheets(potential):
    volume, steps = layers((24, 24, 24)), []
    model = vs.atoms(volume, potential=potential, anneal=0.05, seed=0, progress=steps.append)
    threefold, _, dark, closest = judged(model, volume)
    assert (threefold > 0.95, dark > 0.98, closest > 1.25) == (True,) * 3
    # Graphite's cohesive energy is 7.4 eV an atom, and defects cost a little.
    assert -7.5 < model.info["energy_per_atom"] < -7.0
    assert [step.fraction for step in steps] == sorted(step.fraction for step in steps)
    assert "annealing" in {step.stage for step in steps}


@needs_lammps
def test_the_images_force_in_lammps_is_its_gradient(tmp_path, rng, workers):
    image, sides = np.round(rng.uniform(-1, 1, (5, 6, 7)), 2).astype(np.float32), np.array([30.0, 40.0, 50.0])
    # No two atoms are near enough to feel each other, and some are beside the faces.
    positions = (np.array(list(np.ndindex(4, 4, 4))) + rng.uniform(-0.3, 0.3, (64, 3))) / 4 % 1 * sides
    model, anneal = ase.Atoms("C64", positions[:, ::-1], cell=sides[::-1], pbc=True), script.Anneal("rebo", 1.5, 1, 1)
    for path, writer in dynamics.input_writers(tmp_path, model, image, anneal, Job(workers, 0)).items():
        writer(path)
    lammps = dynamics.open_lammps()
    lines = "\n".join(script.input_lines(anneal, sides, image.shape, 1, tmp_path))
    lammps.commands_string(lines.partition("fix move")[0] + "run 0")
    forces = np.reshape(lammps.gather_atoms("f", 1, 3), (-1, 3))[:, ::-1]
    lammps.close()

    def energy(at):
        return 1.5 * ndimage.map_coordinates(image, (at / sides * image.shape - 0.5).T, float, 1, "grid-wrap")

    expected = [(energy(positions - step) - energy(positions + step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert forces == pytest.approx(np.transpose(expected), abs=1e-5)
    # In this process a callback gives the force, also to atoms that have strayed out of the box.
    for shift in (0, -sides, sides):
        ImagePull(script.image_potential(image, 1.5), sides).apply(
            None, 0, 64, None, (positions + shift)[:, ::-1], forces
        )
        assert forces[:, ::-1] == pytest.approx(np.transpose(expected), abs=1e-5)


@needs_lammps
def test_the_input_runs_unchanged_on_two_ranks_and_in_a_clean_process(tmp_path):
    volume, tools = layers((24, 24, 24)), Path(sys.executable).parent
    if not (tools / "mpiexec").exists():
        pytest.skip("MPICH's wheel is not installed")
    start = vs.atoms(volume, anneal=0.02, seed=0, lammps_input=tmp_path / "a job")
    folder = (tmp_path / "a job").rename(tmp_path / "moved")
    bare = {"PATH": f"{tools}:/usr/bin:/bin", "PYTHONPATH": ":".join(sys.path), "OMP_NUM_THREADS": "1"}
    command = [tools / "mpiexec", "-n", "2", tools / "lmp", "-in", script.INPUT]
    ran = subprocess.run(command, cwd=folder, env=bare, capture_output=True, text=True, timeout=300, check=True)
    assert "on 2 procs" in ran.stdout
    model = ase.io.read(folder / script.RESULT, format="lammps-data")
    threefold, _, dark, _ = judged(model, volume)
    assert (len(model), threefold > 0.95, dark > 0.98) == (len(start), True, True)
    assert np.abs(model.positions - start.positions).max() > 0.02

    code = "from volsynth._atoms.dynamics import open_lammps; assert open_lammps()"
    assert subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, check=True).stdout == b""


@needs_lammps
def test_an_interrupted_anneal_writes_nothing(tmp_path):
    def stop(step):
        if step.stage == "annealing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vs.atoms(layers((24, 24, 24)), anneal=1000, seed=0, output=tmp_path / "a.xyz", progress=stop)
    assert not list(tmp_path.iterdir())


@needs_lammps
@pytest.mark.parametrize("raised", [KeyboardInterrupt, MemoryError])
def test_what_is_raised_inside_a_step_of_the_anneal_is_not_lost(raised, monkeypatch):
    calls, handler = itertools.count(), signal.getsignal(signal.SIGINT)
    real = pytest.importorskip("lammps.numpy_wrapper").numpy_wrapper.darray

    def darray(self, *arguments):
        """LAMMPS calls this before our callback, where we could not catch the interrupt."""
        if next(calls) == 20:
            signal.raise_signal(signal.SIGINT)
        return real(self, *arguments)

    def image_forces(*_):
        raise MemoryError

    if raised is MemoryError:
        monkeypatch.setattr("volsynth._kernels.image_forces", image_forces)
    else:
        monkeypatch.setattr("lammps.numpy_wrapper.numpy_wrapper.darray", darray)
    with pytest.raises(raised):
        vs.atoms(layers((24, 24, 24)), anneal=0.02, seed=0)
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_thickness_sets_the_simulated_fringes_beside_the_micrographs(tmp_path):
    image = vs.draw_sample("fringes")
    options = {"size": 48, "anneal": 0, "seed": 0, "thickness": "1.5 nm", "report": tmp_path / "a.html"}
    info = vs.atoms(image.data, pixel_size=image.pixel_size, **options).info
    assert info["thickness"] == pytest.approx(1.5e-9)
    assert info["image_d002"] == pytest.approx(info["micrograph_d002"], rel=0.1)
    assert info["threefold"] > 0.9
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "the first 15 Å" in page
    assert "<th>simulated image</th>" in page
    with pytest.raises(ValueError, match="another thickness"):
        vs.atoms(vs.Synthesizer(image, 48), thickness="2 nm")


def test_the_normals_of_tilted_sheets_have_their_tilt():
    z, y, _ = np.indices((36, 36, 36))
    model = vs.atoms(np.cos(2 * np.pi * (5 * z + 3 * y) / 36), pixel_size="0.56 A", anneal=0, seed=0)
    assert model.info["normal_spread"] == pytest.approx(np.degrees(np.arctan(3 / 5)), abs=3)
