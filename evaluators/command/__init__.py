"""Evaluators that are external programs."""
