"""The verdict's shape figures, its sampling errors and its advice."""

import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import measure

import volsynth as vs
from volsynth._measure.evaluation.comparison import compare
from volsynth._measure.evaluation.description import Frame
from volsynth._measure.evaluation.sections import Section
from volsynth._measure.evaluation.shapes import measure_amounts, measure_shapes
from volsynth._measure.evaluation.tallies import Tiling


def discs(size, radius, seed):
    """Equal discs that do not touch."""
    centres = np.empty((0, 2))
    for centre in np.random.default_rng(seed).uniform(-radius, size + radius, (size * size // 60, 2)):
        if (np.hypot(*(centres - centre).T) > 2 * radius + 3).all():
            centres = np.vstack([centres, centre])
    y, x = np.indices((size, size))
    return np.any([np.hypot(y - row, x - column) < radius for row, column in centres], axis=0)


def smooth_noise(rng, shape, sigma=1.5):
    return ndimage.gaussian_filter(rng.standard_normal(shape), sigma, mode="wrap")


def shapes(phase, scale):
    return {name: one.value() for name, one in measure_shapes(phase, scale, len(phase), Tiling(phase.shape)).items()}


def test_the_shapes_of_discs_and_their_matrix():
    y, x = np.indices((200, 200)) % 40 - 19.7
    phase = np.hypot(y, x) < 15
    found = shapes(phase, 5)
    assert found["depth"] == pytest.approx(15 / 3, rel=0.06)
    assert found["convexity"] > 0.98
    # One core in each cell of 40 x 40, in units of (area / outline)^2.
    assert found["eroded_euler"] == pytest.approx(40**2 / (2 * np.pi * 15) ** 2, rel=0.05)
    assert shapes(~phase, 3)["convexity"] < 0.5
    amounts = measure_amounts(phase.astype(np.uint8), ["a", "b"], Tiling(phase.shape))
    assert amounts["interface[a|b]"].value() == pytest.approx(2 * np.pi * 15 / 40**2, rel=0.02)
    assert amounts["chord_down[b]"].value() == pytest.approx(np.pi * 15 / 2, rel=0.02)


def test_connectedness_is_the_share_of_joined_pairs(rng):
    phase = smooth_noise(rng, (40, 40)) > 0
    pieces = measure.label(phase, connectivity=1)
    pairs = [(one[y, x], one[y + 8, x]) for one in (pieces, pieces.T) for y, x in np.ndindex(32, 40)]
    assert shapes(phase, 2)["connectedness"] == pytest.approx(np.mean([a == b for a, b in pairs if a and b]))


def test_errors_are_the_scatter_between_samples_of_one_material(rng):
    found = [vs.evaluate(*(smooth_noise(rng, (size, size)) > 0 for size in (64, 96))) for _ in range(30)]
    assert sum(one.good for one in found) >= 25
    views = [one.to_dict()["views"]["image"] for one in found]
    for name in ("fraction[1]", "interface[0|1]", "depth[1]", "convexity[0]", "eroded_euler[1]", "acf_distance"):
        gaps = [(view[name]["result"] - view[name]["exemplar"]) / view[name]["error"] for view in views]
        assert 0.6 < np.sqrt(np.mean(np.square(gaps))) < 1.7, name


def test_sections_of_different_sizes_are_pooled_by_area(rng):
    sections = [Section((smooth_noise(rng, shape) > cut)[None]) for shape, cut in (((40, 90), 0), ((64, 48), 0.1))]
    frame = Frame.of(sections, 40, False, np.array([[False], [True]]), False)
    reading = compare(sections, {"image": sections[:1]}, frame, map).views["image"].readings["fraction[1]"]
    assert reading.exemplar == pytest.approx(np.concatenate([one.pixels.ravel() for one in sections]).mean())
    assert reading.result == pytest.approx(sections[0].pixels.mean())


@pytest.mark.parametrize("radius", [6, 18])
def test_dented_discs_are_off_at_any_size(radius, rng):
    exemplar, other = (discs(160, radius, seed) for seed in (0, 1))
    assert vs.evaluate(exemplar, other).good
    moves = smooth_noise(rng, (2, 160, 160), (0, radius / 2, radius / 2))
    dented = ndimage.map_coordinates(other, np.indices(other.shape) + moves / moves.std() * radius / 3, order=0)
    assert "convexity[1]" in [finding.measure for finding in vs.evaluate(exemplar, dented).findings]


def test_advice_follows_the_record(rng):
    exemplar = smooth_noise(rng, (96, 96), 1)
    blurred = smooth_noise(rng, (96, 96), 2) * 2

    def advice(**record):
        return [finding.advice for finding in vs.evaluate(exemplar, blurred, record=record).findings]

    assert advice(method="kopf")[0].startswith("use method optimize instead of kopf")
    assert advice(method="optimize", settings={"spectrum": False})[0].startswith("leave out spectrum=false")
    assert advice(method="optimize", settings={"iterations": 2})[0].startswith("leave out iterations=2")
    assert "optimize" not in " ".join(advice(method="optimize") + advice())
    with pytest.raises(ValueError, match="record must be a mapping"):
        vs.evaluate(exemplar, blurred, record="optimize")


def test_the_command_blames_the_recorded_fractions_first(cli, blobs):
    tifffile.imwrite("in.tif", (blobs > 128).astype(np.uint8))
    cli("synthesize", "in.tif", "-o", "v.tif", "--size", "96,96", "--fractions", "0.8,0.2", "--seed", 0)
    first = json.loads(cli("evaluate", "in.tif", "v.tif", "--json").out)["findings"][0]
    assert first["measure"].startswith("fraction")
    assert first["advice"].startswith("leave out fractions=[0.8, 0.2]")


def test_labels_lead_with_their_own_figures(blobs):
    evaluation = vs.evaluate(blobs > 128, blobs.T > 128)
    leading, _, rest = evaluation._repr_html_().partition("<summary>Other figures")
    assert "convexity of 1" in leading
    assert "mean chord" in rest
    assert "mean chord" not in leading + str(evaluation)
    assert "kurtosis" not in leading + rest
    assert "histogram" not in [axes.get_title() for axes in evaluation.plot().axes]
    assert evaluation.to_dict()["views"]["image"]["kurtosis"]["result"] > 0


def test_equal_patches_share_their_use():
    labels = discs(96, 14, 0)
    use = vs.analysis.position_map(labels, labels)[8:-8, 8:-8]
    assert use.min() > 0.5
    assert use.max() < 1.6


def stacks(width, layers, spacing=8, bend=0.0):
    """Nine separate stacks of dark fringes, whose two halves meet at an angle of `bend` degrees."""
    height, breadth = (layers + 4) * spacing, width + 4 * spacing
    y, x = np.indices((height, breadth)) - np.reshape([2 * spacing, breadth / 2], (2, 1, 1))
    y = y - np.abs(x) * np.tan(np.radians(bend / 2))
    inside = np.clip(width / 2 - np.abs(x) + 0.5, 0, 1) * (y > 0) * (y < layers * spacing)
    return np.tile(1 - inside * np.sin(np.pi * y / spacing) ** 2, (3, 3))


@pytest.mark.parametrize(("width", "layers", "spacing", "turn"), [(40, 4, 8, 0), (60, 3, 12, 0), (30, 6, 8, 30)])
def test_stacks_of_known_size(width, layers, spacing, turn):
    image = ndimage.rotate(stacks(width, layers, spacing), turn, cval=1)
    found = vs.analysis.layer_stacks(image, spacing=spacing)
    assert found["N"] == pytest.approx(layers, rel=0.05)
    assert found["Lc"] == pytest.approx(layers * spacing, rel=0.07)
    # A flank ends where the tip begins to round, about a pixel from each end.
    assert [found["La"], found["L1"]] == pytest.approx([width - 2] * 2, abs=2)


@pytest.mark.parametrize("bend", [15, 30])
def test_bent_stacks(bend):
    found = vs.analysis.layer_stacks(stacks(60, 4, bend=bend), spacing=8)
    assert found["beta"] == pytest.approx(bend, abs=3)
    assert found["L1"] == pytest.approx(30 / np.cos(np.radians(bend / 2)) - 1, abs=2)


def test_stacks_are_in_the_table_with_units():
    image = stacks(40, 4)
    evaluation = vs.evaluate(image, image[::-1], pixel_size="0.05 nm", fringes=True)
    figures = evaluation.to_dict()["views"]["image"]
    assert figures["stack_height"]["nm"]["exemplar"] == pytest.approx(4 * 8 * 0.05, rel=0.07)
    assert "nm" not in figures["stack_layers"]
    for label in ("La (nm)", "Lc (nm)", "L1 (nm)", "stack N ", "beta (degrees)"):
        assert label in str(evaluation)
    assert np.isnan(list(vs.analysis.layer_stacks(np.zeros((16, 16)), spacing=4).values())).all()
