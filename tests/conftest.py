import importlib.util
import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from drawing import grey_blobs
from hypothesis import settings

import volsynth as vs
from volsynth._apps.cli import main
from volsynth._core.machine import start_workers
from volsynth._io.samples import draw_fringes
from volsynth._synthesis.blocks.plan import FIXED_BYTES

SHARED = Path(__file__).resolve().parents[2] / "shared"
COMMAND = [sys.executable, "-m", "volsynth"]
# Room for grey windows of about 75^3.
LITTLE_MEMORY = FIXED_BYTES + 10_000_000

# The same examples on every run. `--hypothesis-profile thorough` draws many new ones.
settings.register_profile("thorough", deadline=None, database=None, max_examples=500, derandomize=False)
settings.register_profile("quick", deadline=None, database=None, max_examples=60, derandomize=True)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="give every test other random numbers")


def pytest_configure(config):
    if shift := config.getoption("--seed-shift"):
        # Through the environment the shift reaches the commands and workers that tests start, too.
        folder = Path(__file__).parent / "seed_shift"
        os.environ["SEED_SHIFT"] = str(shift)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
        runpy.run_path(str(folder / "sitecustomize.py"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on the reference data work at full size."""
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    if not SHARED.is_dir():
        pytest.skip("the reference data are not beside the project")
    return SHARED / "data"


def load_judge(name):
    spec = importlib.util.spec_from_file_location(name, SHARED / "tools" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    sys.dont_write_bytecode = True
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def referee(data):
    return load_judge("referee")


@pytest.fixture(scope="session")
def truth(data):
    return load_judge("truth")


def frozen(array):
    array.flags.writeable = False
    return array


@pytest.fixture(scope="session")
def fringes():
    return frozen(draw_fringes(96).data)


@pytest.fixture(scope="session")
def blobs():
    return frozen(grey_blobs(1))


@pytest.fixture(scope="session")
def colours(fringes, blobs):
    return frozen(np.dstack([fringes, fringes // 2 + blobs // 4, 255 - fringes]))


@pytest.fixture
def small_job(tmp_path, monkeypatch, fringes):
    """The arguments of a quick job of several blocks, whose exemplar is in.png in an empty folder."""
    monkeypatch.chdir(tmp_path)
    vs.write("in.png", fringes, pixel_size="0.5 nm")
    return ["synthesize", "in.png", "--size", "40,130,140", "--memory", str(LITTLE_MEMORY), "--set", "iterations=2"]


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.fixture
def workers():
    return start_workers()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        returned = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed

    return run
