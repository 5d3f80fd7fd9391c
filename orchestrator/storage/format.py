"""The stored format. Released run folders depend on it: a change needs a new version and a migration.

A leg is one period in which a run is active, from a start or resume to the next stop. A run that was
resumed twice has three legs.

Rows are appended and never rewritten, except `calls.started` and the end of a leg. Numbers of designs,
calls, outcomes and asks count from 0 without gaps. Vectors are little-endian float64 with NaN for
unknown, in the order of the study's variables or outputs; times are seconds since 1970.

A repeat of a design is a further row of `designs` with the same values, and the `reason` of its first call
says what it is for (see `RepeatReason`).

A design has `imported` values if it came from a warm start or was added later; see `Revision` for what a
change of the study means for the rows before it.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats

VERSION = 1
APPLICATION_ID = 0x53414541  # "SAEA"

SCHEMA = """
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE legs (
    id INTEGER PRIMARY KEY, started REAL NOT NULL, ended REAL NOT NULL,
    stop_reason TEXT, error TEXT, setup TEXT NOT NULL
);
CREATE TABLE designs (id INTEGER PRIMARY KEY, x BLOB NOT NULL, imported BLOB);
CREATE TABLE asks (
    id INTEGER PRIMARY KEY, told INTEGER NOT NULL, calls INTEGER, requests INTEGER,
    budget_calls REAL, budget_cost REAL, time_used REAL, workers INTEGER NOT NULL, seconds REAL NOT NULL
);
CREATE TABLE calls (
    id INTEGER PRIMARY KEY, ask INTEGER NOT NULL, request INTEGER NOT NULL, design INTEGER NOT NULL,
    evaluator INTEGER NOT NULL, reason TEXT NOT NULL, expected BLOB, started REAL
);
CREATE TABLE outcomes (
    id INTEGER PRIMARY KEY, call INTEGER NOT NULL, status TEXT NOT NULL, started REAL NOT NULL,
    ended REAL NOT NULL, worker TEXT, outputs BLOB, error TEXT, details TEXT
);
CREATE UNIQUE INDEX one_outcome_a_call ON outcomes (call) WHERE status != 'lost';
CREATE TABLE capacity (id INTEGER PRIMARY KEY, time REAL NOT NULL, workers INTEGER NOT NULL);
CREATE TABLE notes (id INTEGER PRIMARY KEY, time REAL NOT NULL, text TEXT NOT NULL);
"""

DONE, FAILED, TIMED_OUT = "done", "failed", "timed out"
#: The worker or the driver died. The call is not charged and stays pending.
LOST = "lost"
#: A prerequisite failed or the bounds were narrowed, so the call never ran and is not charged.
SKIPPED = "skipped"
CHARGED = frozenset({DONE, FAILED, TIMED_OUT})


class StopReason(StrEnum):
    """Why a run is not going on. The first seven are the search's; the last two are never stored."""

    BUDGET = "budget"
    SPACE_EXHAUSTED = "space exhausted"
    ALGORITHM_FINISHED = "algorithm finished"
    STALLED = "stalled"
    TARGET = "target"
    CONVERGED = "converged"
    NO_PROGRESS = "no progress"
    INTERRUPTED = "interrupted"
    ERROR = "error"
    PAUSED = "paused"
    RUNNING = "running"
    KILLED = "killed"


class LegRow(NamedTuple):
    """A leg: the part of a run from a start or resume to the next stop. Until then `stop_reason` is None.

    `setup` is JSON: the study as it then stood, where it came from, and the product's version.
    """

    id: int
    started: float
    ended: float
    stop_reason: str | None
    error: str | None
    setup: str


class Revision(NamedTuple):
    """A change of bounds, limits, objectives, formulas or algorithm, after so many designs, asks and calls.

    A leg's `setup` lists those so far. Measurements keep their meaning, as evaluators never change. Earlier
    calls of formulas, and formulas among imported values, do not: they are ignored and computed anew.
    """

    time: float
    designs: int
    asks: int
    calls: int
    changes: list[str]


class AskRow(NamedTuple):
    """One query to the search, made after the first `told` outcomes. None means no limit."""

    id: int
    told: int
    calls: int | None
    requests: int | None
    budget_calls: float | None
    budget_cost: float | None
    time_used: float | None
    workers: int
    seconds: float


class CallRow(NamedTuple):
    """A call that the search asked for. `expected` packs what it predicted for the evaluator's outputs."""

    id: int
    ask: int
    request: int
    design: int
    evaluator: int
    reason: str
    expected: bytes | None


class OutcomeRow(NamedTuple):
    """How an attempt ended. `outputs` packs the evaluator's outputs when it is done."""

    id: int
    call: int
    status: str
    started: float
    ended: float
    worker: str | None
    outputs: bytes | None
    error: str | None


def pack(values: Sequence[float] | Floats) -> bytes:
    """A vector as it is stored."""
    return np.asarray(values, dtype="<f8").tobytes()


def unpack(stored: bytes) -> Floats:
    """A stored vector, read-only."""
    return np.frombuffer(stored, dtype="<f8")
