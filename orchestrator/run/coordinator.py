"""The event loop between the search and the workers. It blocks only to wait for the next event."""

import _thread
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from signal import SIGINT, SIGKILL, SIGTERM

from evaluators.call import Call, Outcome
from orchestrator.analysis.formatting import counted
from orchestrator.execution.base import Backend, BackendFailed, Event, Lost, SearchFailed
from orchestrator.execution.capacity import Capacity
from orchestrator.execution.messages import SearchQuery, SearchReply
from orchestrator.execution.worker import Finished
from orchestrator.run.call_files import CallFiles
from orchestrator.run.call_queue import CallQueue
from orchestrator.run.circuit_breaker import CircuitBreaker
from orchestrator.run.prefetch import PrefetchPolicy
from orchestrator.run.replay import read_replay_log
from orchestrator.run.snapshots import Snapshots
from orchestrator.storage import format as stored
from orchestrator.storage.format import CallRow, StopReason
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.writer import Journal

_HEARTBEAT_SECONDS = 5.0
# A call that kills its worker every time, as by using up the memory, must not be repeated for ever.
_MOST_LOSSES_OF_A_CALL = 10
_MOST_SEARCH_DEATHS_IN_A_ROW = 10
_MOST_SEARCH_ERRORS = 3
# The exit statuses of a process, and of a shell whose child was killed.
_KILLED = [status for number in (SIGINT, SIGKILL, SIGTERM) for status in (-number, 128 + number)]


@dataclass(frozen=True)
class Stop:
    """Why the coordinator stopped, with the error if it could not go on."""

    reason: StopReason
    error: str | None = None


class Coordinator:
    """Drives a run from a start or resume until it stops.

    Each iteration handles events, commits them, and only then starts calls and queries the search.
    """

    def __init__(
        self, record: RunRecord, journal: Journal, backend: Backend, say: Callable[[str], None]
    ) -> None:
        self._study, self._folder, self._seed_of = record.study, record.folder, record.seed_of
        self._journal, self._backend, self._say = journal, backend, say
        self._origin = record.legs[-1].started - sum(leg.ended - leg.started for leg in record.legs[:-1])
        self._last_commit = backend.now()
        self._breaker = CircuitBreaker(record)
        self._call_queue = CallQueue(record, journal, backend.now(), self._breaker.computed)
        self._files, self._snapshots, self._prefetch = CallFiles(record), Snapshots(record), PrefetchPolicy()
        self._running = [0] * len(record.layout.evaluator_names)
        self._losses: Counter[int] = Counter()
        self._capacity: Capacity | None = None
        self._query: tuple[SearchQuery, float] | None = None
        self._search_waits = False
        self._snapshot: bytes | None = None
        self._replies = self._search_deaths = self._search_errors = 0
        self._stop: Stop | None = None
        self._interrupted = False
        for call in list(self._call_queue.in_flight)[::-1]:
            self._call_queue.requeue(call, "the driver stopped", record.legs[-2].ended)
        self._start_search(record, exactly=True)

    def interrupt(self) -> None:
        """Start no more calls, and stop when those in flight have ended. Safe in a signal handler."""
        self._interrupted = True
        self._backend.inbox.put(None)
        # Print from a new thread: the signal may have interrupted a write, and the loop may be blocked in an
        # inline call.
        _thread.start_new_thread(self._say_stopping, (StopReason.INTERRUPTED, "again"))

    def run(self) -> Stop:
        """Go on until the budget is spent or something stops the run."""
        try:
            while True:
                capacity = self._follow_capacity()
                self._check_for_stop()
                is_active = self._stop is None and not self._breaker.tripped
                starting = self._take_calls(capacity) if is_active else []
                self._commit()
                if self._stop is not None and not self._call_queue.in_flight:
                    return self._final_stop(self._stop)
                for call in starting:
                    self._backend.start_call(self._call_queue.evaluator_of(call), self._payload(call))
                if is_active:
                    self._ask(capacity)
                self._backend.report_demand(
                    [
                        is_active * (count + len(queue))
                        for count, queue in zip(self._running, self._call_queue.ready, strict=True)
                    ]
                )
                for event in self._backend.events(self._event_timeout()):
                    self._handle(event)
        finally:
            self._files.close()

    def _follow_capacity(self) -> Capacity:
        capacity = self._backend.capacity()
        if self._capacity is None or capacity.workers != self._capacity.workers:
            self._journal.add_capacity(self._backend.now(), capacity.workers)
            self._search_waits = False
        self._capacity = capacity
        return capacity

    def _check_for_stop(self) -> None:
        if self._stop is not None:
            return
        if self._journal.write_error:
            self._stop = Stop(StopReason.ERROR, self._journal.write_error)
        elif self._interrupted:
            self._stop = Stop(StopReason.INTERRUPTED)
        elif self._seconds_left() <= 0:
            self._stop = Stop(StopReason.BUDGET)
        elif any(self._running[evaluator] == 0 for evaluator in self._breaker.tripped):
            self._stop = Stop(StopReason.ERROR, self._breaker.diagnosis())
        if self._stop is not None and self._call_queue.in_flight and not self._interrupted:
            self._say_stopping(self._stop.reason, "twice")

    def _say_stopping(self, reason: str, how: str) -> None:
        self._say(
            f"Stopping ({reason}) after the {counted(len(self._call_queue.in_flight), 'call')} in flight. "
            f"Ctrl-C {how} stops at once, and a resume then repeats what was cut short."
        )

    def _final_stop(self, stop: Stop) -> Stop:
        if stop.reason == StopReason.ERROR:
            return stop
        if self._interrupted:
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
            self._files.delete_obsolete()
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
            case SearchReply():
                self._accept(event)
            case SearchFailed():
                self._recover_search(event)
            case BackendFailed():
                self._stop = Stop(StopReason.ERROR, event.cause)
                if event.call in self._call_queue.in_flight:
                    self._requeue(event.call, event.cause)

    def _finish(self, finished: Finished) -> None:
        call, outcome = self._call_queue.in_flight[finished.call][0], finished.outcome
        # A scheduler signals every process of a job, so this failure is not the design's fault.
        if (
            self._interrupted
            and outcome.status == stored.FAILED
            and outcome.details.get("exit_status") in _KILLED
        ):
            self._requeue(call.id, "it was killed as the run was stopped")
            return
        try:
            self._files.store(call, outcome)
        except OSError as error:
            self._journal.use_reserve(
                f"cannot write to {self._folder}: {error}. Check that its disk has space."
            )
            self._requeue(call.id, "its files could not be stored")
            return
        self._running[self._call_queue.evaluator_of(call)] -= 1
        self._call_queue.finish(call.id, outcome, finished.started, finished.ended, finished.worker)
        self._prefetch.call_ended(finished.ended - finished.started)
        if outcome.status == stored.DONE:
            self._breaker.succeeded(call.evaluator)
        else:
            self._breaker.failed(call.evaluator, outcome)

    def _lose(self, lost: Lost) -> None:
        self._losses[lost.call] += 1
        if self._losses[lost.call] < _MOST_LOSSES_OF_A_CALL:
            self._requeue(lost.call, lost.cause)
            return
        outcome = Outcome("failed", error=f"its worker died {_MOST_LOSSES_OF_A_CALL} times: {lost.cause}")
        self._finish(
            Finished(lost.call, outcome, self._call_queue.in_flight[lost.call][1], self._backend.now(), None)
        )

    def _requeue(self, call: int, cause: str) -> None:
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
        workers = self._study.batch_size if batch else max(1, self._backend.capacity().workers)
        snapshot = self._snapshots.load() if exactly else None
        self._backend.start_search(
            read_replay_log(record, self._call_queue.allowance(0.0, workers), snapshot, exactly)
        )
        self._replies = 0

    def _note(self, text: str) -> None:
        if self._call_queue.note(text, self._backend.now()):
            self._say(text)
