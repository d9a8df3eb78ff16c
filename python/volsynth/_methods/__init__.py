"""The methods, by name. Adding one is a module and an entry here."""

from collections.abc import Mapping
from typing import Any

from .._base.checks import choice
from .likelihood import Likelihood
from .neighbourhood import ChenWang, Kopf, WeiLevoy
from .optimize.method import Optimize
from .parametric.method import Parametric
from .settings import Method
from .structure.method import Structure

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Optimize, WeiLevoy, Kopf, ChenWang, Likelihood, Parametric, Structure)
}


def make_method(name: str, settings: Mapping[str, Any]) -> Method:
    method = METHODS[choice("method", name, METHODS)]
    return method(**settings)


def as_method(method: str | Method) -> Method:
    return method if isinstance(method, Method) else make_method(method, {})
