"""Arrays of grain ids, and the crystals that the ids stand for. Nothing here knows of files or of synthesis."""
