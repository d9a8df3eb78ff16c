"""Figures of a result: its likeness to the exemplar, its properties, their prediction, and its grains."""
