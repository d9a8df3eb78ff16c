"""Optional dependencies."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def extra(name: str, purpose: str) -> Iterator[None]:
    """Wrap the imports of the extra `name`, so that a missing package becomes an error that says how to install it."""
    try:
        yield
    except ImportError as error:
        raise ValueError(f'{purpose} needs an extra ({error}): pip install "volsynth[{name}]"') from None
