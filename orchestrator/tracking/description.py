"""Describes a study to MLflow: params for what never changes, tags for what a resume may change."""

import json
from typing import Any

from orchestrator.analysis.formatting import amount, duration
from orchestrator.analysis.study_text import revision_lines
from orchestrator.analysis.trace import first_study
from orchestrator.storage.reader import RunRecord
from orchestrator.tracking.keys import safe_keys

_MOST_IN_A_GROUP = 100
_LONGEST_VALUE = 500


def params(record: RunRecord) -> dict[str, str]:
    """From the study as the run began. A long list is cut, as `study.yaml` among the artifacts has it all."""
    study, task = first_study(record), record.layout.task
    settings = dict(study["algorithm"])
    values: dict[str, Any] = {
        "algorithm": settings.pop("name"),
        "seed": record.seed,
        "mode": study["mode"],
        "variables": task.space.dimension,
        "objectives": len(task.objectives),
        "constraints": len(record.study.constraints),
        "evaluators": len(record.layout.evaluator_names),
        "imported_designs": len(record.imported_y),
    }
    if study["mode"] == "batch":
        values["batch_size"] = study["batch_size"]
    if study["problem"]:
        values["problem"] = study["problem"]["name"]
    groups = {
        "algorithm": settings,
        "variable": study["variables"],
        "objective": study["objectives"],
        "constraint": study["constraints"],
        "cost": {name: evaluator["cost"] for name, evaluator in study["evaluators"].items()},
    }
    for group, entries in groups.items():
        names = list(entries)[:_MOST_IN_A_GROUP]
        values |= {f"{group}.{key}": entries[name] for name, key in zip(names, safe_keys(names), strict=True)}
    return {key: _text(value) for key, value in values.items()}


def tags(record: RunRecord) -> dict[str, str]:
    """From the study as of the latest start or resume."""
    budget = record.study.budget
    limits = [f"{amount(limit)} {key}" for key in ("calls", "cost") if (limit := getattr(budget, key))]
    values = {
        "budget": ", ".join(limits + ([duration(budget.time)] if budget.time else [])),
        "workers": record.study.workers or "what the cluster holds",
        "orchestrator.version": record.setup.get("version", "unknown"),
    }
    values |= {f"change.{number}": line for number, line in enumerate(revision_lines(record), 1)}
    return {key: _text(value) for key, value in values.items()}


def _text(value: object) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {_text(part)}" for key, part in value.items() if part is not None)
    else:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")
    return text.encode(errors="replace").decode()[:_LONGEST_VALUE]
