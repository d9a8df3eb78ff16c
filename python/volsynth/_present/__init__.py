"""Presenting results: the tables, JSON, HTML page and pictures that all commands share."""
