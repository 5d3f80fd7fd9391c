"""Builds, from a study's evaluator keys, evaluators that can be called on any node."""

from evaluators.folders.archive import unpack
from orchestrator.study.building.build import build_evaluators, close_evaluators, study_files, template_names

__all__ = ["build_evaluators", "close_evaluators", "study_files", "template_names", "unpack"]
