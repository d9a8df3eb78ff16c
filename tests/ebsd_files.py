"""Writers of EBSD files, after the vendors' layouts. Each takes a rotation and a phase for every point of a grid."""

import numpy as np

NICKEL = "3.5;3.5;3.5\t90;90;90\tNickel\t11\t225"
STEP = 0.25


def _points(turns, phases):
    y, x = np.indices(phases.shape).reshape(2, -1) * STEP
    return x, y, turns.as_euler("ZXZ") % (2 * np.pi), phases.ravel(), np.ones(phases.size)


def _rows(columns, separator):
    return [separator.join(f"{value:.6g}" for value in row) for row in np.column_stack(columns)]


def ctf_text(turns, phases, listed=(NICKEL,)):
    x, y, angles, numbers, ones = _points(turns, phases)
    header = ["Channel Text File", "JobMode\tGrid", f"XCells\t{phases.shape[1]}", f"YCells\t{len(phases)}"]
    header += [f"Phases\t{len(listed)}", *listed, "Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS"]
    return "\n".join([*header, *_rows([numbers, x, y, ones, ones, *np.degrees(angles).T, ones, ones, ones], "\t"), ""])


def ang_text(turns, phases, names=("Nickel",), columns=10):
    """A point of phase 0 gets angles of 4 pi and a confidence of 0."""
    x, y, angles, numbers, ones = _points(turns, phases)
    angles[numbers == 0] = 4 * np.pi
    block = "# Phase {}\n# MaterialName {}\n# Formula Fe\n# Symmetry 43\n# LatticeConstants 3 3 3 90 90 90"
    table = [*angles.T, x, y, ones, 0.8 * (numbers > 0), numbers, *[ones / 2] * 6][:columns]
    return "\n".join([*(block.format(*pair) for pair in enumerate(names, 1)), *_rows(table, " "), ""])


def write_cpr(path, turns, phases):
    _, _, angles, numbers, _ = _points(turns, phases)
    job = f"[Job]\nGridDistX={STEP}\nGridDistY={STEP}\nxCells={phases.shape[1]}\nyCells={len(phases)}\n"
    fields = "[Fields]\nCount=5\nField1=3\nField2=4\nField3=5\nField4=6\nField5=7\n"
    cell = "a=3.5\nb=3.5\nc=3.5\nalpha=90\nbeta=90\ngamma=90\n"
    path.write_text(f"{job}{fields}[Phase1]\nStructureName=Nickel\n{cell}LaueGroup=11\nSpaceGroup=225\n")
    records = np.zeros(len(numbers), [("phase", "u1"), ("angles", "<f4", 3), ("fit", "<f4"), ("contrast", "u1")])
    records["phase"], records["angles"] = numbers, angles
    records.tofile(path.with_suffix(".crc"))


def write_h5oina(path, turns, phases):
    _, _, angles, numbers, _ = _points(turns, phases)
    header = {"X Cells": phases.shape[1], "Y Cells": len(phases), "X Step": STEP, "Y Step": STEP}
    phase = {"Phase Name": b"Nickel", "Laue Group": 11, "Space Group": 225}
    phase |= {"Lattice Dimensions": [3.5] * 3, "Lattice Angles": [np.pi / 2] * 3}
    _write_groups(path, "1", {"Euler": angles, "Phase": numbers.astype(np.uint8)}, header, "Phases", phase)


def write_edax_h5(path, turns, phases):
    x, y, angles, numbers, ones = _points(turns, phases)
    data = dict(zip(("Phi1", "Phi", "Phi2"), angles.T, strict=True))
    data |= {"X Position": x, "Y Position": y, "CI": ones, "Phase": (numbers - 1).astype(np.int8)}
    header = {"nColumns": phases.shape[1], "nRows": len(phases), "Grid Type": b"SqrGrid"}
    cell = {"a": 3.5, "b": 3.5, "c": 3.5, "alpha": 90, "beta": 90, "gamma": 90}
    phase = {"MaterialName": b"Nickel", "Symmetry": 43} | {f"Lattice Constant {key}": cell[key] for key in cell}
    _write_groups(path, "Scan 1", data, header, "Phase", phase)


def _write_groups(path, scan, data, header, phases, phase):
    import h5py

    with h5py.File(path, "w") as file:
        for name, values in data.items():
            file[f"{scan}/EBSD/Data/{name}"] = values
        for name, value in (header | {f"{phases}/1/{key}": value for key, value in phase.items()}).items():
            file[f"{scan}/EBSD/Header/{name}"] = np.array([value])
