"""Tells why a scheduler ended a job, from its final state and from what the scheduler wrote in its logs.

The logs still say so when the scheduler has forgotten the job, as Slurm does after five minutes.
"""

import re
from dataclasses import replace

from evaluators.call import Outcome
from evaluators.folders.call_folder import CallFolder, FolderRules
from evaluators.jobs.job_folder import LOG, JobFolder
from evaluators.reading.text import tail

_TIME_LIMIT = re.compile(r"\ATIMEOUT|DUE TO TIME LIMIT|job killed: (walltime|cput)|TERM_(RUN|CPU)LIMIT")
_MEMORY_LIMIT = re.compile(
    r"\AOUT_OF_MEMORY|oom[-_]kill event|[Ee]xceeded (job )?memory limit|job killed: v?mem|TERM_MEMLIMIT"
)
CANCELLED = "was cancelled"
_INTERRUPTIONS = {
    "was pre-empted": r"\APREEMPTED|DUE TO PREEMPTION|TERM_PREEMPT",
    "lost a node": r"\A(NODE|BOOT)_FAIL|DUE TO NODE FAILURE|TERM_ZOMBIE",
    "was requeued": r"DUE TO JOB REQUEUE|TERM_REQUEUE",
    CANCELLED: r"\A(CANCELLED|DEADLINE)|\*\*\* JOB \d+ ON \S+ CANCELLED|TERM_(FORCE_)?(OWNER|ADMIN)",
}
_LOG_CHARACTERS = 20_000


def scheduler_verdict(job: JobFolder, ending: str | None, reported: Outcome | None) -> Outcome | str | None:
    """For a job that is over and not done: the failure of a limit, what interrupted it, or else None."""
    if job.is_cancelled:
        return None if reported else CANCELLED
    if job.scheduler == "local":
        return None
    logs = {
        stream: text
        for stream in ("stdout", "stderr")
        for log in sorted(job.work.glob(f"*.{stream}"), key=lambda log: log.stat().st_mtime)
        if (text := tail(log))
    }
    evidence = "\n".join([ending or "", tail(job.path / LOG, _LOG_CHARACTERS), logs.get("stderr", "")])
    if _TIME_LIMIT.search(evidence):
        failure = Outcome("timed out", error="its job reached its time limit: raise `queue.time`")
    elif _MEMORY_LIMIT.search(evidence):
        failure = Outcome("failed", error="its job reached its memory limit: raise `resources.memory`")
    else:
        return next((cause for cause, sign in _INTERRUPTIONS.items() if re.search(sign, evidence)), None)
    if reported:
        return replace(failure, details=reported.details, files=reported.files)
    return CallFolder(job.work, FolderRules()).attach(replace(failure, details=logs))
