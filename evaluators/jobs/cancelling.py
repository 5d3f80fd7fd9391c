"""Cancels the jobs under a folder. It needs nothing from the driver that submitted them."""

import time
from contextlib import suppress
from pathlib import Path

from evaluators.jobs.job_folder import jobs_in
from evaluators.jobs.schedulers import SCHEDULERS, SchedulerError

_MOST_SECONDS = 120.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 10.0


def cancel_jobs(root: Path) -> int:
    """Cancel those that have no result, wait until they are gone, and count them. Raises SchedulerError."""
    jobs = [job for job in jobs_in(root) if not job.has_result]
    count = sum(not job.is_cancelled for job in jobs)
    for job in jobs:
        job.cancel()
    tags, deadline, pause = {job.tag for job in jobs}, time.monotonic() + _MOST_SECONDS, _FIRST_PAUSE
    numbers = {(job.scheduler, job.job_id) for job in jobs}
    while True:
        # Before the listing, as a submission that is under way may not be in it.
        left, renamed = sum(job.is_locked for job in jobs), list[str]()
        for name in {job.scheduler for job in jobs}:
            scheduler = SCHEDULERS[name]
            rows = [row for row in scheduler.listing() if not row.ending]
            renamed += [row.job_id for row in rows if row.tag not in tags and (name, row.job_id) in numbers]
            if alive := [row.job_id for row in rows if row.tag in tags]:
                left += len(alive)
                # One that has just ended makes the command fail.
                with suppress(SchedulerError):
                    scheduler.cancel(alive)
        if renamed and not left:
            # A scheduler may have given the number to another job since.
            listed = ", ".join(renamed)
            raise SchedulerError(f"job {listed} has another name now, so check it and cancel it yourself")
        if not left:
            return count
        if time.monotonic() > deadline:
            raise SchedulerError(f"{left} of them had not ended after {_MOST_SECONDS:g} s")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
