"""Experiments on the parts of the papers' algorithms."""
