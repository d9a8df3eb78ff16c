"""Running `atoms` as a job: its source, its stages and its files. The stages themselves are in `_atoms`."""
