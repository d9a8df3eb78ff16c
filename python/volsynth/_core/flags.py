"""How an option appears in the command and in the napari window."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Flag:
    help: str
    value: str | None = None
    """What the help calls the flag's value. A flag without one is a switch, which also has a --no- form."""
    commands: str = "synthesize"
    """The commands that take the flag, with spaces between them."""
    type: type = str
    """The type of the value. With `list` the flag may be repeated."""
    label: str = ""
    """The title of its field in the window. Without one, it can only be typed among the other flags."""
    example: str = ""
    """What that field shows while it is empty."""
