"""The messages between the coordinator and the search."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from algorithms.arrays import Floats
from algorithms.base import Algorithm, Settings
from algorithms.history import Allowance
from algorithms.search import Order
from algorithms.stopping import SearchEnd
from algorithms.task import Task
from orchestrator.storage.format import AskRow, Revision


@dataclass(frozen=True)
class SearchSpec:
    """The arguments from which a search is built."""

    task: Task
    method: type[Algorithm]
    settings: Settings
    seed: int


class Observation(NamedTuple):
    """A call's outcome as the search gets it. A failure has no `values`; `ran` is False if it was skipped."""

    call: int
    design: int
    evaluator: int
    values: list[float] | None
    ran: bool


@dataclass(frozen=True)
class SearchQuery:
    """Gives the search the observations since the last query, and asks it for calls.

    `added` has the (x, y) of designs that a user has added since, by row, and `dropped` the (design,
    evaluator) of prerequisites whose files are gone.
    """

    ask: AskRow
    observations: list[Observation]
    call_seconds: float | None = None
    added: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)
    dropped: list[tuple[int, int]] = field(default_factory=list)


@dataclass(frozen=True)
class SearchReply:
    """The calls that the search asks for.

    `stop_reason` is set only if it asks for none and none is pending. A `snapshot` comes every few seconds of
    search time. `findings` says of each evaluator that was tested for noise whether it is noisy.
    """

    orders: list[Order]
    seconds: float
    notes: list[str]
    stop_reason: SearchEnd | None
    snapshot: bytes | None
    findings: dict[int, bool]


@dataclass(frozen=True)
class ReplayLog:
    """The queries that a search has answered, with its orders and perhaps a snapshot from along the way.

    Replaying the queries also restores the algorithm's internal state. If that would take longer than
    `replay_seconds`, only the history of designs and outcomes is restored. So it is for the steps before
    the `revision`, which another search answered. `added` is as in `SearchQuery`.
    """

    allowance: Allowance
    imported: list[tuple[Floats, Floats]]
    steps: list[tuple[SearchQuery, list[Order]]]
    snapshot: bytes | None
    replay_seconds: float
    added: dict[int, tuple[Floats, Floats]]
    revision: Revision


def allowance_of(query: SearchQuery) -> Allowance:
    """The budget, the number of workers and the typical time of a call, at the time of a query."""
    ask = query.ask
    calls, cost = unlimited(ask.budget_calls), unlimited(ask.budget_cost)
    return Allowance(calls, cost, ask.time_used, ask.workers, query.call_seconds)


def unlimited(limit: float | None) -> float:
    """A limit, with None as infinity."""
    return math.inf if limit is None else limit
