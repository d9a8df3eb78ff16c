"""Shared by the whole package: argument checks, messages, units, the machine's resources, and a job's progress."""
