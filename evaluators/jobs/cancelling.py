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
    while True:
        # Before the listing, as a submission that is under way may not be in it.
        left = sum(job.is_locked for job in jobs)
        for scheduler in (SCHEDULERS[name] for name in {job.scheduler for job in jobs}):
            if alive := [row.job_id for row in scheduler.listing() if row.tag in tags and not row.ending]:
                left += len(alive)
                # One that has just ended makes the command fail.
                with suppress(SchedulerError):
                    scheduler.cancel(alive)
        if not left:
            return count
        if time.monotonic() > deadline:
            raise SchedulerError(f"{left} of them had not ended after {_MOST_SECONDS:g} s")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
