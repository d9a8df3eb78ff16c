"""The field as `progress` sees it, the plot of its statistics, and the thesis's comparison."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import stats

import volsynth as vs
from volsynth._synthesis.methods import METHODS

QUICK = {"likelihood": {"samples": 64, "window": 5}}


@pytest.mark.parametrize("name", METHODS)
def test_looking_at_the_field_changes_nothing_and_ends_at_the_result(fringes, name):
    method, states = METHODS[name](**{"levels": 2, "iterations": 2} | QUICK.get(name, {})), []
    synthesizer = vs.Synthesizer(fringes[:64, :64], (12, 14, 16), method=method)
    result = synthesizer.sample(0, progress=lambda step: states.append(step.current()))
    np.testing.assert_array_equal(result, synthesizer.sample(0))
    np.testing.assert_array_equal(states[-1], result)
    shown = [state for state in states if state is not None]
    assert {(state.shape, state.dtype) for state in shown} == {(result.shape, result.dtype)}
    assert not np.array_equal(shown[0], result)


def test_the_field_of_phases_with_known_voxels_and_open_faces(blobs):
    known, states = np.ma.masked_all((48, 48), bool), []
    known[5] = blobs[0, :48] > 128
    options = {"known": known, "periodic": False, "progress": lambda step: states.append(step.current())}
    result = vs.synthesize(blobs > 128, (48, 48), seed=0, method=vs.Optimize(iterations=1), **options)
    shown = [state for state in states if state is not None]
    assert all((state[5] == known[5]).all() for state in shown)
    np.testing.assert_array_equal(shown[-1], result)


def test_a_kept_report_holds_no_field(fringes):
    history = []
    vs.synthesize(fringes, (16, 16), seed=0, method="kopf", progress=history.append)
    assert len(pickle.dumps(history[-1])) < 400
    with pytest.raises(ValueError, match="inside the progress callback"):
        history[-1].current()


def test_the_plot_shows_each_states_statistics(fringes):
    volume = np.repeat(fringes[:48, None, :48], 48, 1)
    states = [volume // 4, None, volume.transpose(2, 1, 0), volume]
    panels = {axes.get_ylabel(): axes.lines for axes in vs.plots.evolution(fringes[:48, :48], states).axes}
    shown = [state.ravel() for state in states if state is not None]
    np.testing.assert_allclose(panels["standard deviation"][0].get_ydata(), np.std(shown, 1), rtol=1e-6)
    np.testing.assert_allclose(panels["kurtosis"][0].get_ydata(), stats.kurtosis(shown, 1, fisher=False), rtol=1e-5)
    greys, tilts = (panels[f"divergence of {kind}"][0].get_ydata() for kind in ("grey levels", "orientations"))
    assert list(np.greater(greys, 1e-9)) == [True, False, False]
    assert tilts[1] > 3 * tilts[2]
    with pytest.raises(ValueError, match="no states"):
        vs.plots.evolution(fringes, [None])


def test_the_thesis_script_writes_one_page(tmp_path, monkeypatch, fringes, capsys):
    benches = Path(__file__).resolve().parents[2] / "benches"
    monkeypatch.syspath_prepend(benches)
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", fringes[:48, :48])
    # The scripts silence the package's notes, which other tests read.
    monkeypatch.setattr("volsynth._core.messages.logger.setLevel", lambda level: None)
    runpy.run_path(str(benches / "thesis.py"))["main"](["in.tif", "--size", "24", "--methods", "kopf-thesis"])
    assert "kopf-thesis ran with levels=3, because 5 do not fit" in capsys.readouterr().out
    assert Path("thesis.html").read_text("utf-8").count("<img") == 2
