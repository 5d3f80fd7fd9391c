"""Submits calls as jobs and follows them, from one thread, so that a slow scheduler holds up nothing else."""

import hashlib
import math
import shutil
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import cloudpickle

from evaluators.call import Call, Evaluator, Outcome
from evaluators.errors import shorten
from evaluators.jobs.endings import CANCELLED, scheduler_verdict
from evaluators.jobs.job_folder import LOG, JobFolder, JobResult, jobs_in
from evaluators.jobs.schedulers import SCHEDULERS, Listed, SchedulerError
from evaluators.reading.text import tail
from orchestrator.execution.base import BackendFailed, Event, Lost, Notice, Withdrawn
from orchestrator.execution.job_plans import JobPlan
from orchestrator.execution.worker import Finished
from orchestrator.storage.folder import write_whole

# One bad node can keep a job from starting; so many in a row mean that none can.
_MOST_FALSE_STARTS = 3
_FILE_SECONDS_WITHOUT_A_PLAN = 90.0
_SECONDS_TO_CLOSE = 10.0


@dataclass(eq=False)
class _Job:
    folder: JobFolder
    evaluator: int
    #: Whether an earlier driver made it.
    is_adopted: bool = False
    #: When it was first seen to be over with no result.
    over_since: float | None = None


class JobQueue:
    """A job's folder exists from before it is submitted until its end is in the journal.

    A submission that may or may not have reached the scheduler is settled by the next listing, which has
    each job's tag. Results arrive in `inbox` as events, one for each call.
    """

    def __init__(
        self,
        root: Path,
        plans: Mapping[int, JobPlan],
        evaluators: Sequence[Evaluator],
        inbox: SimpleQueue[Event],
    ) -> None:
        self._root, self._plans, self._evaluators, self._inbox = root, plans, evaluators, inbox
        #: The calls that are jobs, from `start` or `adopt` to `release`.
        self.calls: set[int] = set()
        self._orders: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="jobs", daemon=True)
        self._is_closing = False
        # The rest belongs to the thread.
        self._folders: dict[int, JobFolder] = {}
        self._followed: dict[str, dict[int, _Job]] = {name: {} for name in SCHEDULERS}
        self._due = dict.fromkeys(SCHEDULERS, 0.0)
        self._unsent: dict[int, deque[_Job]] = {evaluator: deque() for evaluator in plans}
        self._held_back: set[int] = set()
        self._accepted: set[int] = set()
        self._pickles: dict[int, Path] = {}
        self._false_starts = 0

    def adopt(self, in_flight: Mapping[int, int]) -> None:
        """First: follow an earlier driver's jobs for these calls, given with their evaluators."""
        for folder in jobs_in(self._root):
            if folder.call in in_flight and folder.call not in self.calls:
                self.calls.add(folder.call)
                self._folders[folder.call] = folder
                self._followed[folder.scheduler][folder.call] = _Job(folder, in_flight[folder.call], True)
            else:
                self._order(partial(_delete, folder.path))
        if self.calls:
            self._order(lambda: None)

    def start(self, evaluator: int, call: Call) -> None:
        """Make a call as a job."""
        self.calls.add(call.number)
        self._order(partial(self._prepare, evaluator, call))

    def work_folder(self, call: int) -> Path | None:
        """Where the job of a call that has ended ran, if it was one."""
        return self._folders[call].work if call in self._folders and call in self.calls else None

    def release(self, calls: Collection[int]) -> None:
        """Delete the jobs of these calls, whose ends are in the journal."""
        for call in self.calls.intersection(calls):
            self.calls.remove(call)
            if folder := self._folders.pop(call, None):
                self._order(partial(_delete, folder.path))

    def close(self) -> None:
        """Submit no more. The jobs go on."""
        self._is_closing = True
        if self._thread.ident is not None:
            self._orders.put(None)
            self._thread.join(_SECONDS_TO_CLOSE)
        if not jobs_in(self._root):
            shutil.rmtree(self._root, ignore_errors=True)

    def _order(self, order: Callable[[], None]) -> None:
        self._orders.put(order)
        if self._thread.ident is None:
            self._thread.start()

    def _work(self) -> None:
        try:
            while self._take_order():
                if not self._is_closing:
                    self._poll_where_due()
                    self._submit_next()
        except Exception:
            self._inbox.put(BackendFailed(None, f"cannot follow the jobs:\n{traceback.format_exc()}"))

    def _take_order(self) -> bool:
        """Wait for an order, unless there is other work. False means to end."""
        due = min((self._due[name] for name, jobs in self._followed.items() if jobs), default=math.inf)
        seconds = 0.0 if self._sendable() else min(max(0.0, due - time.monotonic()), 3600.0)
        with suppress(Empty):
            if (order := self._orders.get(timeout=seconds)) is None:
                return False
            order()
        return True

    def _sendable(self) -> list[deque[_Job]]:
        return [jobs for e, jobs in self._unsent.items() if jobs and e not in self._held_back]

    def _prepare(self, evaluator: int, call: Call) -> None:
        if self._is_closing:
            return
        try:
            if evaluator not in self._pickles:
                pickled = cloudpickle.dumps(self._evaluators[evaluator])
                # Named by its content, as the jobs of an earlier driver may yet load theirs.
                path = self._root / f"evaluator-{hashlib.sha256(pickled).hexdigest()[:16]}.pickle"
                write_whole(path, pickled)
                self._pickles[evaluator] = path
            scheduler = self._plans[evaluator].scheduler
            folder = JobFolder.create(self._root, scheduler, self._pickles[evaluator], call)
        except OSError as error:
            cause = f"cannot write to {self._root}: {error}. Check that its disk has space."
            self._inbox.put(BackendFailed(call.number, cause))
            return
        self._folders[call.number] = folder
        self._unsent[evaluator].append(_Job(folder, evaluator))

    def _submit_next(self) -> None:
        for unsent in self._sendable():
            job = unsent.popleft()
            plan, call = self._plans[job.evaluator], job.folder.call
            if not self._followed[plan.scheduler]:
                self._due[plan.scheduler] = time.monotonic() + self._interval(plan.scheduler)
            try:
                SCHEDULERS[plan.scheduler].submit(job.folder, plan.request)
                self._accepted.add(job.evaluator)
            except (SchedulerError, OSError) as error:
                refusal = f"{plan.scheduler} did not take a job of evaluator '{plan.name}'"
                is_temporary = isinstance(error, SchedulerError) and error.is_temporary
                if not is_temporary and job.evaluator not in self._accepted:
                    self._inbox.put(BackendFailed(call, f"{refusal}: {error}"))
                    continue
                self._inbox.put(Notice(f"{refusal}, which is offered again after each poll: {error}"))
                self._held_back.add(job.evaluator)
            self._followed[plan.scheduler][call] = job

    def _interval(self, scheduler: str) -> float:
        stated = (plan.poll_seconds for plan in self._plans.values() if plan.scheduler == scheduler)
        return min(stated, default=SCHEDULERS[scheduler].poll_seconds)

    def _poll_where_due(self) -> None:
        for scheduler, jobs in self._followed.items():
            if jobs and time.monotonic() >= self._due[scheduler]:
                self._due[scheduler] = time.monotonic() + self._interval(scheduler)
                self._poll(scheduler, jobs)

    def _poll(self, scheduler: str, jobs: dict[int, _Job]) -> None:
        # Locks, then the listing, then the files: a job that moves on meanwhile is seen by the later look.
        busy = {call for call, job in jobs.items() if self._is_locked(job)}
        listed: dict[str, Listed] | None = None
        try:
            rows = sorted(SCHEDULERS[scheduler].listing(), key=lambda row: row.ending is None)
            listed = {key: row for row in rows for key in (row.tag, row.job_id)}
            self._held_back -= {e for e, plan in self._plans.items() if plan.scheduler == scheduler}
        except SchedulerError as error:
            self._inbox.put(Notice(f"{scheduler} does not answer, and is asked again at each poll: {error}"))
        for call, job in list(jobs.items()):
            # A file server that is briefly away is asked again at the next poll.
            with suppress(OSError):
                # A site or a user may rename a job.
                row = listed and (listed.get(job.folder.tag) or listed.get(job.folder.job_id or ""))
                is_over = listed is not None and call not in busy and not (row and row.ending is None)
                if self._settle(job, is_over, row or None):
                    del jobs[call]

    def _is_locked(self, job: _Job) -> bool:
        try:
            return (job.is_adopted or job.folder.scheduler == "local") and job.folder.is_locked
        except OSError:
            return True

    def _settle(self, job: _Job, is_over: bool, row: Listed | None) -> bool:
        """Report how a job ended, or queue it to be submitted again. False if it must be looked at again."""
        folder = job.folder
        result = folder.result()
        if result and result.outcome.status == "done":
            return self._finish(job, result)
        # A failure waits for the end of its job, as the scheduler may have caused it.
        if not is_over:
            job.over_since = None
            return False
        if not (result or row or folder.job_id or folder.started):
            if job.is_adopted:
                self._inbox.put(Withdrawn(folder.call))
            else:
                self._unsent[job.evaluator].appendleft(job)
            return True
        verdict = scheduler_verdict(folder, row.ending if row else None, result.outcome if result else None)
        if isinstance(verdict, str):
            self._inbox.put(Notice(f"A job {verdict}. Such a call is made again, and not charged."))
            # A site may cancel a job for what it does, and would then do so every time.
            self._inbox.put(Lost(folder.call, f"its job {verdict}", counts=verdict == CANCELLED))
            return True
        if isinstance(verdict, Outcome):
            times = JobResult(verdict, folder.started or time.time(), _last_written(folder), folder.scheduler)
            return self._finish(job, (result or times)._replace(outcome=verdict))
        if result:
            return self._finish(job, result)
        job.over_since = job.over_since or time.monotonic()
        if time.monotonic() - job.over_since < self._file_seconds(job):
            return False
        self._inbox.put(self._vanished(folder))
        return True

    def _file_seconds(self, job: _Job) -> float:
        plan = self._plans.get(job.evaluator)
        if plan and plan.scheduler == job.folder.scheduler:
            return plan.file_seconds
        return 0.0 if job.folder.scheduler == "local" else _FILE_SECONDS_WITHOUT_A_PLAN

    def _finish(self, job: _Job, result: JobResult) -> bool:
        self._false_starts = 0
        worker = f"{result.host}/job {job.folder.job_id}"
        self._inbox.put(Finished(job.folder.call, result.outcome, result.started, result.ended, worker))
        return True

    def _vanished(self, folder: JobFolder) -> Event:
        said = shorten(tail(folder.path / LOG).rpartition("\n")[2], 300)
        said = f": {said}" if said else ""
        if folder.started:
            return Lost(folder.call, f"its job ended without a result{said}")
        self._false_starts += 1
        if self._false_starts < _MOST_FALSE_STARTS:
            return Lost(folder.call, f"its job ended before the call began{said}", counts=False)
        return BackendFailed(
            folder.call,
            f"{self._false_starts} jobs in a row ended before their calls began{said}\n"
            "The run folder and this Python environment must be on storage that the nodes share.",
        )


def _last_written(folder: JobFolder) -> float:
    """About when a job that left no result ended. The driver may have been away since."""
    with suppress(FileNotFoundError):
        return max((folder.path / LOG).stat().st_mtime, folder.started or 0.0)
    return time.time()


def _delete(path: Path) -> None:
    # Renamed first, so that a driver that dies in between leaves nothing that looks like a job.
    with suppress(OSError):
        shutil.rmtree(path.rename(path.with_name(f".{path.name}")), ignore_errors=True)
