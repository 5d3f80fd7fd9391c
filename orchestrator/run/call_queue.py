"""Tracks every unfinished call, and writes each change of state to the journal."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from algorithms.arrays import Floats
from algorithms.history import Allowance
from algorithms.task import Source
from evaluators.call import Call, Outcome
from orchestrator.analysis.noise_text import finding_texts
from orchestrator.execution.messages import Observation, SearchQuery, SearchReply, unlimited
from orchestrator.run.call_times import CallTimes
from orchestrator.run.replay import observation_of, observations_between
from orchestrator.storage import format as stored
from orchestrator.storage.format import AskRow, CallRow, OutcomeRow, pack
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.writer import Journal
from orchestrator.study.formula import UNDEFINED

_OUTSIDE = "its design is outside the new bounds"


class CallQueue:
    """A call goes from waiting for its prerequisites to ready, in flight and ended. The caller commits.

    A formula is computed here, as soon as its prerequisites have ended, and `computed` is told of it.

    `ready[e]` queues the calls of the study's evaluator e that can start, and `pending` has all that have
    not ended. Calls that the journal shows as started begin in `in_flight`.
    """

    def __init__(
        self,
        record: RunRecord,
        journal: Journal,
        now: float,
        computed: Callable[[int, str | None], None] = lambda source, error: None,
    ) -> None:
        self._journal, self._computed = journal, computed
        self._budget, self._layout, self._task = record.study.budget, record.layout, record.layout.task
        self._x: list[Floats | tuple[float, ...]] = list(record.x)
        self._given, self._outside = dict(record.given), set(np.flatnonzero(record.outside).tolist())
        self._added: dict[int, tuple[Floats, Floats]] = {}
        #: Prerequisites whose files are gone, of which the search has not yet been told.
        self.dropped: list[tuple[int, int]] = []
        self._repeats = {row: record.design_of(row) for row in record.repeats}
        self._calls, self._outcomes = len(record.calls), record.outcome_count
        asks = record.asks()
        self._asks = len(asks)
        self._notes = {text for _, text in record.notes}
        self._call_times = CallTimes(record)
        self._call_times.add_recorded(record, record.outcomes)
        #: Outcomes that have not yet been sent to the search.
        self.new_observations: list[Observation] = observations_between(
            record, asks[-1].told if asks else 0, self._outcomes
        )
        self.pending = {(call.design, call.evaluator): call for call in record.pending.values()}
        self.ready: list[deque[CallRow]] = [deque() for _ in self._layout.evaluator_names]
        self.in_flight: dict[int, tuple[CallRow, float]] = {
            call: (record.calls[call], started) for call, started in record.in_flight().items()
        }
        self._waiting: dict[int, list[CallRow]] = {}
        self._is_needed = {need for source in self._task.evaluators for need in source.needs}
        self._prerequisites: dict[tuple[int, int], Observation] = {}
        if self._is_needed:
            for observation in observations_between(record, 0, self._outcomes):
                self._remember(observation)
        for call in record.pending.values():
            if call.id not in self.in_flight:
                self._enqueue(call, now)

    def inputs(self, call: CallRow) -> Call:
        """The variables, case and formulas of a call."""
        return self._layout.call(self._x[call.design], call.evaluator)

    def evaluator_of(self, call: CallRow) -> int:
        """The study's evaluator, whatever the case."""
        return int(self._layout.evaluator_of[call.evaluator])

    def design_number(self, row: int) -> int:
        """The number by which users know a row's design; see `RunRecord.design_of`."""
        return self._repeats.get(row, row)

    def prerequisites(self, call: CallRow) -> list[Observation]:
        """The outcomes of all that a ready call needs, directly or not, in order."""
        needs = self._task.with_prerequisites(self._task.evaluators[call.evaluator].needs)
        return [self._prerequisites[call.design, need] for need in needs]

    def allowance(self, seconds: float, workers: int) -> Allowance:
        """The study's budget, after the run has gone on for so many seconds."""
        budget = self._budget
        time_used = None if budget.time is None else seconds / budget.time
        calls, cost = unlimited(budget.calls), unlimited(budget.cost)
        return Allowance(calls, cost, time_used, workers, self._call_times.typical())

    def next_query(self, allowance: Allowance, calls: int | None, requests: int | None) -> SearchQuery:
        """The next query. It is recorded only when its reply is accepted."""
        limits = [None if math.isinf(limit) else limit for limit in (allowance.calls, allowance.cost)]
        ask = AskRow(
            self._asks,
            self._outcomes,
            calls,
            requests,
            limits[0],
            limits[1],
            allowance.time_used,
            allowance.workers,
            0.0,
        )
        observations = list(self.new_observations)
        return SearchQuery(ask, observations, allowance.call_seconds, dict(self._added), list(self.dropped))

    def add_designs(self, x: Floats, y: Floats) -> list[int]:
        """Record those of a user's designs that are new, and return their rows. No query may be open."""
        known, first = {tuple(values) for values in self._x}, len(self._x)
        for values, outputs in zip(map(tuple, x.tolist()), y, strict=True):
            if values not in known:
                known.add(values)
                row = len(self._x)
                self._x.append(values)
                self._given[row], self._added[row] = outputs, (np.array(values), outputs)
                self._journal.add_design(row, values, outputs)
        return list(range(first, len(self._x)))

    def designs_in_use(self) -> set[int]:
        """Those with a pending call, or with an outcome that the search has yet to act on."""
        return {design for design, _ in self.pending} | {new.design for new in self.new_observations}

    def accept(self, query: SearchQuery, reply: SearchReply, now: float) -> None:
        """Record a query and its reply, and queue the reply's calls."""
        calls = []
        for request, order in enumerate(reply.orders):
            if order.x is not None:
                self._x.append(order.x)
                if order.repeats is not None:
                    self._repeats[order.design] = order.repeats
                self._journal.add_design(order.design, order.x)
            for evaluator in order.evaluators:
                outputs = list(self._task.evaluators[evaluator].outputs)
                predicted = () if order.expected is None else order.expected[outputs]
                expected = None if np.isnan(predicted).all() else pack(predicted)
                calls.append(
                    CallRow(self._calls, self._asks, request, order.design, evaluator, order.reason, expected)
                )
                self._calls += 1
        self._journal.add_ask(query.ask._replace(seconds=reply.seconds), calls)
        self._asks += 1
        del self.new_observations[: len(query.observations)]
        self._added, self.dropped = {}, []
        for call in calls:
            self.pending[call.design, call.evaluator] = call
            self._enqueue(call, now)

    def notes_of(self, reply: SearchReply) -> list[str]:
        """What a reply has to tell the user."""
        return [*reply.notes, *finding_texts(self._layout, reply.findings)]

    def take(self, evaluator: int, now: float) -> CallRow:
        """Start the oldest ready call of an evaluator."""
        call = self.ready[evaluator].popleft()
        self.in_flight[call.id] = (call, now)
        self._journal.set_started(call.id, now)
        return call

    def finish(
        self, number: int, outcome: Outcome, started: float, ended: float, worker: str | None
    ) -> Observation:
        """Record how a call in flight ended."""
        call, _ = self.in_flight.pop(number)
        outputs = None
        if outcome.status == stored.DONE:
            outputs = pack(self._layout.sources[call.evaluator].flat(outcome.outputs))
        row = OutcomeRow(
            self._outcomes, number, outcome.status, started, ended, worker, outputs, outcome.error
        )
        self._journal.add_outcome(row, outcome.details)
        self._call_times.add(call, row)
        return self._close(call, row)

    def requeue(self, number: int, cause: str | None, now: float) -> None:
        """Put a call back at the front of the queue. With a `cause`, its attempt is recorded as lost."""
        call, started = self.in_flight.pop(number)
        if cause is not None:
            row = OutcomeRow(
                self._outcomes, number, stored.LOST, started, max(now, started), None, None, cause
            )
            self._journal.add_outcome(row)
            self._outcomes += 1
        self._journal.set_started(number, None)
        if call.design in self._outside:
            self._skip(call, _OUTSIDE, now)
        else:
            self.ready[self.evaluator_of(call)].appendleft(call)

    def note(self, text: str, now: float) -> bool:
        """Record a message unless the run has it already, and say whether it is new."""
        if text in self._notes:
            return False
        self._notes.add(text)
        self._journal.add_note(now, text)
        return True

    def _enqueue(self, call: CallRow, now: float) -> None:
        source, design = self._task.evaluators[call.evaluator], call.design
        if design in self._outside:
            return self._skip(call, _OUTSIDE, now)
        for need in source.needs:
            is_known = (design, need) in self._prerequisites or (design, need) in self.pending
            if not is_known and not (source.is_formula and self._is_imported(design, need, source)):
                return self._skip(call, f"its prerequisite {self._layout.sources[need].label} failed", now)
        if any((design, need) in self.pending for need in source.needs):
            self._waiting.setdefault(design, []).append(call)
        elif source.is_formula:
            self._compute(call, now)
        else:
            self.ready[self.evaluator_of(call)].append(call)

    def _skip(self, call: CallRow, cause: str, now: float) -> None:
        row = OutcomeRow(self._outcomes, call.id, stored.SKIPPED, now, now, None, None, cause)
        self._journal.add_outcome(row)
        self._close(call, row)

    def _is_imported(self, design: int, need: int, formula: Source) -> bool:
        """Whether a warm start gave all that the formula reads of one evaluator."""
        columns = np.intersect1d(self._task.evaluators[need].outputs, formula.reads or ())
        return design in self._given and not np.isnan(self._given[design][columns]).any()

    def _compute(self, call: CallRow, now: float) -> None:
        sources, design = self._task.evaluators, call.design
        y = np.full(len(self._task.owner), np.nan)
        if design in self._given:
            y[:] = self._given[design]
        for need in sources[call.evaluator].needs:
            if known := self._prerequisites.get((design, need)):
                y[list(sources[need].outputs)] = known.values
        columns = np.array(sources[call.evaluator].outputs)
        values = self._layout.outputs.calculator(np.array([self._x[design]]), y[None], columns)[0]
        row = OutcomeRow(self._outcomes, call.id, stored.DONE, now, now, None, pack(values), None)
        if np.isnan(values).any():
            name = self._layout.sources[call.evaluator].label
            row = row._replace(status=stored.FAILED, outputs=None, error=f"the formula {name} is {UNDEFINED}")
        self._computed(call.evaluator, row.error)
        self._journal.add_outcome(row)
        self._close(call, row)

    def _close(self, call: CallRow, row: OutcomeRow) -> Observation:
        observation = observation_of(call, row)
        self._outcomes += 1
        self.new_observations.append(observation)
        self._remember(observation)
        del self.pending[call.design, call.evaluator]
        for waiting in self._waiting.pop(call.design, ()):
            self._enqueue(waiting, row.ended)
        return observation

    def _remember(self, observation: Observation) -> None:
        if observation.values is None:
            # It may have been done before, and have run again for its files.
            self._prerequisites.pop((observation.design, observation.evaluator), None)
        elif observation.evaluator in self._is_needed:
            self._prerequisites[observation.design, observation.evaluator] = observation
