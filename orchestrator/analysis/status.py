"""The status of a running or stopped run, as text and as JSON."""

import time
from typing import Any

from orchestrator.analysis.formatting import duration, printable
from orchestrator.analysis.progress_summary import progress_summary
from orchestrator.analysis.result import result_of
from orchestrator.analysis.summary import summary_lines
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.tracking_state import TrackingState

_MOST_CALLS_LISTED = 8
_MOST_NOTES = 3


def status_lines(record: RunRecord) -> list[str]:
    """The closing summary so far, with the budget, the calls in flight and anything that is amiss."""
    headline, *summary = summary_lines(record, result_of(record))
    now = progress_summary(record)
    lines = [headline, f"Budget: {now.share:.0%} spent ({now.budget})"]
    if record.stop_reason == StopReason.RUNNING:
        lines.append(f"Workers: {now.workers}, {now.time_left}")
        calls = _in_flight(record)
        lines += [
            f"  {call['evaluator']} on design {call['design']}, for {duration(call['seconds'])}"
            for call in calls[:_MOST_CALLS_LISTED]
        ]
        if len(calls) > _MOST_CALLS_LISTED:
            lines.append(f"  and {len(calls) - _MOST_CALLS_LISTED:,} more")
    if error := record.legs[-1].error:
        lines.append(f"Error: {error}")
    lines += [f"Note: {text}" for _, text in record.notes[-_MOST_NOTES:]]
    if error := TrackingState.read(record.folder).error:
        lines.append(f"MLflow is behind: {error}")
    return [printable(line) for line in lines] + summary


def status_dict(record: RunRecord) -> dict[str, Any]:
    """The content of `result.json` so far, and what only a run in progress has."""
    running = record.stop_reason == StopReason.RUNNING
    return result_of(record).to_dict() | {
        "running": running,
        "budget": record.study.budget.model_dump(mode="json"),
        "budget_spent": progress_summary(record).share,
        "workers": record.capacity[-1][1] if running and record.capacity else 0,
        "in_flight": _in_flight(record) if running else [],
        "pending": len(record.pending),
        "error": record.legs[-1].error,
        "notes": [text for _, text in record.notes],
        "tracking_error": TrackingState.read(record.folder).error,
    }


def _in_flight(record: RunRecord) -> list[dict[str, Any]]:
    """The calls that workers have now, the oldest first."""
    now = time.time()
    return [
        {
            "call": number,
            "design": record.design_of(record.calls[number].design),
            "evaluator": record.layout.sources[record.calls[number].evaluator].name,
            "seconds": max(0.0, now - started),
        }
        for number, started in sorted(record.in_flight().items(), key=lambda call: call[1])
    ]
