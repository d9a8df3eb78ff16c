"""The methods, by name. Adding one is a module and an entry here."""

from collections.abc import Mapping
from typing import Any

from .._checks import choice
from .._settings import Method
from .likelihood import Likelihood
from .neighbourhood import ChenWang, Kopf, WeiLevoy
from .optimize import Optimize
from .parametric import Parametric
from .structure import Structure

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Optimize, WeiLevoy, Kopf, ChenWang, Likelihood, Parametric, Structure)
}


def make_method(name: str, settings: Mapping[str, Any]) -> Method:
    method = METHODS[choice("method", name, METHODS)]
    return method(**settings)


def as_method(method: str | Method) -> Method:
    return method if isinstance(method, Method) else make_method(method, {})
