"""The command and the napari window. Both take the same flags, which the modules here turn into jobs."""
