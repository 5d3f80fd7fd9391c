"""Comparing algorithms on benchmark problems."""
