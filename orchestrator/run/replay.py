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
        observation_of(record.calls[o.call], o)
        for o in record.outcomes_between(first, end)
        if o.status != stored.LOST
    ]


def read_replay_log(
    record: RunRecord, allowance: Allowance, snapshot: bytes | None, replay: bool
) -> ReplayLog:
    """Every answered query. `allowance` is used if there has been none since the latest revision."""
    asks = record.asks()
    orders: list[list[Order]] = [[] for _ in asks]
    designs = imported = len(record.imported_y)
    for (ask, _), group in groupby(record.calls, attrgetter("ask", "request")):
        calls = list(group)
        design = calls[0].design
        x = None
        if design >= designs and design not in record.given:
            x, designs = tuple(record.x[design].tolist()), design + 1
        evaluators = tuple(call.evaluator for call in calls if record.is_current(call))
        orders[ask].append(Order(design, evaluators, calls[0].reason, x))
    steps, call_times, told = [], CallTimes(record), 0
    for ask in asks:
        call_times.add_recorded(record, record.outcomes_between(told, ask.told))
        query = SearchQuery(ask, observations_between(record, told, ask.told), call_times.typical())
        steps.append((query, orders[ask.id]))
        told = ask.told
    seconds = math.inf if record.study.mode == "batch" else _ASYNC_REPLAY_SECONDS
    return ReplayLog(
        allowance=allowance_of(steps[record.revision.asks][0])
        if steps[record.revision.asks :]
        else allowance,
        imported=[(record.x[i].copy(), y.copy()) for i, y in enumerate(record.imported_y)],
        steps=steps,
        snapshot=snapshot,
        replay_seconds=seconds if replay else -1.0,
        added={row: (record.x[row].copy(), y.copy()) for row, y in record.given.items() if row >= imported},
        revision=record.revision,
    )
