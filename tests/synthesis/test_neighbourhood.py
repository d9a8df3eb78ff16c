"""The neighbourhood-search engine against the thesis's equations, and the thesis's findings."""

import numpy as np
import pytest
from scipy import stats

import volsynth as vs
from volsynth import _kernels
from volsynth._exemplar.checked import Geometry
from volsynth._exemplar.picture import Picture
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.fields.problem import Problem
from volsynth._synthesis.fields.windows import Window

PLAIN = {
    "exponent": 2.0,
    "grey_strength": 0,
    "slice_histogram": False,
    "index_strength": 0,
    "position_strength": 0,
    "discrete": False,
    "repeats": 0,
}


@pytest.mark.parametrize("scan", ["raster", "random", "z-curve", "hilbert"])
@pytest.mark.parametrize("shape", [(8, 8, 8), (5, 1, 13), (3, 7, 6), (1, 1, 1)])
def test_every_scan_visits_each_site_once(scan, shape):
    assert sorted(map(tuple, _kernels.scan_order(shape, scan, 1))) == list(np.ndindex(shape))


@pytest.mark.parametrize("shape", [(16, 16, 16), (32, 1, 32)])
def test_hilbert_steps_are_unit_steps(shape):
    assert (np.abs(np.diff(_kernels.scan_order(shape, "hilbert", 0), axis=0)).sum(1) == 1).all()


def test_the_z_curve_interleaves_bits():
    assert [(a, c) for a, _, c in _kernels.scan_order((4, 1, 4), "z-curve", 0)[:6]] == [
        (0, 0),
        (0, 1),
        (1, 0),
        (1, 1),
        (0, 2),
        (0, 3),
    ]


@pytest.mark.parametrize(
    ("search", "least_recall", "most_excess"), [("exhaustive", 1, 1), ("pca", 0.85, 1.03), ("tsvq", 0.3, 1.4)]
)
def test_search_against_brute_force(workers, fringes, search, least_recall, most_excess):
    table, values = Window(7, 0, False).table(Picture.of(fringes[None, :60] / np.float32(2)), None)
    queries = Window(7, 0, False).table(Picture.of(fringes[None, 60:] / np.float32(2)), None)[0][::9]
    distances = np.array([((table.astype(int) - query) ** 2).sum(1) for query in queries])
    places, found = np.transpose(_kernels.Source(workers, table, values, search, 1).nearest(workers, queries))
    np.testing.assert_array_equal(found, distances[np.arange(len(places)), places])
    assert np.mean(found == distances.min(1)) >= least_recall
    assert found.mean() <= most_excess * distances.min(1).mean()


def test_coherence_sets(workers, fringes):
    table, values = Window(5, 0, False).table(Picture.of(fringes[None, :40, :40] / np.float32(2)), None)
    sets = _kernels.Source(workers, table, values, "tsvq", 15).similar()
    nearest = [np.argsort(((table.astype(int) - row) ** 2).sum(1))[:15] for row in table]
    assert np.mean([np.isin(true, found).mean() for true, found in zip(nearest, sets, strict=True)]) > 0.95


def test_the_candidates_of_optimize_are_near_though_not_the_nearest(workers):
    """The image is large enough that the dictionary searches only a sample of its patches, as for a real one."""
    tiles = draw_fringes(128).data[None, None] / np.float32(2)
    names, patches, similar = zip(*_kernels.Dictionary(workers, tiles, 2).entries(), strict=True)
    patches, place, ranks = np.float32(patches), {name: index for index, name in enumerate(names)}, []
    for index in range(0, len(names), 701):
        distances = ((patches - patches[index]) ** 2).sum(1)
        ranks += [np.mean(distances < distances[place[name]]) for name in similar[index]]
    assert np.median(ranks) < 0.005


def thesis_sweep(field, picture, causal, candidates=1, r=2, repeats=0, grey=False, uses=False):
    """One raster sweep over a (y, x, z) field with two views, by eqs. 3.3 to 3.12 as Urs's thesis prints them.

    Histograms hold counts. Only the exemplar's is rescaled, to the size of a slice, which in the thesis it has already.
    """
    windows = np.lib.stride_tricks.sliding_window_view(picture, (5, 5)).reshape(-1, 25)
    centres, kept = windows[:, 12], 12 if causal else 25
    windows = windows[:, :kept]
    sets = np.linalg.norm(windows[:, None] - windows, axis=-1).argsort(1)[:, :candidates]
    indices, positions = np.zeros((2, len(windows)))
    phi, theta = 2 * field.size / len(windows), field.size / len(windows)
    for y, x, z in np.ndindex(field.shape):
        earlier = None
        for _ in range(repeats + 1):
            places, weights = [], []
            for section, column in ((field[y].T, x), (field[:, x].T, y)):
                section = np.rint(section)
                window = np.roll(section, (2 - z, 2 - column), (0, 1))[:5, :5].ravel()[:kept]
                distances = np.linalg.norm(windows - window, axis=1)
                choices = sets[distances.argmin()]
                crowding = 1 + uses * np.maximum(0, indices[choices] - phi)  # 3.9
                place = choices[(crowding * distances[choices]).argmin()]  # 3.8
                excess = np.sum(section == centres[place]) - section.size * np.mean(centres == centres[place])
                weight = distances[place] ** (r - 2) / (1 + grey * max(0, excess))  # 3.6, 3.7
                weights.append(weight / (1 + uses * max(0, positions[place] - theta)))  # 3.10
                places.append(place)
            if places == earlier:
                break
            earlier, mean = places, np.average(centres[places], weights=weights)  # 3.3, 3.5, 3.11
            chosen = places[np.abs(centres[places] - mean).argmin()]  # 3.12
            field[y, x, z] = centres[chosen] if uses else mean
        np.add.at(indices, places, 1)
        positions[chosen] += 1


def engine_sweep(workers, field, picture, causal, candidates, rule):
    window, field = Window(5, 0, causal), field[None].astype("f4")
    picture = Picture.of(picture[None].astype("f4"))
    source = _kernels.Source(workers, *window.table(picture, None), "exhaustive", candidates)
    problem = Problem((picture,), {"xz": 0, "yz": 0}, Geometry.FROM_SECTIONS, field.shape[1:], "layered")
    engine = _kernels.Engine(np.zeros(field.shape, "u1"), [source], window.views(problem, False), PLAIN | rule, True)
    engine.sweep(workers, field, "raster", 0)
    return field[0]


# A strength equal to a bin's fair share gives the thesis's counts. Here 6 x 6 x 7 voxels share 3 x 3 neighbourhoods,
# and the 6 x 7 voxels of a slice share 128 grey levels.
@pytest.mark.parametrize(
    ("thesis", "rule"),
    [
        ({"repeats": 3}, {"repeats": 3}),
        ({"r": 0.8, "grey": True}, {"exponent": 0.8, "grey_strength": 42 / 128, "slice_histogram": True}),
        (
            {"r": 0.8, "uses": True, "candidates": 5},
            {"exponent": 0.8, "index_strength": 56, "position_strength": 28, "discrete": True},
        ),
    ],
    ids=["wei-levoy", "kopf", "chen-wang"],
)
@pytest.mark.parametrize("causal", [False, True])
def test_a_sweep_follows_the_thesis(workers, rng, thesis, rule, causal):
    picture, field = rng.integers(128, size=(7, 7)).astype(float), rng.integers(128, size=(6, 6, 7)).astype(float)
    found = engine_sweep(workers, field, picture, causal, thesis.get("candidates", 1), rule)
    thesis_sweep(field, picture, causal, **thesis)
    np.testing.assert_allclose(found, field, atol=1e-2)


def test_the_index_penalty_weights_the_distance_and_not_its_square(workers):
    """Two neighbourhoods lie 20 and 35 from every query, and each has a fair share of 50 of the 100 sites.

    With a strength of 50 / 4, the nearer one costs 20 (1 + excess / 4), which reaches 35 at an excess of 3. The
    squares would need an excess of 9.
    """
    source = _kernels.Source(workers, np.array([[20], [35]], "u1"), np.array([[0], [1]], "f4"), "exhaustive", 2)
    field, rule = np.zeros((1, 1, 1, 100), "f4"), PLAIN | {"index_strength": 12.5}
    engine = _kernels.Engine(np.zeros((2, 1, 1, 100), "u1"), [source], [(0, [(1, (0, 0, 0))])], rule, True)
    engine.sweep(workers, field, "raster", 0)
    assert np.sum(field == 0) in (53, 54)


def test_an_image_from_kopf_has_the_exemplars_histogram(blobs):
    def gap(**settings):
        result = vs.synthesize(blobs, (64, 64), seed=0, method=vs.Kopf(start="noise", levels=1, **settings))
        return stats.wasserstein_distance(result.ravel(), blobs.ravel()) / blobs.std()

    assert gap() < 0.02 < gap(grey_histogram=0)


def test_averaging_loses_contrast_and_reweighting_restores_it(fringes):
    def contrast(**parts):
        method = vs.Kopf(start="noise", levels=2, iterations=5, exponent=2, **parts)
        return vs.synthesize(fringes, 32, seed=0, method=method).std() / fringes.std()

    plain = contrast(grey_histogram=0)
    assert plain < 0.92
    assert contrast() > plain + 0.04


def test_more_candidates_use_more_of_the_exemplar(workers, fringes, rng):
    picture, window = fringes[None, :48, :48] / np.float32(2), Window(7, 0, False)
    views = window.views(
        Problem((Picture.of(picture),), {"xz": 0, "yz": 0}, Geometry.FROM_SECTIONS, (24, 24, 24), "layered"), False
    )
    used = []
    for candidates in (1, 5, 15):
        source = _kernels.Source(workers, *window.table(Picture.of(picture), None), "tsvq", candidates)
        field = rng.choice(picture.ravel(), (1, 24, 24, 24))
        rule = PLAIN | {"exponent": 0.8, "index_strength": 1, "position_strength": 1, "discrete": True}
        engine = _kernels.Engine(np.zeros(field.shape, "u1"), [source], views, rule, False)
        for key in range(5):
            engine.sweep(workers, field, "random", key)
        assert sum(engine.positions()) == field.size
        used.append(np.count_nonzero(engine.positions()))
    assert used[0] < used[1] < used[2]


def test_grey_levels_are_reduced(fringes):
    assert len(np.unique(vs.synthesize(fringes, 20, seed=0, method=vs.Kopf(grey_levels=6)))) <= 6


def test_bad_settings(fringes):
    for make, message in [
        (lambda: vs.Kopf(window=8), "odd"),
        (lambda: vs.Kopf(causal=True), "scan=raster"),
        (lambda: vs.WeiLevoy(scan="hilbret"), "did you mean 'hilbert'"),
        (
            lambda: vs.synthesize(fringes, 32, method=vs.Kopf(window=15, levels=4)),
            "window=15 does not fit the 12 x 12 exemplar at level 4; use levels=3",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            make()


def test_a_long_job_says_so_before_it_starts(fringes):
    with pytest.warns(UserWarning, match="hours; to shorten it, use search=tsvq"):
        vs.Synthesizer(fringes, 256, method=vs.Kopf(search="exhaustive", iterations=100), threads=1)
