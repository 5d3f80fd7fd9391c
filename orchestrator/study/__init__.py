"""The study: its keys, how it is read and stored, and how its names map to arrays."""

from orchestrator.study.algorithm_choice import resolve_algorithm
from orchestrator.study.changes import differences
from orchestrator.study.layout import Layout
from orchestrator.study.loading import load_study
from orchestrator.study.study import Study

__all__ = ["Layout", "Study", "differences", "load_study", "resolve_algorithm"]
