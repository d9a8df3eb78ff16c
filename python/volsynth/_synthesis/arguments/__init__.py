"""Checks and conversions for the arguments of `synthesize` that take many forms."""
