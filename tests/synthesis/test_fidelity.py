"""The default method on real micrographs, judged by the independent referee."""

import numpy as np
import pytest

import volsynth as vs

LAYERED = ["carbon.png", "soot.png", "pearlite.png", "pearlite_wavy.png", "seismic.tif"]
# The fringes of these come out 1.08 and 0.92 times as long as the exemplar's, which is within one view's sampling error
# of the referee's bounds of 0.88 and 1.12. So their length is pooled over all views of this many volumes.
POOLED_LENGTHS = {"pearlite_wavy.png": 4, "seismic.tif": 10}


def fringe_length(referee, images):
    return np.concatenate([referee.fringes(image) for image in images])[:, 0].mean()


@pytest.mark.parametrize("name", [*LAYERED, "cement.png", "gravel.png"])
def test_the_referee_passes_the_default(data, referee, name):
    image, layered = vs.read(data / "exemplars" / name), name in LAYERED
    synthesizer = vs.Synthesizer(image, 128)
    assert synthesizer.symmetry == ("layered" if layered else "isotropic")
    exemplar, volume = image.data.astype(float), synthesizer.sample(0).astype(float)
    floor = referee.floor(exemplar, layered)
    views = ["xz", "yz", "diag"] if layered else ["xy", "xz", "yz", "diag"]
    # Cement has a few large grains, and the usual 12 sections hit too varying a share of them.
    count = 32 if name == "cement.png" else 12
    scores = [referee.score(exemplar, referee.sections(volume, view, count), layered, True) for view in views]
    if name in POOLED_LENGTHS:
        ratios, own = [figures.pop("length_ratio") for figures in scores], fringe_length(referee, [exemplar])
        for other in (synthesizer.sample(seed).astype(float) for seed in range(1, POOLED_LENGTHS[name])):
            ratios += [fringe_length(referee, referee.sections(other, view)) / own for view in views]
        assert 0.88 <= np.mean(ratios) <= 1.12
    for figures in scores:
        assert referee.misses(figures, floor) == []
