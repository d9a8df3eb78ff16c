"""EDAX's .ang, and Oxford's .ctf and .cpr with its .crc, in any code page and with either decimal mark."""

import contextlib
import io
import re
from pathlib import Path

import numpy as np

from volsynth._core.machine import require_memory
from volsynth._core.types import Array
from volsynth._grains.crystals import Phase
from ..text import any_text
from .scan import Scan, edax_numbers, edax_phase, oxford_phase, raster

# The fields of a .crc record that follow its phase, by their numbers in the .cpr. Those from 7 to 11 are one byte.
_CRC_FIELDS = {1: "x", 2: "y", 3: "phi1", 4: "Phi", 5: "phi2"}
_NO_CELL = [1.0, 1.0, 1.0, 90.0, 90.0, 90.0]


def _lines(path: Path) -> list[str]:
    require_memory(12 * path.stat().st_size, "reading it", "export a part of the map")
    return [line for line in map(str.strip, re.split(r"[\r\n]+", any_text(path.read_bytes()))) if line.strip("\x1a")]


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", text.replace(",", "."))]


def _number(text: str | None) -> float:
    return next(iter(_numbers(text or "")), 0.0)


def _table(rows: list[str], least: int) -> Array:
    count = len(rows[0].split()) if rows else 0
    if count < least:
        raise ValueError(f"it is truncated, or is no EBSD map: its rows need {least} columns, and have {count}")
    try:
        return np.loadtxt(io.StringIO("\n".join(rows).replace(",", ".")), usecols=range(count), ndmin=2)
    except ValueError as error:
        raise ValueError(
            f"it is truncated or damaged: {str(error).rstrip('.')}, counted from the header's end"
        ) from None


def read_ang(path: Path) -> Scan:
    lines = _lines(path)
    header = [line.lstrip("# \t") for line in lines if line.startswith("#")]
    table = _table([line for line in lines if not line.startswith("#")], 5)
    blocks: dict[int, dict[str, str]] = {}
    facts: dict[str, str] = {}
    entries: dict[str, str] = {}
    for line in header:
        key, value = [*line.split(None, 1), "", ""][:2]
        key = key.rstrip(":").lower()
        if key == "phase" and value.isdecimal():
            entries = blocks.setdefault(int(value), {})
        elif key in ("materialname", "formula", "symmetry", "latticeconstants"):
            # Old files do not number their phases.
            if not blocks or key in entries:
                entries = blocks.setdefault(max(blocks, default=0) + 1, {})
            entries[key] = value
        facts[key] = value
    phases = {number: _ang_phase(block) for number, block in blocks.items()}
    # Some programs put the fit before the phase. Only the phase is a whole number.
    columns = [column for column in table.T[7:9] if np.array_equal(column, np.rint(column))]
    confidence = table[:, 6] if table.shape[1] > 6 else np.zeros(len(table))
    numbers = edax_numbers(columns[0] if columns else np.zeros(len(table)), confidence, phases)
    rows, odd, even = (int(_number(facts.get(key))) for key in ("nrows", "ncols_odd", "ncols_even"))
    declared = (rows + 1) // 2 * odd + rows // 2 * (even if "hex" in facts.get("grid", "").lower() else odd)
    # NanoMEGAS's ASTAR writes nanometres.
    unit = "nm" if any("ACOM" in line for line in header) else "um"
    return Scan(table[:, 3], table[:, 4], table[:, :3], numbers, phases, False, declared, unit)


def _ang_phase(block: dict[str, str]) -> Phase | None:
    cell = _numbers(block.get("latticeconstants", ""))
    name = block.get("materialname") or block.get("formula", "")
    return edax_phase(name, block.get("symmetry", ""), cell if len(cell) == 6 else _NO_CELL)


def read_ctf(path: Path) -> Scan:
    lines = _lines(path)
    titles = next((at for at, line in enumerate(lines) if line.lower().split()[:2] == ["phase", "x"]), None)
    if titles is None:
        raise ValueError("it is truncated, or is no EBSD map: no line names the columns Phase, X, Y and so on")
    facts = {words[0].lower(): words[1] for words in (line.split(None, 1) for line in lines[:titles]) if len(words) > 1}
    phases = {}
    for number, line in enumerate(lines[titles - int(_number(facts.get("phases"))) : titles], 1):
        parts = [*line.split("\t"), "", ""] if "\t" in line else _spaced_phase(line)
        if len(cell := _numbers(" ".join(parts[:2]))) != 6 or len(parts) < 5:
            raise ValueError(f"its phase {number} does not start with the three lengths and angles of a cell")
        phases[number] = oxford_phase(parts[2], int(_number(parts[3])), int(_number(parts[4])), cell)
    names, wanted = lines[titles].lower().split(), ["phase", "x", "y", "euler1", "euler2", "euler3"]
    if missing := [name for name in wanted if name not in names]:
        raise ValueError(f"it has no column {missing[0]}")
    table = _table(lines[titles + 1 :], max(map(names.index, wanted)) + 1)[:, [names.index(name) for name in wanted]]
    declared = int(_number(facts.get("xcells")) * _number(facts.get("ycells")))
    return Scan(table[:, 1], table[:, 2], np.radians(table[:, 3:]), table[:, 0], phases, True, declared)


def _spaced_phase(line: str) -> list[str]:
    """The fields of a phase's line whose tabs an editor has turned into spaces."""
    found = re.match(r"(\S+)\s+(\S+)\s+(.*?)\s+(\d+)\s+(\d+)", line)
    return list(found.groups()) if found else []


def read_cpr(path: Path) -> Scan:
    header, records = (_partner(path, suffix) for suffix in (".cpr", ".crc"))
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in _lines(header):
        if line.startswith("["):
            entries = sections.setdefault(line.strip("[]").lower(), {})
        else:
            entries[line.partition("=")[0].strip().lower()] = line.partition("=")[2].strip()
    job, listed = sections.get("job", {}), sections.get("fields", {})
    fields = [int(_number(listed.get(f"field{at + 1}"))) for at in range(min(int(_number(listed.get("count"))), 1000))]
    if not {3, 4, 5} <= set(fields):
        raise ValueError(f"it is truncated, or is no EBSD map: {header.name} lists no fields of Euler angles")
    types = [(_CRC_FIELDS.get(one, f"other{at}"), "u1" if 7 <= one <= 11 else "<f4") for at, one in enumerate(fields)]
    record, size = np.dtype([("phase", "u1"), *types]), records.stat().st_size
    columns, rows = (int(_number(job.get(key))) for key in ("xcells", "ycells"))
    if size % record.itemsize or 0 < columns * rows < size // record.itemsize:
        raise ValueError(f"{records.name} is truncated, or is not the file that {header.name} describes")
    require_memory(12 * size, "reading it", "export a part of the map")
    table, steps = np.fromfile(records, record), [_number(job.get(f"griddist{axis}")) for axis in "xy"]
    x, y = (table["x"], table["y"]) if {1, 2} <= set(fields) else raster(columns, len(table), steps)
    phases = {}
    for title, entry in sections.items():
        if numbered := re.fullmatch(r"phase(\d+)", title):
            cell = [_number(entry.get(key)) for key in ("a", "b", "c", "alpha", "beta", "gamma")]
            laue, group = (int(_number(entry.get(key))) for key in ("lauegroup", "spacegroup"))
            phases[int(numbered[1])] = oxford_phase(entry.get("structurename", ""), laue, group, cell)
    angles = np.column_stack([table[name] for name in ("phi1", "Phi", "phi2")]).astype(float)
    return Scan(x.astype(float), y.astype(float), angles, table["phase"], phases, True, columns * rows)


def _partner(path: Path, suffix: str) -> Path:
    with contextlib.suppress(StopIteration):
        return next(one for one in (path.with_suffix(suffix), path.with_suffix(suffix.upper())) if one.is_file())
    raise ValueError(f"a .cpr and its .crc are read together, and {path.with_suffix(suffix).name} is not beside it")
