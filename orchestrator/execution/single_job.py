"""Makes one call as a job and waits for it, outside any run."""

import tempfile
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from queue import SimpleQueue

from evaluators.call import Call, Evaluator, Outcome
from evaluators.jobs.cancelling import cancel_jobs
from evaluators.jobs.schedulers import SchedulerError
from orchestrator.execution.base import BackendFailed, Event, Lost, Notice
from orchestrator.execution.job_plans import JobPlan
from orchestrator.execution.job_queue import JobQueue
from orchestrator.execution.worker import Finished


def call_as_job(plan: JobPlan, evaluator: Evaluator, call: Call, say: Callable[[str], None]) -> Outcome:
    """The job's folder is under the current one, which the nodes must see. Ctrl-C cancels the job."""
    inbox: SimpleQueue[Event] = SimpleQueue()
    with tempfile.TemporaryDirectory(prefix=".check-", dir=Path.cwd(), ignore_cleanup_errors=True) as scratch:
        root = Path(scratch, "jobs")
        try:
            with closing(JobQueue(root, {0: plan}, [evaluator], inbox)) as jobs:
                jobs.start(0, call)
                while True:
                    match inbox.get():
                        case Finished(outcome=outcome):
                            return outcome
                        case Lost(cause=cause) | BackendFailed(cause=cause):
                            return Outcome("failed", error=cause)
                        case Notice(text):
                            say(text)
        finally:
            with suppress(SchedulerError):
                cancel_jobs(root)
