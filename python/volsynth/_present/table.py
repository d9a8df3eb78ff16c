"""A table of text that is shown in the terminal or in a report."""

from dataclasses import dataclass
from itertools import zip_longest


class Off(str):
    """A cell whose figure is out of bounds."""


def marked(cell: str, is_off: object) -> str:
    return Off(f"{cell} !") if is_off else cell


@dataclass(frozen=True)
class Table:
    heading: list[str]
    """The columns' titles, or an empty list if there are none."""
    rows: list[list[str]]
    numeric: bool = True
    """Whether the columns after the first are aligned to the right."""

    def __str__(self) -> str:
        rows = filter(None, (self.heading, *self.rows))
        lines = [[cell if isinstance(cell, Off) else cell + "  " for cell in row] for row in rows]
        first, *widths = (max(map(len, column)) for column in zip_longest(*lines, fillvalue=""))
        align = str.rjust if self.numeric else str.ljust
        return "\n".join((row[0].ljust(first) + " ".join(map(align, row[1:], widths))).rstrip() for row in lines)
