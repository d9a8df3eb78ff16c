"""Text files as editors on any system save them."""

import codecs
import os
from pathlib import Path
from unicodedata import normalize


def encoding_of(content: bytes) -> str:
    """UTF-16 or UTF-32 where a byte-order mark or a zero byte shows it; otherwise UTF-8."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def named_file(folder: Path, written: str) -> Path:
    """The file that a text in `folder` names, even if the text was written on another system.

    macOS stores an accented letter as two code points, other systems as one. Windows paths use backslashes.
    """
    names = (written, written.replace("\\", "/"))
    forms = [one for name in names for one in (name, normalize("NFC", name), normalize("NFD", name))]
    # File names on disk are usually UTF-8 even when the locale is not, as in a batch job.
    spellings = [folder / one for form in forms for one in (form, os.fsdecode(form.encode(errors="surrogatepass")))]
    return next((one for one in spellings if os.path.lexists(one)), spellings[0])


def any_text(content: bytes) -> str:
    """Text from an instrument, which may be in its computer's code page. That is taken for Windows-1252."""
    try:
        return content.decode(encoding_of(content))
    except UnicodeDecodeError:
        return content.decode("cp1252" if encoding_of(content) == "utf-8-sig" else encoding_of(content), "replace")
