"""What microscopes and programs write in a TIFF's tags: pixel sizes, data bars and names."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from volsynth._core.units import in_metres
from .stored import Spacing

Metadata = Mapping[str, Any]

_TESCAN = 50431
# DigitalMicrograph's tags for the unit and the step of z, y and x.
_GATAN = ((65005, 65011), (65004, 65010), (65003, 65009))
_INCH, _CENTIMETRE = 2, 3
_METRIC_RESOLUTION_UNITS = {_CENTIMETRE: "cm", 4: "mm", 5: "um"}


def spacing(page: Any, ome_pixels: Metadata, imagej: Metadata) -> Spacing:
    """The pixel spacing in metres along ([z,] y, x), from the first kind of metadata that gives a length."""
    return next((tuple(steps) for steps in _spacings(page, ome_pixels, imagej) if steps[-1] and steps[-2]), ())


def _spacings(page: Any, ome_pixels: Metadata, imagej: Metadata) -> Iterator[list[float | None]]:
    tag = page.tags.valueof
    yield [in_metres(ome_pixels.get(f"PhysicalSize{a}"), ome_pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "ZYX"]
    yield _imagej(page, imagej)
    yield [in_metres(_fei(page).get("Scan", {}).get(name), "m") for name in ("PixelHeight", "PixelWidth")]
    # Olympus writes a size of 1 for an image that is not calibrated.
    olympus = _table(page, "OlympusSIS")
    yield [
        in_metres(olympus.get(name), "m") if olympus.get(name) != 1 else None for name in ("pixelsizey", "pixelsizex")
    ]
    yield [_zeiss(page)] * 2
    yield [in_metres(tag(step), tag(unit)) for unit, step in _GATAN]
    yield [in_metres(_tescan(page, name), "m") for name in ("PixelSizeY", "PixelSizeX")]
    if "<TemReporter" in page.description:
        yield _jeol(page)
        return
    # No printer or scanner has dots under a micrometre, so a resolution that fine is a calibration.
    unit = _METRIC_RESOLUTION_UNITS.get(tag("ResolutionUnit"))
    yield [size if (size := in_metres(step, unit)) and size < 1e-6 else None for step in _steps(page)]


def _steps(page: Any) -> list[float]:
    """The size of a pixel along (y, x), in whatever unit the resolution tags count pixels per."""
    ratios = (page.tags.valueof(name, (0, 0)) for name in ("YResolution", "XResolution"))
    return [ratio[1] / ratio[0] if isinstance(ratio, tuple) and ratio[0] else 0 for ratio in ratios]


def _table(page: Any, *names: str) -> Metadata:
    """The first of these tags that tifffile could parse."""
    return next((value for name in names if isinstance(value := page.tags.valueof(name), dict)), {})


def _fei(page: Any) -> Metadata:
    return {**_table(page, "FEI_SFEG"), **_table(page, "FEI_HELIOS")}


def _imagej(page: Any, metadata: Metadata) -> list[float | None]:
    unit, (y, x) = metadata.get("unit"), _steps(page)
    # ImageJ leaves out the spacing of a stack's slices when it is 1.
    is_stack = metadata.get("slices", metadata.get("images", 1) if "channels" not in metadata else 1) > 1
    z = in_metres(metadata.get("spacing", int(is_stack)), metadata.get("zunit", unit))
    # Some programs give the resolution per centimetre, and name only a display unit in the description. ImageJ
    # allows for this if the unit is "um". For other units it is assumed if the resolution is over 1,000.
    if page.tags.valueof("ResolutionUnit") == _CENTIMETRE and in_metres(1, unit) and (unit == "um" or x < 1e-3):
        return [z, in_metres(y, "cm"), in_metres(x, "cm")]
    return [z, in_metres(y, metadata.get("yunit", unit)), in_metres(x, unit)]


def _zeiss(page: Any) -> float | None:
    metadata = _table(page, "CZ_SEM")
    if len(entry := metadata.get("ap_image_pixel_size", ())) == 3:
        return in_metres(entry[1], entry[2])
    # Zeiss's other pixel sizes refer to a frame 1024 pixels wide, whatever the width of the stored image.
    numbers, entry = metadata.get("", ()), metadata.get("ap_pixel_size", ())
    size = in_metres(numbers[3], "m") if len(numbers) > 3 else in_metres(*entry[1:]) if len(entry) == 3 else None
    return size * 1024 / page.imagewidth if size else None


def _tescan(page: Any, name: str) -> str | None:
    """Tescan's tag holds lines of NAME=VALUE among binary data."""
    content = page.tags.valueof(_TESCAN, b"")
    text = content.decode("latin-1") if isinstance(content, bytes) else str(content)
    found = re.search(rf"{name}=([^\r\n\0]*)", text)
    return found[1] if found else None


def _jeol(page: Any) -> list[float | None]:
    """SightX gives the camera's resolution and the magnification, which fix the scale of a TEM image only."""
    optics = page.description.partition("<ImageFormingSystem>")[2].partition("</ImageFormingSystem>")[0]
    magnification = re.search(r"<SelectorValue>([1-9][\d.]*)<", optics)
    is_image = "<EosMode>eosTEM<" in page.description and re.search(r"<ModeString>\w*MAG\d?<", optics, re.IGNORECASE)
    if not (magnification and is_image):
        return [None, None]
    centimetres = 2.54 if page.tags.valueof("ResolutionUnit", _INCH) == _INCH else 1
    return [in_metres(step * centimetres / float(magnification[1]), "cm") for step in _steps(page)]


def data_bar(page: Any) -> int | None:
    """The first row of the data bar, where FEI or Tescan say how much of the picture was scanned."""
    scanned = _fei(page).get("Image", {})
    rows = scanned.get("ResolutionY") if scanned.get("ResolutionX") == page.imagewidth else None
    if (strip := _tescan(page, "ImageStripSize")) and strip.isdecimal():
        rows = page.imagelength - int(strip)
    return rows if isinstance(rows, int) and 0 < rows < page.imagelength else None


def page_name(page: Any) -> str:
    """The detector that took the page, or the name that it was given."""
    fei = _fei(page).get("Detectors", {}).get("Name")
    zeiss = _table(page, "CZ_SEM").get("dp_detector_channel", ("",))[-1]
    return str(fei or zeiss or _tescan(page, "Detector") or page.tags.valueof("PageName", "")).strip()
