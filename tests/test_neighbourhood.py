"""The neighbourhood-search engine against the thesis's equations, and the thesis's findings."""

import numpy as np
import pytest

import volsynth as vs
from volsynth import _kernels
from volsynth._exemplar.checked import Geometry
from volsynth._exemplar.picture import Picture
from volsynth._fields.problem import Problem
from volsynth._fields.windows import Window

PLAIN = {
    "exponent": 2.0,
    "grey_strength": 0,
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


def slow_sweep(field, table, values, views, sets, rule):
    """Eqs. 3.3 to 3.12 in raster order, with histograms in fair shares."""
    wanted = np.bincount(values.astype(int) // 8, minlength=16) / len(values)
    indices, positions = np.zeros((2, len(table)))
    for site in np.ndindex(field.shape):
        earlier = None
        for _ in range(rule["repeats"] + 1):
            found = []
            for _, taps in views:
                window = np.rint([field[tuple(np.add(site, step) % field.shape)] for _, step in taps])
                distances = ((table - window) ** 2).sum(1)
                choices = np.array(sets[distances.argmin()] if sets else [distances.argmin()])
                crowding = 1 + rule["index_strength"] * np.maximum(
                    indices[choices] / max(2 * field.size / len(table), 1) - 1, 0
                )
                place = choices[((distances[choices] + 1) * crowding).argmin()]
                found.append((place, distances[place]))
            places, distances = np.transpose(found).astype(int)
            if np.array_equal(places, earlier):
                break
            earlier, bins = places, values[places].astype(int) // 8
            excess = (
                np.bincount(np.rint(field).astype(int).ravel() // 8, minlength=16)[bins] / field.size - wanted[bins]
            )
            weights = np.sqrt(distances + 1) ** (rule["exponent"] - 2) / (
                1 + 16 * rule["grey_strength"] * np.maximum(excess, 0)
            )
            weights /= 1 + rule["position_strength"] * np.maximum(
                positions[places] / max(field.size / len(table), 1) - 1, 0
            )
            mean = np.average(values[places], weights=weights)
            chosen = places[np.abs(values[places] - mean).argmin()]
            field[site] = values[chosen] if rule["discrete"] else mean
        np.add.at(indices, places, 1)
        positions[chosen] += 1


@pytest.mark.parametrize(
    "parts",
    [
        {"repeats": 3},
        {"exponent": 0.8, "grey_strength": 5},
        {"exponent": 0.8, "index_strength": 1, "position_strength": 1, "discrete": True},
    ],
)
@pytest.mark.parametrize("causal", [False, True])
def test_a_sweep_follows_the_equations(workers, rng, parts, causal):
    picture, field = rng.integers(128, size=(1, 12, 13)).astype("f4"), rng.integers(128, size=(1, 4, 5, 6)).astype("f4")
    window, rule = Window(5, 0, causal), PLAIN | parts
    table, values = window.table(Picture.of(picture), None)
    source = _kernels.Source(workers, table, values, "exhaustive", 5 if rule["discrete"] else 1)
    views = window.views(
        Problem((Picture.of(picture),), {"xz": 0, "yz": 0}, Geometry.FROM_SECTIONS, field.shape[1:], "layered"), False
    )
    expected = field[0].astype(float)
    slow_sweep(expected, table.astype(float), values[:, 0], views, source.similar(), rule)
    _kernels.Engine(np.zeros(field.shape, "u1"), [source], views, rule, True).sweep(workers, field, "raster", 0)
    np.testing.assert_allclose(field[0], expected, atol=1e-3)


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
