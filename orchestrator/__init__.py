"""Surrogate-assisted optimisation of expensive simulators."""
