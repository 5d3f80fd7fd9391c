"""Evaluators that are Python functions."""
