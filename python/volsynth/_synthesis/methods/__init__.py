"""The methods, by name. A new method needs its own module and an entry here."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from volsynth._core.checks import choice
from .likelihood import Likelihood
from .neighbourhood import ChenWang, Kopf, WeiLevoy
from .optimize.method import Optimize
from .parametric.method import Parametric
from .presets import PRESETS
from .settings import Method
from .structure.method import Structure

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Optimize, WeiLevoy, Kopf, ChenWang, Likelihood, Parametric, Structure)
}


def make_method(name: str, settings: Mapping[str, Any]) -> Method:
    """A method or a preset by its name, with any `settings` in place of its own."""
    if choice("method", name, [*METHODS, *PRESETS]) in PRESETS:
        return dataclasses.replace(PRESETS[name], **settings)
    return METHODS[name](**settings)


def as_method(method: str | Method) -> Method:
    return method if isinstance(method, Method) else make_method(method, {})
