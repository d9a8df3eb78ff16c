"""Record a release's public surface and some files that it writes, for `test_promises.py`.

Run it once for each release, with that release installed: `python tests/released/record.py tests/released/NAME`.
Never change what it wrote for an earlier one.
"""

import contextlib
import hashlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np

import volsynth as vs
from volsynth._cli import main
from volsynth._cli.parser import make_parser
from volsynth._samples import draw_fringes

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
}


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


def write_files():
    """Returns what each file holds."""
    vs.write("sample.tif", draw_fringes(48))
    Path("settings.toml").write_text(SETTINGS)
    job = ["synthesize", "sample.tif", "--size", "16,18,20", "--seed", "3", "--set", "iterations=2", "-o"]
    analyse = ["analyse", "sample.tif", "--set", "levels=2", "-o", "statistics.npz"]
    for command in ([*job, "volume.tif"], [*job, "volume.zarr"], analyse):
        assert main(command) == 0
    evaluation = vs.evaluate(vs.read("sample.tif"), vs.read("volume.tif"))
    Path("evaluation.json").write_text(json.dumps(evaluation.to_dict()) + "\n")
    images = {name: vs.read(name) for name in ("volume.tif", "volume.zarr")}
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
