"""The files that MLflow shows beside a run's metrics."""

import json
from pathlib import Path

import yaml

from orchestrator.journal.folder import RESULT
from orchestrator.journal.reader import RunRecord
from orchestrator.results.result import result_of
from orchestrator.tracking.store import without_passwords

REPORT = "report.html"
TAGS = {}


def write_best(record: RunRecord, into: Path) -> None:
    """The study, the result so far and the best designs as a table."""
    study = record.setup["study"]
    if study["tracking"] and study["tracking"]["uri"]:
        study["tracking"]["uri"] = without_passwords(study["tracking"]["uri"])
    (into / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False, allow_unicode=True), "utf-8")
    (into / RESULT).write_text(json.dumps(result_of(record).to_dict(), indent=2), "utf-8")


def write_plots(record: RunRecord, into: Path) -> None:
    """The report's main pictures."""


def write_report(record: RunRecord, into: Path) -> None:
    """The whole report."""
