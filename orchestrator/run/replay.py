"""Reads from the journal the queries and replies from which a search is rebuilt."""

import math
from itertools import groupby
from operator import attrgetter

from algorithms.history import Allowance
from algorithms.search import Order
from orchestrator.execution.messages import Observation, ReplayLog, SearchQuery, allowance_of
from orchestrator.run.call_times import CallTimes
from orchestrator.storage import format as stored
from orchestrator.storage.format import CallRow, OutcomeRow, unpack
from orchestrator.storage.reader import RunRecord

# An asynchronous run is not repeatable anyway, so it is not kept waiting for an exact rebuild.
_ASYNC_REPLAY_SECONDS = 12.0


def observation_of(call: CallRow, outcome: OutcomeRow) -> Observation:
    """A final outcome, for the search."""
    values = None if outcome.outputs is None else unpack(outcome.outputs).tolist()
    return Observation(call.id, call.design, call.evaluator, values, outcome.status != stored.SKIPPED)


def observations_between(record: RunRecord, first: int, end: int) -> list[Observation]:
    """The final outcomes among those numbered first to end - 1."""
    return [
        observation_of(record.calls[o.call], o) for o in record.outcomes[first:end] if o.status != stored.LOST
    ]


def read_replay_log(
    record: RunRecord, allowance: Allowance, snapshot: bytes | None, replay: bool
) -> ReplayLog:
    """Every answered query. `allowance` is used if there has been none yet."""
    asks = record.asks()
    orders: list[list[Order]] = [[] for _ in asks]
    designs = len(record.imported_y)
    for (ask, _), group in groupby(record.calls, attrgetter("ask", "request")):
        calls = list(group)
        design = calls[0].design
        x = tuple(record.x[design].tolist()) if design == designs else None
        designs += design == designs
        orders[ask].append(Order(design, tuple(call.evaluator for call in calls), calls[0].reason, x))
    steps, call_times, told = [], CallTimes(record), 0
    for ask in asks:
        call_times.add_recorded(record, record.outcomes[told : ask.told])
        query = SearchQuery(ask, observations_between(record, told, ask.told), call_times.typical())
        steps.append((query, orders[ask.id]))
        told = ask.told
    seconds = math.inf if record.study.mode == "batch" else _ASYNC_REPLAY_SECONDS
    return ReplayLog(
        allowance=allowance_of(steps[0][0]) if steps else allowance,
        imported=[(record.x[i].copy(), y.copy()) for i, y in enumerate(record.imported_y)],
        steps=steps,
        snapshot=snapshot,
        replay_seconds=seconds if replay else -1.0,
    )
