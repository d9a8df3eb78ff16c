"""The command and the napari window. The modules beside them turn the flags that both take into jobs."""
