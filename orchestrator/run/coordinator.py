"""The event loop between the search and the workers. It blocks only to wait for the next event."""

import _thread
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from evaluators.call import KILLED_STATUSES, Call, Evaluator, Outcome
from orchestrator.analysis.formatting import counted
from orchestrator.execution.base import Backend, BackendFailed, Event, Lost, Notice, SearchFailed, Withdrawn
from orchestrator.execution.capacity import Capacity
from orchestrator.execution.job_plans import job_plans, with_jobs
from orchestrator.execution.job_queue import JobQueue
from orchestrator.execution.messages import SearchQuery, SearchReply
from orchestrator.execution.worker import Finished
from orchestrator.run.added_designs import take_added
from orchestrator.run.call_files import CallFiles
from orchestrator.run.call_queue import CallQueue
from orchestrator.run.circuit_breaker import CircuitBreaker
from orchestrator.run.prefetch import PrefetchPolicy
from orchestrator.run.replay import read_replay_log
from orchestrator.run.snapshots import Snapshots
from orchestrator.storage import format as stored
from orchestrator.storage.folder import JOBS
from orchestrator.storage.format import CallRow, StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.requests import ADD, STOP, STOP_NOW
from orchestrator.storage.writer import Journal

_HEARTBEAT_SECONDS = 5.0
# A call that kills its worker every time, as by using up the memory, must not be repeated for ever.
_MOST_LOSSES_OF_A_CALL = 10
_MOST_SEARCH_DEATHS_IN_A_ROW = 10
_MOST_SEARCH_ERRORS = 3


@dataclass(frozen=True)
class Stop:
    """Why the coordinator stopped, with the error if it could not go on."""

    reason: StopReason
    error: str | None = None


class Coordinator:
    """Drives a run from a start or resume until it stops.

    Each iteration handles events, commits them, and only then starts calls and queries the search. Calls of
    the `evaluators` that have a `queue` become jobs, and all others go to the backend.
    """

    def __init__(
        self,
        record: RunRecord,
        journal: Journal,
        backend: Backend,
        say: Callable[[str], None],
        evaluators: Sequence[Evaluator] = (),
    ) -> None:
        self._study, self._folder, self._seed_of = record.study, record.folder, record.seed_of
        self._journal, self._backend, self._say = journal, backend, say
        self._origin = record.legs[-1].started - sum(leg.ended - leg.started for leg in record.legs[:-1])
        self._last_commit = backend.now()
        self._breaker = CircuitBreaker(record)
        self._call_queue = CallQueue(record, journal, backend.now(), self._breaker.computed)
        self._files, self._snapshots, self._prefetch = CallFiles(record), Snapshots(record), PrefetchPolicy()
        self._running = [0] * len(record.layout.evaluator_names)
        self._layout, self._plans = record.layout, job_plans(record.study)
        self._jobs = JobQueue(record.folder / JOBS, self._plans, evaluators, backend.inbox)
        #: The calls that have left `in_flight` since the last commit.
        self._landed: list[int] = []
        self._losses: Counter[int] = Counter()
        self._capacity: Capacity | None = None
        self._query: tuple[SearchQuery, float] | None = None
        self._search_waits = False
        self._snapshot: bytes | None = None
        self._replies = self._search_deaths = self._search_errors = 0
        self._stop: Stop | None = None
        self._interrupted = self._leaves_jobs = False
        self._requests = {ADD}
        self._take_over(record)
        self._start_search(record, exactly=True)

    def interrupt(self) -> None:
        """Start no more calls, and stop when only jobs are left in flight. Safe in a signal handler."""
        self._interrupted = self._leaves_jobs = True
        self._backend.inbox.put(None)
        # Print from a new thread: the signal may have interrupted a write, and the loop may be blocked in an
        # inline call.
        _thread.start_new_thread(self._say_stopping, (StopReason.INTERRUPTED, "again"))

    def steer(self, requests: Collection[str]) -> None:
        """From any thread: act on these kinds of request."""
        if not self._requests.issuperset(requests):
            self._requests.update(requests)
            self._backend.inbox.put(None)

    def run(self) -> Stop:
        """Go on until the budget is spent or something stops the run."""
        try:
            while True:
                capacity = self._follow_capacity()
                self._check_for_stop()
                is_active = self._stop is None and not self._breaker.tripped
                starting = self._take_calls(capacity) if is_active else []
                self._commit()
                if self._stop is not None and (not self._awaited or STOP_NOW in self._requests):
                    return self._final_stop(self._stop)
                for call in starting:
                    evaluator = self._call_queue.evaluator_of(call)
                    start = self._jobs.start if evaluator in self._plans else self._backend.start_call
                    start(evaluator, self._payload(call))
                if self._query is None:
                    self._between_queries()
                if is_active:
                    self._ask(capacity)
                self._backend.report_demand(
                    [
                        (is_active and e not in self._plans) * (self._running[e] + len(queue))
                        for e, queue in enumerate(self._call_queue.ready)
                    ]
                )
                for event in self._backend.events(self._event_timeout()):
                    self._handle(event)
        finally:
            self._jobs.close()
            self._files.close()

    @property
    def _awaited(self) -> int:
        """How many calls a stop waits for."""
        in_flight = self._call_queue.in_flight
        return len(in_flight.keys() - self._jobs.calls) if self._leaves_jobs else len(in_flight)

    def _take_over(self, record: RunRecord) -> None:
        """Follow the jobs of the driver before. Its other calls in flight died with it."""
        call_queue = self._call_queue
        in_flight = {
            number: call_queue.evaluator_of(call) for number, (call, _) in call_queue.in_flight.items()
        }
        self._jobs.adopt(in_flight)
        for call, evaluator in reversed(in_flight.items()):
            if call in self._jobs.calls:
                self._running[evaluator] += 1
            else:
                # A job that has no folder was never submitted.
                cause = None if evaluator in self._plans else "the driver stopped"
                call_queue.requeue(call, cause, record.legs[-2].ended)
        if self._jobs.calls:
            self._say(f"Following {counted(len(self._jobs.calls), 'job')} from before.")

    def _between_queries(self) -> None:
        """Make the changes that a reply must not cross."""
        call_queue = self._call_queue
        call_queue.dropped += self._files.handover.make_room(call_queue.designs_in_use)
        if ADD in self._requests:
            self._requests.discard(ADD)
            for note in take_added(
                self._folder, self._layout, call_queue, self._journal, self._backend.now()
            ):
                self._say(note)
                self._search_waits = False

    def _follow_capacity(self) -> Capacity:
        capacity = with_jobs(self._backend.capacity(), self._plans, self._study.workers)
        if self._capacity is None or capacity.workers != self._capacity.workers:
            self._journal.add_capacity(self._backend.now(), capacity.workers)
            self._search_waits = False
        self._capacity = capacity
        return capacity

    def _check_for_stop(self) -> None:
        # A job's result stays in its folder if it cannot be recorded now.
        self._leaves_jobs |= bool(self._journal.write_error)
        if self._stop is not None:
            return
        if self._journal.write_error:
            self._stop = Stop(StopReason.ERROR, self._journal.write_error)
        elif self._interrupted or STOP in self._requests or STOP_NOW in self._requests:
            self._stop = Stop(StopReason.INTERRUPTED)
        elif self._seconds_left() <= 0:
            self._stop = Stop(StopReason.BUDGET)
        elif any(self._running[evaluator] == 0 for evaluator in self._breaker.tripped):
            self._stop = Stop(StopReason.ERROR, self._breaker.diagnosis())
        if (
            self._stop is not None
            and self._awaited
            and not self._interrupted
            and STOP_NOW not in self._requests
        ):
            self._say_stopping(self._stop.reason, "twice")

    def _say_stopping(self, reason: str, how: str) -> None:
        advice = f"Ctrl-C {how} stops at once, and a resume then repeats what was cut short."
        if self._jobs.calls:
            advice = f"Ctrl-C {how} stops at once. Jobs then go on, and a resume repeats any other call."
        if self._awaited or not self._jobs.calls:
            self._say(f"Stopping ({reason}) after the {counted(self._awaited, 'call')} in flight. {advice}")

    def _final_stop(self, stop: Stop) -> Stop:
        if stop.reason == StopReason.ERROR:
            return stop
        if self._interrupted or stop.reason == StopReason.INTERRUPTED or STOP_NOW in self._requests:
            return Stop(StopReason.INTERRUPTED)
        diagnosis = self._breaker.diagnosis()
        return stop if diagnosis is None else Stop(StopReason.ERROR, diagnosis)

    def _take_calls(self, capacity: Capacity) -> list[CallRow]:
        """Mark the oldest ready calls that fit as in flight, and return them."""
        ready, now, calls = self._call_queue.ready, self._backend.now(), []
        candidates = {evaluator for evaluator, queue in enumerate(ready) if queue}
        while candidates and len(self._call_queue.in_flight) < capacity.workers:
            evaluator = min(candidates, key=lambda e: ready[e][0].id)
            fits = capacity.admits(evaluator, self._running)
            if fits:
                calls.append(self._call_queue.take(evaluator, now))
                self._running[evaluator] += 1
            if not fits or not ready[evaluator]:
                candidates.remove(evaluator)
        return calls

    def _payload(self, call: CallRow) -> Call:
        needed = self._files.needed(self._call_queue.prerequisites(call))
        return replace(
            self._call_queue.inputs(call), number=call.id, seed=self._seed_of(call.id), needed=needed
        )

    def _commit(self) -> None:
        now = self._backend.now()
        if self._journal.changed or now - self._last_commit >= _HEARTBEAT_SECONDS:
            self._journal.commit(now)
            self._last_commit = now
            self._files.handover.delete_obsolete()
            self._jobs.release(self._landed)
            self._landed.clear()
        if self._snapshot is not None:
            self._snapshots.save(self._snapshot)
            self._snapshot = None

    def _ask(self, capacity: Capacity) -> None:
        call_queue = self._call_queue
        if self._query is not None or (self._search_waits and not call_queue.new_observations):
            return
        calls = requests = None
        if self._study.mode == "batch":
            if call_queue.pending:
                return
            workers = requests = self._study.batch_size
        else:
            workers = max(1, capacity.workers)
            calls = self._prefetch.calls_to_request(
                capacity, len(call_queue.in_flight), [len(queue) for queue in call_queue.ready]
            )
            if calls <= 0:
                return
        now = self._backend.now()
        query = call_queue.next_query(call_queue.allowance(now - self._origin, workers), calls, requests)
        self._query = (query, now)
        self._backend.ask(query)

    def _seconds_left(self) -> float:
        return (self._study.budget.time or math.inf) - (self._backend.now() - self._origin)

    def _event_timeout(self) -> float:
        return _HEARTBEAT_SECONDS if self._stop else max(0.0, min(_HEARTBEAT_SECONDS, self._seconds_left()))

    def _handle(self, event: Event) -> None:
        match event:
            # Ignore a call that is no longer in flight: it was recorded already, or queued again.
            case Finished() if event.call in self._call_queue.in_flight:
                self._finish(event)
            case Lost() if event.call in self._call_queue.in_flight:
                self._lose(event)
            case Withdrawn():
                self._requeue(event.call, None)
            case Notice():
                self._note(event.text)
            case SearchReply():
                self._accept(event)
            case SearchFailed():
                self._recover_search(event)
            case BackendFailed():
                self._stop = Stop(StopReason.ERROR, event.cause)
                if event.call is None:
                    self._leaves_jobs = True
                elif event.call in self._call_queue.in_flight:
                    self._requeue(event.call, event.cause)

    def _finish(self, finished: Finished) -> None:
        call, outcome = self._call_queue.in_flight[finished.call][0], finished.outcome
        # A scheduler signals every process of a job, so this failure is not the design's fault.
        if (
            self._interrupted
            and call.id not in self._jobs.calls
            and outcome.status == stored.FAILED
            and outcome.details.get("exit_status") in KILLED_STATUSES
        ):
            self._requeue(call.id, "it was killed as the run was stopped")
            return
        try:
            self._files.store(call, outcome, self._jobs.work_folder(call.id))
        except OSError as error:
            self._journal.use_reserve(
                f"cannot write to {self._folder}: {error}. Check that its disk has space."
            )
            if call.id not in self._jobs.calls:
                self._requeue(call.id, "its files could not be stored")
            return
        self._landed.append(call.id)
        self._running[self._call_queue.evaluator_of(call)] -= 1
        self._call_queue.finish(call.id, outcome, finished.started, finished.ended, finished.worker)
        self._prefetch.call_ended(finished.ended - finished.started)
        if outcome.status == stored.DONE:
            self._breaker.succeeded(call.evaluator)
        else:
            self._breaker.failed(call.evaluator, outcome)

    def _lose(self, lost: Lost) -> None:
        self._losses[lost.call] += lost.counts
        if self._losses[lost.call] < _MOST_LOSSES_OF_A_CALL:
            self._requeue(lost.call, lost.cause)
            return
        outcome = Outcome("failed", error=f"its worker died {_MOST_LOSSES_OF_A_CALL} times: {lost.cause}")
        self._finish(
            Finished(lost.call, outcome, self._call_queue.in_flight[lost.call][1], self._backend.now(), None)
        )

    def _requeue(self, call: int, cause: str | None) -> None:
        self._landed.append(call)
        self._running[self._call_queue.evaluator_of(self._call_queue.in_flight[call][0])] -= 1
        self._call_queue.requeue(call, cause, self._backend.now())

    def _accept(self, reply: SearchReply) -> None:
        if self._query is None or self._stop is not None:
            return
        (query, asked), self._query, now = self._query, None, self._backend.now()
        self._call_queue.accept(query, reply, now)
        self._search_waits, self._snapshot = not reply.orders, reply.snapshot
        # The first reply is not timed, because it includes the search's start-up.
        if self._replies:
            self._prefetch.replied(now - asked, reply.seconds, sum(len(o.evaluators) for o in reply.orders))
        self._replies += 1
        self._search_deaths = 0
        for note in self._call_queue.notes_of(reply):
            self._note(note)
        if reply.stop_reason is not None:
            self._stop = Stop(StopReason(reply.stop_reason))

    def _recover_search(self, failure: SearchFailed) -> None:
        self._query = None
        if self._stop is not None:
            return
        if failure.died:
            self._search_deaths += 1
            give_up = self._search_deaths >= _MOST_SEARCH_DEATHS_IN_A_ROW
        else:
            self._search_errors += 1
            give_up = self._replies == 0 or self._search_errors >= _MOST_SEARCH_ERRORS
        if give_up:
            self._stop = Stop(
                StopReason.ERROR,
                f"the search {'keeps dying' if failure.died else 'failed'}:\n{failure.cause}",
            )
            return
        what = "died" if failure.died else f"failed ({failure.cause.strip().splitlines()[-1]})"
        self._note(f"The search {what} and was rebuilt from the journal.")
        self._commit()
        # After an exception, do not restore the internal state that led to it.
        self._start_search(RunRecord(self._folder), exactly=failure.died)

    def _start_search(self, record: RunRecord, exactly: bool) -> None:
        batch = self._study.mode == "batch"
        capacity = with_jobs(self._backend.capacity(), self._plans, self._study.workers)
        self._call_queue.dropped = sorted(self._files.handover.dropped)
        workers = self._study.batch_size if batch else max(1, capacity.workers)
        snapshot = self._snapshots.load() if exactly else None
        self._backend.start_search(
            read_replay_log(record, self._call_queue.allowance(0.0, workers), snapshot, exactly)
        )
        self._replies = 0

    def _note(self, text: str) -> None:
        if self._call_queue.note(text, self._backend.now()):
            self._say(text)
