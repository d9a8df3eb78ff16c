"""The settings. Each field stands for one flag of `volsynth synthesize`, which checks its value."""

import shlex
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QSpinBox, QWidget
from superqt import QCollapsible

from volsynth._synthesis.methods import METHODS


class Form(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self._rows = common = QFormLayout(self)
        common.setContentsMargins(0, 0, 0, 0)
        self._text("size", "Size", "128", "The side of a cube in voxels, or Z,Y,X")
        self._text("pixel-size", "Pixel size", "the file's or the layer's", "Such as 0.35 A or 2 um")
        self._choice("symmetry", "Symmetry", ["auto", "layered", "isotropic"], "Which sections look like the exemplar")
        self._choice("threshold", "Segment into", ["as it is", *"2345"], "Split the grey levels into this many phases")
        seed = QSpinBox(maximum=2**31 - 1)
        self._add("seed", "Seed", seed, seed.valueChanged, "Another seed gives another volume of the same material")

        folded, inside = QCollapsible("More settings"), QWidget()
        self._rows = QFormLayout(inside)
        self._text("downscale", "Downscale by", "1", "Features of 5 to 15 pixels work best")
        self._text("rotate", "Rotate", "level tilted layers", "Degrees, anticlockwise")
        self._switch("flatten", "Even out the lighting")
        self._switch("band-pass", "Keep the lattice fringes alone")
        self._switch("keep-data-bar", "Keep what looks like a data bar")
        self._switch("grains", "It shows the grains of a polycrystal")
        self._switch("graded", "Keep the trend down the rows")
        self._text("fractions", "Fractions", "the exemplar's", "The share of each phase, such as 0.2,0.8")
        self._choice("method", "Method", list(METHODS), "The first suits nearly every material")
        self._text("other", "Other flags", "--no-periodic --set iterations=8", "Flags of volsynth synthesize")
        folded.addWidget(inside)
        common.addRow(folded)

    def flags(self) -> tuple[str, ...]:
        words: list[str] = []
        for name, field in self.fields.items():
            if name == "other":
                words += _split(field.text())
            elif isinstance(field, QCheckBox):
                words += [f"--{name}"] * field.isChecked()
            elif isinstance(field, QComboBox):
                words += [f"--{name}", field.currentText()] * (field.currentIndex() > 0)
            elif isinstance(field, QSpinBox):
                words += [f"--{name}", str(field.value())]
            elif text := field.text().strip():
                words += [f"--{name}", text]
        return tuple(words)

    def _add(self, name: str, label: str, field: Any, signal: Any, tip: str) -> None:
        self.fields[name] = field
        field.setToolTip(tip if name == "other" else f"{tip} (--{name})")
        signal.connect(lambda *_: self.changed.emit())
        self._rows.addRow(*([label, field] if label else [field]))

    def _text(self, name: str, label: str, default: str, tip: str) -> None:
        field = QLineEdit(placeholderText=f"such as {default}" if name == "other" else default)
        self._add(name, label, field, field.textChanged, tip)

    def _choice(self, name: str, label: str, choices: list[str], tip: str) -> None:
        """The first choice is the command's default."""
        field = QComboBox()
        field.addItems(choices)
        self._add(name, label, field, field.currentIndexChanged, tip)

    def _switch(self, name: str, label: str) -> None:
        field = QCheckBox(label)
        self._add(name, "", field, field.toggled, label)


def _split(text: str) -> list[str]:
    """Split as a shell does, but keep the backslashes of Windows paths."""
    try:
        return shlex.split(text.replace("\\", "\\\\"))
    except ValueError:
        raise ValueError(f"the other flags, {text}, have a quotation mark that is not closed") from None
