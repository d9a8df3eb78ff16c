"""The table of grains that is written beside a result, from which its phases and twins are read back."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from volsynth._core.image import Image
from volsynth._core.messages import note
from volsynth._grains.crystals import Crystals
from volsynth._grains.inventory import GrainIds, Inventory

# A spreadsheet takes a cell that starts with one of these for a formula, unless an apostrophe comes first.
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def table_path(result: Path) -> Path:
    return result.with_name(f"{result.name}.csv")


def table_text(columns: Mapping[str, Iterable[Any]]) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" * value.startswith(_FORMULA) + value
        return f"{value:.10g}" if isinstance(value, float) else value

    text = io.StringIO()
    rows = zip(*(map(cell, column) for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return text.getvalue()


def with_table(image: Image, path: str | os.PathLike[str]) -> Image:
    """A result of volsynth with the inventory that the table beside it gives, if it has phases or twins."""
    table, ids = table_path(Path(path)), image.data
    if not table.is_file() or not isinstance(ids, np.ndarray) or ids.dtype.kind not in "iuf":
        return image
    try:
        inventory = _inventory(list(csv.DictReader(io.StringIO(table.read_text("utf-8-sig")))))
        if inventory and (ids.max() != len(inventory.sizes) or ids.dtype.kind == "f"):
            raise ValueError("it lists other grains")
    except (ValueError, KeyError, TypeError, OSError, csv.Error):
        note(f"{table} is not the table of these grains as volsynth wrote it, so their phases and twins are not known")
        return image
    return replace(image, data=GrainIds.of(ids, inventory))


def _inventory(rows: list[dict[str, str]]) -> Inventory | None:
    if not rows or "phase" not in rows[0]:
        return None

    def column(name: str, kind: type) -> Any:
        return np.array([kind(row[name]) for row in rows])

    names, phase = np.unique([one.removeprefix("'") for one in column("phase", str).tolist()], return_inverse=True)
    crystals = Crystals.unmeasured(names.tolist(), phase)
    if "parent" not in rows[0]:
        return Inventory(column("voxels", int), crystals) if len(names) > 1 else None
    orientations = np.column_stack([column(f"q{part}", float) for part in "wxyz"])
    crystals = Crystals(crystals.phases, phase, orientations)
    return Inventory(column("voxels", int), crystals, column("parent", int), column("family", int))
