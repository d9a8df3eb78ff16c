"""The one table, for the terminal and the page."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    heading: list[str]
    rows: list[list[str]]
    """A cell that is out of bounds ends with " !"."""

    def __str__(self) -> str:
        lines = [[cell if cell.endswith("!") else cell + "  " for cell in row] for row in (self.heading, *self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join((row[0].ljust(first) + " ".join(map(str.rjust, row[1:], widths))).rstrip() for row in lines)
