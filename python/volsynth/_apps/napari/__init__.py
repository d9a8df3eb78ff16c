"""The napari plugin. It turns clicks into the flags of `volsynth synthesize`, and shares the command's code."""
