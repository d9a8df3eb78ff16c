"""Optional dependencies."""

from importlib.util import find_spec


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise ValueError(f"{purpose} needs {' and '.join(missing)}; install with: pip install 'volsynth[{extra}]'")
