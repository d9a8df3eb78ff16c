"""Judging a result against its exemplar: sections, their descriptions, the comparison and its verdict."""
