"""Encodings: each turns one kind of exemplar into working values, and a finished field into a result."""
