"""Benchmark problems: `get("g07")`, `get("DTLZ2", n_var=20, n_obj=3)`."""

from evaluators.problems.base import Problem
from evaluators.problems.catalogue import get, names

__all__ = ["Problem", "get", "names"]
