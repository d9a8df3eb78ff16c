import numpy as np
import pytest
from scipy import special, stats

import volsynth as vs
from volsynth import _kernels
from volsynth._io.samples import draw_fringes
from volsynth.analysis import conditional_density


def slow_density(exemplar, window, levels, bandwidth, trust):
    """Eqs. 4.8 and 4.10."""
    patches = np.lib.stride_tricks.sliding_window_view(exemplar.astype(float), window.shape)
    window, trust, centre = window.astype(float), trust.copy(), len(window) // 2
    trust[centre, centre], logs = 1, []
    for level in range(levels):
        window[centre, centre] = level
        logs.append(special.logsumexp(-(((window - patches) * trust) ** 2).sum((2, 3)) / (2 * bandwidth**2)))
    return special.softmax(logs)


@pytest.mark.parametrize("path", _kernels.vector_paths())
@pytest.mark.parametrize(("levels", "side"), [(32, 9), (256, 5), (256, 17), (2, 3)])
def test_the_density_is_the_equations(fringes, rng, levels, side, path, monkeypatch):
    monkeypatch.setenv("VOLSYNTH_SIMD", path)
    grey = fringes.astype(int) * levels // 256
    exemplar, window = grey[:37, :41], grey[60 : 60 + side, 50 : 50 + side]
    silverman = exemplar.std() * (4 / ((38 - side) * (42 - side) * (2 * side**2 + 1))) ** (1 / (side**2 + 4))
    expected = slow_density(exemplar, window, levels, silverman, np.ones(window.shape))
    np.testing.assert_allclose(conditional_density(exemplar, window, grey_levels=levels), expected, atol=1e-5)
    trust = np.sqrt(rng.integers(128, size=window.shape) / 127)
    found = conditional_density(exemplar, window, grey_levels=levels, bandwidth=levels / 40, temperatures=1 - trust)
    np.testing.assert_allclose(found, slow_density(exemplar, window, levels, levels / 40, trust), atol=1e-5)


def test_an_order_n_neighbourhood_is_a_disc(fringes):
    disc = np.hypot(*np.mgrid[-2:3, -2:3]) <= 2
    expected = slow_density(fringes[:30, :30], fringes[50:55, 50:55], 256, 20, disc * 1.0)
    np.testing.assert_allclose(
        conditional_density(fringes[:30, :30], fringes[50:55, 50:55], order=4, bandwidth=20), expected, atol=1e-5
    )


def relax(workers, rule, power, sweeps=1):
    """Warm sites far apart among cold ones at level 2, so that all see the same neighbours."""
    exemplars = np.random.default_rng(5).choice(6, (2, 1, 14, 14), p=[0.4, 0.05, 0.1, 0.1, 0.1, 0.25]).astype("u1")
    exemplars[1] = 5 - exemplars[1] // 2
    offsets = [(-1, 0), (0, -1), (0, 1), (1, 0)]
    views = [(_kernels.Parzen(one, 6, offsets, 0.9, 999), [(a, 0, b) for a, b in offsets]) for one in exemplars]
    densities = np.array(
        [
            slow_density(one[0], np.full((3, 3), 2), 6, 0.9, np.array([[0.0, 1, 0], [1, 1, 1], [0, 1, 0]]))
            for one in exemplars
        ]
    )
    grey, relaxation = np.full((120, 1, 120), 2, "u1"), _kernels.Relaxation(views, rule, -3, False, "random")
    for key in range(sweeps):
        temperatures = np.zeros(grey.shape, "f4")
        temperatures[::2, :, ::2] = 1
        relaxation.sweep(workers, grey, temperatures, power, key)
    return np.bincount(grey[::2, :, ::2].ravel(), minlength=6), densities


@pytest.mark.parametrize(("power", "sweeps"), [(1, 1), (2, 1), (None, 60)], ids=["gibbs", "annealing", "metropolis"])
def test_draws_follow_the_density(workers, power, sweeps):
    counts, densities = relax(workers, "product", power, sweeps)
    expected = densities.prod(0) ** (power or 1)
    assert stats.kstwo.sf(np.abs(np.cumsum(counts / 3600 - expected / expected.sum())).max(), 3600) > 0.01


RULES = {
    "product": lambda d: d.prod(0).argmax(),
    "min": lambda d: d.min(0).argmax(),
    "max": lambda d: d.max(0).argmax(),
    "least-likely": lambda d: d[d.max(1).argmin()].argmax(),
    "most-likely": lambda d: d[d.max(1).argmax()].argmax(),
    "mean": lambda d: round(d.argmax(1).mean()),
    "weighted-mean": lambda d: round(np.average(d.argmax(1), weights=d.max(1))),
}


@pytest.mark.parametrize("rule", RULES)
def test_rules(workers, rule):
    counts, densities = relax(workers, rule, np.inf)
    assert counts[RULES[rule](densities)] == 3600


def test_cooling_follows_eq_4_9(workers, rng):
    offsets = [(-1, 0), (0, -1), (0, 1), (1, 0)]
    views = [(_kernels.Parzen(np.eye(9, dtype="u1")[None], 2, offsets, 1, 99), [(a, 0, b) for a, b in offsets])]
    temperatures = rng.random((7, 1, 9), np.float32)
    expected = temperatures[:, 0].copy()
    for y, x in np.ndindex(7, 9):
        expected[y, x] = max(0, (-0.4 + sum(expected[(y + a) % 7, (x + b) % 9] for a, b in offsets)) / 4)
    _kernels.Relaxation(views, "product", -0.4, False, "raster").sweep(
        workers, np.zeros((7, 1, 9), "u1"), temperatures, np.inf, 0
    )
    np.testing.assert_allclose(temperatures[:, 0], expected, atol=1e-6)


def gap(seed, **settings):
    exemplar = draw_fringes(96, seed).data[:48, :48]
    method = vs.Likelihood(window=7, levels=2, start="noise", samples=512, bandwidth=0.5, **settings)
    volume = vs.synthesize(exemplar, 24, seed=seed, method=method)
    return vs.analysis.patch_likeness(exemplar, np.concatenate([volume.transpose(1, 0, 2), volume.transpose(2, 0, 1)]))


@pytest.mark.slow
def test_the_product_rule_beats_the_max_rule_and_revisiting_does_no_harm():
    product, by_max, unrevisited = (
        np.array([gap(seed, **settings) for seed in range(12)])
        for settings in ({}, {"rule": "max"}, {"revisit": False})
    )
    # The product rule gains 0.03, with a standard error of 0.008.
    assert product.mean() < by_max.mean()
    # Revisiting changes each volume, but the mean gap by no more than its standard error of 0.004.
    assert (product != unrevisited).all()
    assert product.mean() < unrevisited.mean() + 0.016


def test_without_the_histogram_step_icm_collapses_the_grey_range(blobs):
    method = vs.Likelihood(start="noise", histogram=False, levels=1, samples=256, window=5)
    assert vs.synthesize(blobs, 16, seed=0, method=method).std() < 0.5 * blobs.std()
