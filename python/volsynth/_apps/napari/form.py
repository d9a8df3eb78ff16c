"""The settings. Each field stands for one flag of `volsynth synthesize`, which checks its value."""

import shlex
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QSpinBox, QWidget
from superqt import QCollapsible

from volsynth._core.flags import Flag
from volsynth._core.messages import flag_name
from volsynth._exemplar.symmetry import SYMMETRIES
from volsynth._synthesis.methods import METHODS
from ..flags import STORED

# These fields are always in view. Every other flag that has a label is folded away.
_COMMON = ("size", "pixel_size", "symmetry", "segment", "thickness", "seed")
# Fields that offer a list. Its first item is the command's default.
_CHOICES = {"symmetry": list(SYMMETRIES), "segment": ["as it is", "auto", *"2345"], "method": list(METHODS)}
_OTHER = Flag("flags of volsynth synthesize", "FLAGS", label="Other flags", example="such as --set iterations=8")


class Form(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        common, folded, inside = QFormLayout(self), QCollapsible("More settings"), QWidget()
        common.setContentsMargins(0, 0, 0, 0)
        more = QFormLayout(inside)
        for name, flag in ({name: STORED[name] for name in _COMMON} | STORED | {"other": _OTHER}).items():
            if flag.label:
                field = self._field(name, flag)
                (common if name in _COMMON else more).addRow(*([flag.label, field] if flag.value else [field]))
        folded.addWidget(inside)
        common.addRow(folded)

    def _field(self, name: str, flag: Flag) -> Any:
        if name == "seed":
            signal = (field := QSpinBox(maximum=2**31 - 1)).valueChanged
        elif name in _CHOICES:
            signal = (field := QComboBox()).currentIndexChanged
            field.addItems(_CHOICES[name])
        elif flag.value:
            signal = (field := QLineEdit(placeholderText=flag.example)).textChanged
        else:
            signal = (field := QCheckBox(flag.label)).toggled
        field.setToolTip(f"{flag_name(name)}: " * (name in STORED) + flag.help.format(size=flag.example))
        signal.connect(lambda *_: self.changed.emit())
        self.fields[name] = field
        return field

    def flags(self) -> tuple[str, ...]:
        words: list[str] = []
        for name, field in self.fields.items():
            if name == "other":
                words += _split(field.text())
            elif isinstance(field, QCheckBox):
                words += [flag_name(name)] * field.isChecked()
            elif isinstance(field, QComboBox):
                words += [flag_name(name), field.currentText()] * (field.currentIndex() > 0)
            elif isinstance(field, QSpinBox):
                words += [flag_name(name), str(field.value())]
            elif text := field.text().strip():
                words += [flag_name(name), text]
        return tuple(words)


def _split(text: str) -> list[str]:
    """Split as a shell does, but keep the backslashes of Windows paths."""
    try:
        return shlex.split(text.replace("\\", "\\\\"))
    except ValueError:
        raise ValueError(f"the other flags, {text}, have a quotation mark that is not closed") from None
