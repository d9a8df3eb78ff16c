"""Record a release's public surface and some files that it writes, for `test_promises.py`.

Run it once for each release, with that release and its extras installed:
`python tests/released/record.py tests/released/NAME`. Never change what it wrote for an earlier one.
"""

import contextlib
import hashlib
import inspect
import io
import json
import sys
from pathlib import Path

import numpy as np

import volsynth as vs
from volsynth._apps.cli import main
from volsynth._apps.parser import make_parser
from volsynth._io.samples import draw_fringes

SETTINGS = """format = 1
exemplar = "sample.tif"
size = [16, 18, 20]
seed = 4
threshold = 2
fractions = [0.4, 0.6]
method = "optimize"

[settings]
iterations = 2
"""
REQUIRED = {
    "synthesize": ["in.tif", "-o", "out.tif"],
    "evaluate": ["in.tif", "out.tif"],
    "compare": ["in.tif"],
    "analyse": ["in.tif", "-o", "out.npz"],
    "convert": ["in.tif", "-o", "out.mrc"],
    "info": ["in.tif"],
    "demo": ["folder"],
    "properties": ["in.tif"],
    "predict": ["in.tif"],
    "atoms": ["in.tif", "-o", "out.xyz"],
    "view": [],
    "segment": ["in.tif", "-o", "out.tif"],
}
# Commands whose output is a format of ours, by the file that keeps it.
PRINTED = {
    "properties.json": "properties phases.tif --conductivities 1,2,3 --json",
    "prediction.json": "predict rock.tif --threshold 2 --size 20 --members 2 --conductivities 0,1 --seed 0 --json",
}
GRAINS = "synthesize map.ang --size 20 --seed 0 -o grains.vti"
ATOMS = "atoms layers.tif --anneal 0.001 --seed 0 -o"


def public_names():
    """Each public function, class and member of a class, by its dotted name under `volsynth`."""
    modules = {"": vs} | {f"{name}.": one for name in vs.__all__ if inspect.ismodule(one := getattr(vs, name))}
    for prefix, module in modules.items():
        for name in module.__all__:
            yield prefix + name, (thing := getattr(module, name))
            for owner in thing.__mro__ if inspect.isclass(thing) else ():
                if owner.__module__.startswith("volsynth"):
                    members = (member for member in vars(owner) if not member.startswith("_"))
                    yield from ((f"{prefix}{name}.{member}", getattr(thing, member)) for member in members)


def signature_of(thing):
    """The signature of a function or class. A method's settings are in its `__init__`, and not in its `__new__`."""
    if not inspect.isclass(thing):
        return inspect.signature(thing)
    whole = inspect.signature(thing.__init__)
    return whole.replace(parameters=list(whole.parameters.values())[1:])


def parameters(thing):
    """In order, with "*" before those that take only a keyword, and "=" after those that may be left out."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    listed = signature_of(thing).parameters.values()
    return " ".join(marks.get(one.kind, "") + one.name + "=" * (one.default is not one.empty) for one in listed)


def flags(command):
    """Every flag of a command, with a value if it takes one."""
    actions = [action for action in command._actions if "--help" not in action.option_strings]
    return [flag + " 2" * (action.nargs != 0) for action in actions for flag in action.option_strings]


def digest(array):
    array = np.asarray(array)
    return f"{array.shape} {array.dtype} {hashlib.sha256(array.tobytes()).hexdigest()}"


def write_inputs():
    vs.write("rock.tif", vs.draw_sample("rock", 64))
    layers = np.cos(np.arange(24) * np.pi / 3)[:, None, None] * np.ones((24, 24, 24))
    vs.write("layers.tif", (128 + 100 * layers).astype(np.uint8), pixel_size="0.57 A")
    rng = np.random.default_rng(0)
    points = np.indices((32, 32)).reshape(2, -1).T
    grains = np.linalg.norm(points[:, None] - rng.uniform(0, 32, (16, 2)), axis=2).argmin(1)
    header = "# Phase 1\n# MaterialName Nickel\n# Formula Ni\n# Symmetry 43\n# LatticeConstants 3.5 3.5 3.5 90 90 90\n#"
    columns = [rng.uniform(0, 3, (16, 3))[grains], points[:, ::-1], np.ones((len(points), 5))]
    np.savetxt("map.ang", np.hstack(columns), "%.3g", header=header, comments="")


def write_results():
    """Phases with their properties, a prediction, grains with their tables, and atoms."""
    vs.write("electrode.tif", vs.draw_sample("electrode", 64))
    phases = "synthesize electrode.tif --crop 4:60,: --fractions 0.3,0.2,0.5 --no-periodic --size 18 --seed 1 -o"
    for command in (f"{phases} phases.tif", GRAINS, f"{ATOMS} model.xyz", f"{ATOMS} model.data"):
        assert main(command.split()) == 0
    for name, command in PRINTED.items():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(command.split()) == 0
        Path(name).write_text(printed.getvalue())


def write_files():
    """Returns what each file holds."""
    write_inputs()
    write_results()
    vs.write("sample.tif", draw_fringes(48))
    Path("settings.toml").write_text(SETTINGS)
    job = ["synthesize", "sample.tif", "--size", "16,18,20", "--seed", "3", "--set", "iterations=2", "-o"]
    analyse = ["analyse", "sample.tif", "--set", "levels=2", "-o", "statistics.npz"]
    for command in ([*job, "volume.tif"], [*job, "volume.zarr"], analyse):
        assert main(command) == 0
    evaluation = vs.evaluate(vs.read("sample.tif"), vs.read("volume.tif"))
    Path("evaluation.json").write_text(json.dumps(evaluation.to_dict()) + "\n")
    images = {name: vs.read(name) for name in ("volume.tif", "volume.zarr", "phases.tif", "grains.vti")}
    return {name: [digest(image), image.pixel_size] for name, image in images.items()} | {
        "statistics.npz": {name: digest(values) for name, values in vs.Statistics.load("statistics.npz").items()}
    }


if __name__ == "__main__":
    commands = make_parser()._subparsers._group_actions[0].choices
    with contextlib.chdir(sys.argv[1]):
        surface = {
            "version": vs.__version__,
            "names": {name: parameters(thing) if callable(thing) else None for name, thing in public_names()},
            "commands": {name: [" ".join(REQUIRED[name]), *flags(command)] for name, command in commands.items()},
            "files": write_files(),
        }
        Path("surface.json").write_text(json.dumps(surface, indent=1) + "\n")
