"""The default method on real micrographs, judged by the independent referee."""

import pytest

import volsynth as vs

LAYERED = ["carbon.png", "soot.png", "pearlite.png", "pearlite_wavy.png", "seismic.tif"]


@pytest.mark.parametrize("name", [*LAYERED, "cement.png", "gravel.png"])
def test_the_referee_passes_the_default(data, referee, name):
    image, layered = vs.read(data / "exemplars" / name), name in LAYERED
    synthesizer = vs.Synthesizer(image, 128)
    assert synthesizer.symmetry == ("layered" if layered else "isotropic")
    exemplar, volume = image.data.astype(float), synthesizer.sample(0).astype(float)
    floor = referee.floor(exemplar, layered)
    for view in ["xz", "yz", "diag"] if layered else ["xy", "xz", "yz", "diag"]:
        assert referee.misses(referee.score(exemplar, referee.sections(volume, view), layered, True), floor) == []
