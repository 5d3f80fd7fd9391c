"""A run's study as YAML, and the changes that were made to it."""

import json
from typing import Any

import yaml

from orchestrator.analysis.formatting import clock
from orchestrator.analysis.passwords import without_passwords
from orchestrator.storage.reader import RunRecord


def study_text(record: RunRecord) -> str:
    """The current study as YAML, without its unset keys or a password in an address."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    study = json.loads(json.dumps(_given(record.setup["study"]), ensure_ascii=False).encode(errors="replace"))
    if study["tracking"] and "uri" in study["tracking"]:
        study["tracking"]["uri"] = without_passwords(study["tracking"]["uri"])
    return yaml.dump(study, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)


def revision_lines(record: RunRecord) -> list[str]:
    """A line for each time that a resume changed the bounds, goals or algorithm."""
    return [
        f"Changed {clock(revision.time)}, before design {revision.designs}: {'; '.join(revision.changes)}"
        for revision in record.revisions
    ]


def _given(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    return {key: _given(value) for key, value in keys.items() if value is not None and value != []}
