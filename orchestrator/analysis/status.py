"""The status of a running or stopped run, as text and as JSON."""

import time
from typing import Any

from orchestrator.analysis.formatting import clock, counted, duration, printable
from orchestrator.analysis.jobs_text import RUNNING, WAITING, jobs_of
from orchestrator.analysis.progress_summary import progress_summary
from orchestrator.analysis.result import result_of
from orchestrator.analysis.study_text import revision_lines
from orchestrator.analysis.summary import summary_lines
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.requests import additions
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
    if calls and record.stop_reason != StopReason.RUNNING:
        lines.append("Jobs:")
    lines += map(_call_line, calls[:_MOST_CALLS_LISTED])
    if len(calls) > _MOST_CALLS_LISTED:
        lines.append(f"  and {len(calls) - _MOST_CALLS_LISTED:,} more")
    lines += revision_lines(record)
    if waiting := sum(len(addition.x) for addition in additions(record.folder)):
        lines.append(f"Added, and not yet taken by a driver: {counted(waiting, 'design')}")
    if error := record.legs[-1].error:
        lines.append(f"Error: {error}")
    lines += [f"Note: {text} ({clock(when)})" for when, text in record.notes[-_MOST_NOTES:]]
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
        "in_flight": _in_flight(record),
        "pending": len(record.pending),
        "error": record.legs[-1].error,
        "notes": [text for _, text in record.notes],
        "revisions": [revision._asdict() for revision in record.revisions],
        "tracking_error": TrackingState.read(record.folder).error,
    }


def _in_flight(record: RunRecord) -> list[dict[str, Any]]:
    """The calls that workers have now and those that are jobs, the oldest first."""
    now, jobs = time.time(), jobs_of(record)
    return [
        {
            "call": number,
            "design": record.design_of(record.calls[number].design),
            "evaluator": record.layout.sources[record.calls[number].evaluator].name,
            "seconds": max(0.0, now - (jobs.get(number, {}).get("started") or started)),
            "job": jobs.get(number),
        }
        for number, started in sorted(record.in_flight().items(), key=lambda call: call[1])
        if number in jobs or record.stop_reason == StopReason.RUNNING
    ]


def _call_line(call: dict[str, Any]) -> str:
    line, time_so_far = (
        f"  {call['evaluator']} on design {call['design']}",
        f"for {duration(call['seconds'])}",
    )
    if (job := call["job"]) is None:
        return f"{line}, {time_so_far}"
    name = f"{job['scheduler']} job {job['id']}" if job["id"] else "not yet submitted"
    if job["state"] == RUNNING:
        return f"{line}, {name}, running {time_so_far} in {job['folder']}"
    return f"{line}, {name}, {job['state']}" + (f" {time_so_far}" if job["state"] == WAITING else "")
