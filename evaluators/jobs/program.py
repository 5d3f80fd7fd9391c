"""What a job runs: one call, whose result it leaves in the job's folder.

It handles no signal. One from the scheduler ends it without a result, so that a solver that is cut short
never passes for one that finished, and the guard then ends the solver.
"""

import shlex
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from evaluators.call import KILLED_STATUSES, STOPPED, Evaluator
from evaluators.jobs.job_folder import JobFolder
from evaluators.processes.cancellation import SLICE_SECONDS

_BOOTSTRAP = (
    "import sys; sys.path.insert(0, sys.argv.pop()); import evaluators.jobs.program as program; "
    "sys.path.append(sys.path.pop(0)); program.main(sys.argv[1])"
)
_SECONDS_FOR_A_SIGNAL = 1.0
_WRITE_ATTEMPTS, _SECONDS_BETWEEN_WRITES = 60, 10.0


def script(job: JobFolder) -> str:
    """The job's shell script. It holds nothing of the study, so no text of a user's can become code."""
    words = [sys.executable, "-P", "-c", _BOOTSTRAP, str(job.path), str(Path(__file__).parents[2])]
    return f"#!/bin/sh\nexec {shlex.join(words)}\n"


def main(path: str) -> None:
    """Make the call, unless it was cancelled or another job has started it."""
    job = JobFolder.at(Path(path))
    if job is None or job.is_cancelled:
        return
    try:
        evaluator, call = job.load()
        if not job.claim():
            return
    except FileNotFoundError:
        # The driver has just collected the result of the job that came first.
        if job.is_cancelled:
            return
        raise
    if job.scheduler == "local":
        threading.Thread(target=_end_when_cancelled, args=(job, evaluator), daemon=True).start()
    with closing(evaluator):
        started, outcome, ended = time.time(), evaluator(call), time.time()
        if outcome is STOPPED:
            return
        if outcome.status == "failed" and outcome.details.get("exit_status") in KILLED_STATUSES:
            # If every process of the job is being signalled, this one's turn is about to come.
            time.sleep(_SECONDS_FOR_A_SIGNAL)
        # A result that took hours is worth waiting for a file server, or for space.
        for _ in range(_WRITE_ATTEMPTS - 1):
            with suppress(OSError):
                return None if job.is_cancelled else job.write_result(outcome, started, ended)
            time.sleep(_SECONDS_BETWEEN_WRITES)
        job.write_result(outcome, started, ended)


def _end_when_cancelled(job: JobFolder, evaluator: Evaluator) -> None:
    while not job.is_cancelled:
        time.sleep(SLICE_SECONDS)
    evaluator.close()
