"""What `pytest --seed-shift N` does in each process: every seed gives other random numbers than it usually does.

Another processor rounds differently, and so makes another realisation from the same seed. A test that passes under
several shifts does not depend on one realisation.
"""

import importlib.machinery
import os
import sys
import traceback
from pathlib import Path

SHIFT = int(os.environ.get("SEED_SHIFT", 0))
TESTS = str(Path(__file__).parents[1])


def shift_jobs(module):
    """All the random streams of a job are named by `Job.key`."""
    key = module.Job.key
    module.Job.key = lambda job, *path: key(job, "shift", SHIFT, *path)


def shift_drawings(module):
    """The pictures that the tests and `draw_sample` draw. The fixed streams of the product stay as they are."""
    make = module.default_rng

    def default_rng(seed=None):
        caller = sys._getframe(1).f_code.co_filename
        is_drawing = caller.startswith(TESTS) or Path(caller).name == "samples.py"
        # A docstring's example states facts about the very picture that it draws.
        if is_drawing and any(
            frame.f_code.co_filename.startswith("<doctest") for frame, _ in traceback.walk_stack(None)
        ):
            is_drawing = False
        return make([SHIFT, seed] if is_drawing and isinstance(seed, int) else seed)

    module.default_rng = default_rng


CHANGES = {"volsynth._core.job": shift_jobs, "numpy.random": shift_drawings}


class OnImport:
    """Changes a module as it is imported, since a test checks that the command starts without numpy."""

    def find_spec(self, name, path, target=None):
        if name not in CHANGES:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        run = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (run(module), CHANGES.pop(name)(module))
        return spec


# A worker of pytest-xdist runs this file twice: as it starts, and from conftest.py.
if SHIFT and not hasattr(sys, "seed_shift"):
    sys.seed_shift = SHIFT
    sys.meta_path.insert(0, OnImport())
    for name in [name for name in CHANGES if name in sys.modules]:
        CHANGES.pop(name)(sys.modules[name])
