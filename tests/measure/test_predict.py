"""`predict`: the sampling error of a section, the arithmetic of the intervals, and the whole on small volumes."""

import json
import math

import numpy as np
import pytest
from scipy import ndimage, stats

import volsynth as vs
from volsynth._exemplar.picture import Section
from volsynth._measure.predict import sampling
from volsynth._measure.predict.ensemble import Realisation, allot_starts, with_fractions
from volsynth._measure.predict.intervals import Calibration, Ensemble
from volsynth._measure.predict.plan import fraction_ends
from volsynth._synthesis.starts.choice import Start

Z = stats.norm.ppf(0.95)
FLUX, TORTUOSITY = (("phases", "0", name, "z") for name in ("diffusivity", "tortuosity"))
QUICK = {"shape": 24, "members": 2, "seed": 0, "symmetry": "isotropic"}


def draw(seed, shape=(96, 96), blur=1.5, level=0.0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), blur, mode="wrap")
    scale = np.prod(2 * math.sqrt(math.pi) * np.broadcast_to(blur, len(shape))) ** -0.5
    return (noise > level * scale).astype(np.uint8)


def samples(*pictures, mask=None):
    return sampling.independent_samples([Section("xz", picture[None], mask) for picture in pictures], 0)


def intervals(tree):
    if "value" in tree:
        return [tree]
    return [interval for branch in tree.values() for interval in intervals(branch)]


def width(interval):
    return math.log(interval["high"] / interval["low"])


@pytest.mark.parametrize("block", [(1, 1), (4, 4), (2, 12)])
def test_a_picture_of_independent_blocks_is_worth_their_number(block, rng):
    pictures = [np.kron(rng.random((40, 30)) < 0.3, np.ones(block, np.uint8)) for _ in range(12)]
    assert np.mean([1 / samples(picture) for picture in pictures]) == pytest.approx(1 / 1200, rel=0.15)


@pytest.mark.parametrize(("blur", "level"), [(2, 0.8), ((1, 5), 0)])
def test_nine_in_ten_intervals_hold_the_true_fraction(blur, level):
    pictures = [draw(seed, blur=blur, level=level) for seed in range(150)]
    ends = [fraction_ends(np.mean(picture == 0), samples(picture)) for picture in pictures]
    assert 0.82 <= np.mean([low <= stats.norm.cdf(level) <= high for low, high in ends]) <= 0.96


def test_the_fraction_has_wilsons_interval():
    assert fraction_ends(2 / 40, 40) == pytest.approx(stats.binomtest(2, 40).proportion_ci(0.9, "wilson"))


def test_masked_pixels_count_for_nothing():
    picture, mask = draw(0), np.zeros((96, 96), bool)
    mask[:, :48] = True
    assert samples(picture * mask, mask=mask) == pytest.approx(samples(picture[:, :48]), rel=1e-6)


def test_pooled_pictures_add_up_unless_they_disagree():
    picture = draw(0)
    assert samples(picture, picture[::-1], picture.T) == pytest.approx(3 * samples(picture))
    unlike = [draw(seed, level=level) for seed, level in enumerate((-0.7, 0, 0.7))]
    fractions = [np.mean(one == 0) for one in unlike]
    assert samples(*unlike) == pytest.approx(np.mean(fractions) * (1 - np.mean(fractions)) / stats.sem(fractions) ** 2)


def test_a_large_picture_is_worth_the_same_in_coarser_pixels(monkeypatch):
    picture = draw(0, (301, 299), 3)
    whole = samples(picture)
    monkeypatch.setattr(sampling, "_MOST_PIXELS", 160**2)
    assert samples(picture) == pytest.approx(whole, rel=0.15)


def test_cutting_again_moves_only_the_interface_of_that_phase(workers):
    volume = draw(0, (32, 32, 32), 2.5) * (1 + (np.arange(32) >= 16)).astype(np.uint8)
    share = np.mean(volume == 0)
    less, more = with_fractions(workers, volume, 0, (share - 0.03, share + 0.05))
    assert [np.mean(less == 0), np.mean(more == 0)] == pytest.approx([share - 0.03, share + 0.05], abs=1e-3)
    assert (less == volume)[volume != 0].all()
    assert (more == volume)[more != 0].all()
    assert ndimage.distance_transform_edt(volume == 0)[less != volume].max() < 2
    assert [np.unique(part).tolist() for part in (less[..., :12], less[..., 20:])] == [[0, 1], [0, 2]]


def estimates(fluxes, recut=None, worth=400, method=0.0, shapes=0.0):
    def figures(flux):
        return {FLUX: flux, TORTUOSITY: 0.4 / flux if flux else math.inf}

    pair = {"0": [figures(flux) for flux in recut]} if recut else {}
    members = [Realisation(figures(flux), {"0": 0.4, "1": 0.6}, pair) for flux in fluxes]
    return Ensemble(members, {"0": worth, "1": worth}, {}, Calibration(method, shapes)).estimates()


def test_the_four_errors_add_as_squares():
    found = estimates([0.1, 0.11, 0.12], (0.08 * 0.95, 0.125 * 0.95), method=0.05, shapes=2)[FLUX]
    winding, seeds = math.log(0.4 / 0.11), stats.sem(np.log([0.1, 0.11, 0.12]))
    half = math.hypot(math.log(1.25), Z * 0.05 * winding, Z * 2 * winding / 20, Z * seeds)
    assert (found.low, found.value, found.high) == pytest.approx(0.11 * np.exp([-half, 0, half]))


def test_starts_that_disagree_widen_the_interval_however_many_volumes_there_are():
    def found(copies):
        members = [
            Realisation({FLUX: flux, TORTUOSITY: 0.4 / flux}, {"0": 0.4}, start=start, weight=weight / copies)
            for start, (flux, weight) in enumerate([(0.1, 0.75), (0.2, 0.25)])
        ]
        return Ensemble(members * copies, {"0": 400}, {}, Calibration(0, 0)).estimates()[FLUX]

    half = Z * math.log(2) * math.sqrt(0.75 * 0.25)
    for one in (found(1), found(20)):
        assert (one.low, one.value, one.high) == pytest.approx(0.125 * np.exp([-half, 0, half]))
        assert one.shares()["start"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("weights", "count", "ranks", "shares"),
    [
        ([0.95, 0.05], 3, [0, 0, 0], [1 / 3] * 3),
        ([0.6, 0.2, 0.2], 4, [0, 1, 2, 0], [0.3, 0.2, 0.2, 0.3]),
        ([0.45, 0.3, 0.25], 2, [0, 1], [0.6, 0.4]),
    ],
)
def test_every_likely_start_gets_a_volume(weights, count, ranks, shares):
    allotted = allot_starts([Start(weight=weight, network=rank) for rank, weight in enumerate(weights)], count)
    assert [start.network for start, _ in allotted] == ranks
    assert [share for _, share in allotted] == pytest.approx(shares)


def test_the_area_that_is_advised_halves_the_interval():
    before = estimates([0.1, 0.1], method=0.03, shapes=2)[FLUX]
    after = estimates([0.1, 0.1], worth=400 * before.area_to_halve(), method=0.03, shapes=2)[FLUX]
    assert after.high / after.low == pytest.approx(math.sqrt(before.high / before.low))
    hopeless = estimates([0.1, 0.1], method=0.075, shapes=2)[FLUX]
    assert (hopeless.area_to_halve(), hopeless.floor()) == (math.inf, pytest.approx(0.6))


def test_no_interval_passes_straight_channels():
    found = estimates([0.3, 0.39], method=3)
    assert (found[FLUX].high, found[TORTUOSITY].low) == (0.4, 1)


@pytest.mark.parametrize(("fluxes", "recut"), [([0, 0.02], (0, 0.01)), ([0.01, 0.02], (0, 0.03)), ([0, 0], (0, 0.02))])
def test_a_phase_that_may_not_span_reaches_zero(fluxes, recut):
    found = estimates(fluxes, recut, method=0.05)
    assert (found[FLUX].low, found[FLUX].value, found[TORTUOSITY].high) == (0, np.mean(fluxes), math.inf)
    assert 0.02 < found[FLUX].high < 0.4
    assert math.isnan(found[FLUX].area_to_halve())


@pytest.fixture(scope="module")
def picture():
    return draw(3) * np.uint8(255)


@pytest.fixture(scope="module")
def pores(picture):
    return vs.predict(picture, phases=0, figures="diffusivity", **QUICK)


def test_the_value_is_the_mean_over_the_seeds_volumes(picture, pores):
    job = vs.Synthesizer(picture, 24, symmetry="isotropic")._job
    starts, weights = zip(*allot_starts(job.starts, 2), strict=True)
    assert set(pores.starts) == {start.name for start in starts}
    volumes = [vs.synthesize(picture, 24, symmetry="isotropic", seed=0), job.starting_from(starts[1]).sample(1)]
    fluxes = [vs.properties(volume, phases=0, figures="diffusivity").phases["0"]["diffusivity"] for volume in volumes]
    found = pores.phases["0"]["diffusivity"]
    assert found["z"] == found["y"] == found["x"]
    assert found["z"]["value"] == pytest.approx(np.dot(weights, [fluxes[0]["z"], fluxes[1]["y"]]), rel=0.01)
    # Diffusivity rises faster than the fraction does.
    assert width(found["z"]) > 1.2 * width(pores.phases["0"]["fraction"]) > 0


def test_measured_fractions_replace_the_pictures(picture, pores):
    found = vs.predict(picture, phases=0, figures="diffusivity", fractions=[0.6, 0.4], **QUICK).phases["0"]
    assert found["fraction"]["low"] == found["fraction"]["high"] == pytest.approx(0.6, abs=0.005)
    assert found["diffusivity"]["z"]["value"] > pores.phases["0"]["diffusivity"]["z"]["value"]
    assert width(found["diffusivity"]["z"]) < width(pores.phases["0"]["diffusivity"]["z"])


def test_pooled_pictures_narrow_the_interval(picture, pores):
    found = vs.predict([picture, picture[::-1], picture.T, picture.T[::-1]], phases=0, figures="surface", **QUICK)
    assert width(found.phases["0"]["fraction"]) == pytest.approx(width(pores.phases["0"]["fraction"]) / 2, rel=0.03)


def test_what_a_mask_hides_has_no_part_in_the_figures(picture, pores):
    framed, mask = np.pad(picture, 20), np.pad(np.ones(picture.shape, bool), 20)
    found = vs.predict(framed, mask=mask, phases=0, figures="surface", **QUICK)
    assert found.phases["0"]["fraction"] == pytest.approx(pores.phases["0"]["fraction"], abs=0.005)


def test_every_figure_of_three_colours_has_a_bounded_interval():
    colours = np.array([[0, 0, 9], [0, 9, 0], [9, 0, 0]], np.uint8)[draw(0) * (1 + draw(1, blur=3))]
    figures = ["permeability", "throat_radius", "pore_radius", "surface", "triple_lines"]
    options = {"conductivities": [1, 2, 5], "pixel_size": "1 um", "channel_axis": -1, "axes": "x"}
    steps = []
    found = vs.predict(colours, phases=[0, 0, 9], figures=figures, progress=steps.append, **options, **QUICK)
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    groups = [stored[name] for name in ("phases", "conductivity", "interfaces", "triple_lines")]
    assert [len(intervals(group)) for group in groups] == [10, 1, 2, 1]
    assert all(0 < one["low"] <= one["value"] <= one["high"] for group in groups for one in intervals(group))
    assert 1 < found.conductivity["x"]["low"] < found.conductivity["x"]["high"] < 5
    assert 1e-14 < found.phases["0,0,9"]["permeability"]["x"]["value"] < 1e-11
    assert "throat radius x, µm *" in str(found)
    assert "permeability x, m²  " in str(found)
    assert np.diff([step.fraction for step in steps]).min() > -1e-9
    assert steps[-1].fraction == pytest.approx(1)


def test_layers_conduct_along_themselves_only():
    layers = np.repeat(np.tile([0, 0, 0, 1, 1, 1, 1, 1], 8)[:, None], 64, 1).astype(np.uint8)
    found = vs.predict(layers, 16, phases=0, figures="diffusivity", symmetry="layered", members=2, seed=0)
    flux = found.phases["0"]["diffusivity"]
    assert flux["z"] == {"value": 0, "low": 0, "high": 0}
    assert flux["x"]["value"] == pytest.approx(3 / 8, rel=0.02)
    assert flux["x"]["high"] <= found.phases["0"]["fraction"]["high"]
    assert found.to_dict()["phases"]["0"]["tortuosity"]["z"]["value"] is None
    assert "Phase 0 spans none of the 2 volumes along z" in str(found)


def test_a_small_picture_of_large_features_is_warned_of():
    notes = " ".join(vs.predict(draw(0, (48, 48), 4), figures="surface", **QUICK).notes)
    assert "independent samples" in notes
    assert "make larger ones" in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exemplar": np.random.default_rng(0).random((48, 48))}, "do not show two or more phases"),
        ({"exemplar": draw(0, (24, 24, 24))}, "measure its `properties`"),
        ({"shape": (32, 32)}, "is an image"),
        ({"members": 1}, "members=1"),
        ({"phases": 7}, "the labels are 0, 255"),
        ({"figures": "conductivity"}, "needs conductivities"),
        ({"axes": "t"}, "axis"),
        ({"conductivities": [1]}, "one value for each"),
        ({"seed": 2**63 - 1}, "seed"),
    ],
)
def test_bad_input_is_refused_before_any_work(picture, options, message):
    with pytest.raises(ValueError, match=message):
        vs.predict(**{"exemplar": picture, "progress": pytest.fail} | options)


COMMAND = ["predict", "in.png", "--size", 24, "--members", 2, "--seed", 0, "--symmetry", "isotropic", "--phase", 0]


def test_the_command_prints_json_and_writes_a_report(cli, picture, pores, tmp_path):
    vs.write("in.png", picture)
    printed = cli(*COMMAND, "--figures", "diffusivity", "--json", "--report", "out.html")
    assert json.loads(printed.out) == pores.to_dict()
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "{low:.3g} to {high:.3g}".format(**pores.phases["0"]["diffusivity"]["z"]) in page
    assert "--overwrite" in cli(*COMMAND, "--report", "out.html", code=2).err


def test_the_command_pools_masked_pictures(cli, picture, pores, tmp_path):
    disc = np.hypot(*np.ogrid[-48:48, -48:48]) < 46
    for name, image in {"in": picture, "other": picture.T, "mask": disc * np.uint8(255)}.items():
        vs.write(f"{name}.png", image)
    flags = ["--mask", "mask.png", "--figures", "surface", "--json", "--report", "out.html"]
    found = json.loads(cli("predict", "other.png", *COMMAND[1:], *flags).out)
    assert found["samples"]["0"] == pytest.approx(2 * disc.mean() * pores.samples["0"], rel=0.3)
    assert "other.png, in.png" in (tmp_path / "out.html").read_text("utf-8")


def test_the_command_segments_a_grey_picture_unless_told_otherwise(cli, blobs):
    vs.write("in.png", blobs)
    assert "it is segmented first" in cli(*COMMAND).err
    (line,) = cli(*COMMAND, "--no-segmented", code=2).err.splitlines()
    assert "--segment 2" in line
    assert "permeability z y x" in cli(*COMMAND, "--threshold", 2).out


def test_a_cluster_gives_the_same_figures(cli, picture, pores):
    from distributed import LocalCluster

    vs.write("in.png", picture)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        printed = cli(*COMMAND, "--figures", "diffusivity", "--json", "--scheduler", cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 2
    assert json.loads(printed.out) == pores.to_dict()
