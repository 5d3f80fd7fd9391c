"""Describes the calls that are jobs, from their folders, without asking the scheduler."""

import shlex
from collections import Counter
from typing import Any

from evaluators.jobs.job_folder import JobFolder, jobs_in
from orchestrator.analysis.formatting import counted
from orchestrator.storage.folder import JOBS
from orchestrator.storage.reader import RunRecord

WAITING, RUNNING, FINISHED, ENDED = "waiting", "running", "finished", "ended"


def jobs_of(record: RunRecord) -> dict[int, dict[str, Any]]:
    """The `scheduler`, `id`, `state`, `started` and `folder` of each pending call's job."""
    return {
        job.call: {
            "scheduler": job.scheduler,
            "id": job.job_id,
            "state": _state(job),
            "started": job.started,
            "folder": str(job.work),
        }
        for job in jobs_in(record.folder / JOBS)
        if job.call in record.pending
    }


def detached_lines(record: RunRecord) -> list[str]:
    """For a run with no driver: which of its jobs go on, and how to collect or end them."""
    states, folder = (
        Counter(job["state"] for job in jobs_of(record).values()),
        shlex.quote(str(record.folder)),
    )
    lines = []
    if going := states[WAITING] + states[RUNNING]:
        lines.append(
            f"Still going without the driver: {counted(going, 'job')}. A resume collects the results."
        )
        lines.append(f"Cancel with: orchestrator stop --now {folder}")
    if states[FINISHED]:
        lines.append(f"Finished meanwhile, for a resume to collect: {counted(states[FINISHED], 'job')}.")
    return lines


def _state(job: JobFolder) -> str:
    is_alive = job.is_locked or (job.scheduler != "local" and not job.is_cancelled and bool(job.job_id))
    if job.has_result:
        return FINISHED
    return ENDED if not is_alive else RUNNING if job.started else WAITING
