"""Pictures of images, volumes and their measures. Each function returns a matplotlib `Figure`."""

from ._volumes import cube, overview, sections

__all__ = ["cube", "overview", "sections"]
