"""Variation and selection, shared by the algorithms."""
