"""The napari plugin. It turns clicks into the flags of `volsynth synthesize`, and runs that command's own code."""
