"""`stop` and `add`: what a user asks of a run from outside, whether or not its driver is alive."""

import time
from pathlib import Path

import numpy as np

from evaluators.jobs.cancelling import cancel_jobs
from evaluators.jobs.schedulers import SchedulerError
from orchestrator.analysis.formatting import counted
from orchestrator.analysis.jobs_text import detached_lines
from orchestrator.errors import InputError, RunError
from orchestrator.run.warm_start import read_warm_start
from orchestrator.storage.folder import JOBS, is_running, locked
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.requests import additions, request_addition, request_stop

_SECONDS_FOR_THE_DRIVER = 180.0


def stop_run(folder: Path, now: bool) -> list[str]:
    """Have the run end after its calls in flight, or `now`. Returns what to tell the user."""
    record = RunRecord(folder)
    if record.running:
        try:
            request_stop(folder, now)
        except OSError as error:
            raise InputError(f"cannot write to the run folder {folder}: {error.strerror}") from error
    if not now:
        if record.running:
            return [f"The run will end after the {counted(len(record.in_flight()), 'call')} in flight."]
        return ["The run has no driver.", *detached_lines(record)]
    deadline = time.monotonic() + _SECONDS_FOR_THE_DRIVER
    while is_running(folder):
        if time.monotonic() > deadline:
            raise RunError(f"the driver of {folder} does not respond: end it, and give this command again")
        time.sleep(0.1)
    with locked(folder):
        cancelled = cancel_run_jobs(folder)
    if record.running:
        return ["The run has stopped, and its calls in flight are cancelled."]
    return [f"The run has no driver. Cancelled {counted(cancelled, 'job')}."]


def cancel_run_jobs(folder: Path) -> int:
    """Cancel a run's jobs, and count them. Results that are there already stay for a resume."""
    try:
        return cancel_jobs(folder / JOBS)
    except (SchedulerError, OSError) as error:
        raise RunError(
            f"cannot cancel the jobs of {folder}: {error}. Try `orchestrator stop --now` again."
        ) from None


def add_designs(folder: Path, source: Path) -> list[str]:
    """Hand the run the designs in a file or another run. Returns what to tell the user."""
    record = RunRecord(folder)
    if not source.exists():
        raise InputError(f"there is no file {source}")
    study = record.study.model_copy(update={"warm_start": [str(source.absolute())]}, deep=True)
    usual_notes = study.notes
    designs = read_warm_start(study, record.layout)
    lines = [note.removeprefix("warm start: ") for note in study.notes if note not in usual_notes]
    known = {x.tobytes() for rows in (record.x, *(waiting.x for waiting in additions(folder))) for x in rows}
    new = {x.tobytes(): (x, y) for x, y in reversed(designs) if x.tobytes() not in known}
    if len(new) < len(designs):
        lines.append(f"Left out {counted(len(designs) - len(new), 'design')} that the run has already.")
        if any(x.tobytes() in known and not np.isnan(y).all() for x, y in designs):
            lines.append("Values for such a design are not taken; a new run's `warm_start` can join them.")
    if not new:
        return [*lines, "Nothing was added."]
    x, y = map(np.array, zip(*reversed(new.values()), strict=True))
    try:
        request_addition(folder, source.name, x, y[:, : record.layout.outputs.measured])
    except OSError as error:
        raise InputError(f"cannot write to the run folder {folder}: {error.strerror}") from error
    unmeasured = int(np.isnan(y).all(axis=1).sum())
    lines.append(
        f"Added {counted(len(x), 'design')}: {unmeasured} to evaluate, {len(x) - unmeasured} with values."
    )
    return (
        lines
        if record.running
        else [*lines, f"The run takes them when it goes on: orchestrator resume {folder}"]
    )
