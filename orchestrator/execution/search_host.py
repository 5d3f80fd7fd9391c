"""Holds the evolutionary loop, in a Ray actor or in the driver, and rebuilds it from the journal."""

import math
import time
from collections.abc import Sequence
from importlib import import_module

import cloudpickle
from threadpoolctl import ThreadpoolController

from algorithms.search import Order, Search
from algorithms.surrogate_bank import Fitter, fit_here
from orchestrator.execution.messages import (
    ReplayLog,
    SearchQuery,
    SearchReply,
    SearchSpec,
    allowance_of,
    unlimited,
)

_SECONDS_BETWEEN_SNAPSHOTS = 3.0
_SNAPSHOT_SHARE_OF_TIME = 0.03


class SearchHost:
    """Owns a search, and answers the coordinator's queries with it."""

    def __init__(self, search_spec: SearchSpec, replay_log: ReplayLog, fitter: Fitter = fit_here) -> None:
        self._search_spec, self._fitter = search_spec, fitter
        self._threads = blas_controller()
        self._seconds_to_snapshot = _SECONDS_BETWEEN_SNAPSHOTS
        self._notes_sent = 0
        self._added = dict(replay_log.added)
        with self._threads.limit(limits=1):
            self._rebuild(replay_log)
            self._take_added(math.inf)

    def answer(self, query: SearchQuery) -> SearchReply:
        """Tell the search the outcomes, and ask it for calls."""
        with self._threads.limit(limits=1):
            began = time.perf_counter()
            self._added |= query.added
            orders = self._ask(query, math.inf)
            seconds = time.perf_counter() - began
        search = self._search
        notes = search.algorithm.notes[self._notes_sent :]
        self._notes_sent += len(notes)
        stop_reason = None if search.history.pending else search.stop_reason
        snapshot = self._snapshot(query.ask.id + 1, seconds)
        return SearchReply(orders, seconds, notes, stop_reason, snapshot, search.history.findings)

    def _rebuild(self, replay_log: ReplayLog) -> None:
        steps = replay_log.steps[self._start(replay_log) :]
        if sum(query.ask.seconds for query, _ in steps) <= replay_log.replay_seconds:
            if all(self._ask(query, _last_design(orders)) == orders for query, orders in steps):
                return
            # The replay asked for different calls (another release or machine), so restore the journal's
            # calls without asking.
            self._start(replay_log)
        self._restore(steps)

    def _start(self, replay_log: ReplayLog) -> int:
        """Start from the snapshot, or else afresh, and return the number of the next query."""
        search_spec, first = self._search_spec, self._load(replay_log)
        if first is None:
            self._search = Search(
                search_spec.task,
                search_spec.method,
                search_spec.settings,
                search_spec.seed,
                replay_log.allowance,
            )
            self._search.earlier_designs, first = replay_log.revision.designs, replay_log.revision.asks
            for x, y in replay_log.imported:
                self._search.add_measured(x, y)
            if first:
                self._restore(replay_log.steps[:first])
                self._search.restart_stop_rules()
        self._search.surrogates.fitter = self._fitter
        return first

    def _load(self, replay_log: ReplayLog) -> int | None:
        if replay_log.snapshot is None:
            return None
        try:
            first, self._search = cloudpickle.loads(replay_log.snapshot)
        except Exception:  # A snapshot is only a cache: whatever is wrong with it, the journal will do.
            return None
        # A resume may change the stop rules, the answer's size, and what is declared noisy.
        then, now = self._search.history.task, self._search_spec.task
        is_current = all(
            getattr(then, key) == getattr(now, key) for key in ("stop", "evaluators", "front_size")
        )
        return int(first) if is_current and first <= len(replay_log.steps) else None

    def _restore(self, steps: Sequence[tuple[SearchQuery, list[Order]]]) -> None:
        for query, orders in steps:
            self._tell(query)
            self._take_added(_last_design(orders))
            for order in orders:
                self._search.restore(order)

    def _tell(self, query: SearchQuery) -> None:
        self._search.history.allowance = allowance_of(query)
        # Sorted by call number, because the order in which calls end differs from run to run.
        for observation in sorted(query.observations):
            self._search.tell(observation.design, observation.evaluator, observation.values, observation.ran)
        for design, evaluator in query.dropped:
            self._search.history.forget_call(design, evaluator)

    def _take_added(self, last_row: float) -> None:
        """The journal does not say at which query a design was added, so a replay adds it when it must."""
        while (row := len(self._search.history)) in self._added and row <= last_row:
            self._search.add_measured(*self._added[row])

    def _ask(self, query: SearchQuery, last_added_row: float) -> list[Order]:
        self._tell(query)
        self._take_added(last_added_row)
        return self._search.ask(calls=unlimited(query.ask.calls), requests=unlimited(query.ask.requests))

    def _snapshot(self, next_query: int, seconds: float) -> bytes | None:
        self._seconds_to_snapshot -= seconds
        if self._seconds_to_snapshot > 0:
            return None
        began = time.perf_counter()
        try:
            snapshot: bytes | None = cloudpickle.dumps((next_query, self._search))
        except Exception:  # A user's algorithm need not be picklable.
            snapshot = None
        took = time.perf_counter() - began
        self._seconds_to_snapshot = max(_SECONDS_BETWEEN_SNAPSHOTS, took / _SNAPSHOT_SHARE_OF_TIME)
        return snapshot


def _last_design(orders: Sequence[Order]) -> int:
    return max((order.design for order in orders), default=-1)


def blas_controller() -> ThreadpoolController:
    """For holding BLAS to one thread, as sums differ in their last bits with the number of threads."""
    # SciPy brings its own BLAS, and the controller only knows libraries that are loaded already.
    import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")
