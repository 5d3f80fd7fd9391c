"""Reads the journal of a run, whether it has finished or is still going."""

import hashlib
import json
import sqlite3
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import closing, contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.base import RepeatReason
from algorithms.estimates import Estimates
from orchestrator.errors import InputError
from orchestrator.storage import format as stored
from orchestrator.storage.folder import JOURNAL, NO_LOCKS_ADVICE, is_running
from orchestrator.storage.format import AskRow, CallRow, LegRow, OutcomeRow, Revision, StopReason, unpack
from orchestrator.storage.repair import is_damaged, repaired
from orchestrator.study import Layout, Study

# While a query runs the driver cannot commit, so long tables are read in pieces.
_ROWS_A_QUERY = 5_000
_GROWING = ("designs", "calls", "outcomes", "capacity", "notes")


class RunRecord:
    """One consistent view of a journal, which `refresh` brings up to date by reading only what is new.

    `calls[i]` is call number i, and `outcomes` are in the order in which they were recorded. `x` (n, D) and
    `y` (n, K), with NaN for unknown, have a row for each design or repeat. `given` has the values of those
    that a user brought, and `imported_y` those of the first rows, up to the search's first own design.
    `capacity` has (time, workers), `notes` (time, text). `legs` has a row for each start or resume.

    All is as the latest study sees it: a call that fails `is_current` has no outcome and is not pending.
    """

    study: Study
    layout: Layout
    revisions: list[Revision]

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.legs: list[LegRow] = []
        self._may_be_damaged = True
        with self._connect() as db:
            run_info = {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM run")}
            self._read_legs(db)
        self.run_id: str = run_info["id"]
        self.seed: int = run_info["seed"]
        self._start_anew()
        self.refresh()

    def _start_anew(self) -> None:
        task = self.layout.task
        #: The latest revision, or one that nothing came before.
        self.revision = self.revisions[-1] if self.revisions else Revision(0.0, 0, 0, 0, [])
        self.calls: list[CallRow] = []
        self.outcomes: list[OutcomeRow] = []
        #: The number of the next outcome.
        self.outcome_count = 0
        self.capacity: list[tuple[float, int]] = []
        self.notes: list[tuple[float, str]] = []
        #: Calls with no outcome yet, by number.
        self.pending: dict[int, CallRow] = {}
        self.x: Floats = np.empty((0, task.space.dimension))
        self.y: Floats = np.empty((0, len(task.owner)))
        self.imported_y: Floats = self.y.copy()
        self.given: dict[int, Floats] = {}
        #: The rows that lie outside the bounds since those were changed, (n,).
        self.outside: Mask = np.zeros(0, dtype=bool)
        #: As in `History`: the first row of each row that repeats a design, and the rows that verify one.
        self.repeats: dict[int, int] = {}
        self.verifying: list[int] = []
        #: The rows on which a call has failed.
        self.failed: list[int] = []
        self._first_rows: dict[bytes, int] = {}
        self._estimates: Estimates | None = None
        #: Charged calls of each evaluator, (E,): done, failed or timed out.
        self.charged: Ints = np.zeros(len(task.evaluators), dtype=int)

    def refresh(self) -> None:
        """Read what has been committed since."""
        # Check the lock before reading, so that a run which ends in between shows its stop reason and not
        # "killed".
        self.running, self._estimates = is_running(self.folder), None
        with self._connect() as db:
            db.execute("BEGIN")
            last = {table: db.execute(f"SELECT MAX(id) FROM {table}").fetchone()[0] for table in _GROWING}
            self._read_legs(db)
            db.rollback()
            if self.revisions and self.revisions[-1] != self.revision:
                self._start_anew()

            def new(table: str, columns: str, known: int) -> list[Any]:
                return _rows(db, table, columns, known, last[table])

            known = len(self.x)
            self._add_designs(new("designs", "x, imported", len(self.x)))
            calls = list(map(CallRow._make, new("calls", ", ".join(CallRow._fields), len(self.calls))))
            self.calls += calls
            self.verifying += {
                call.design: None for call in calls if call.reason == RepeatReason.VERIFICATION
            }
            self.pending.update((call.id, call) for call in calls if self.is_current(call))
            outcomes = new("outcomes", ", ".join(OutcomeRow._fields), self.outcome_count)
            self.outcome_count += len(outcomes)
            if self.revisions:
                outcomes = [row for row in outcomes if self.is_current(self.calls[row[1]])]
            self._add_outcomes(list(map(OutcomeRow._make, outcomes)))
            self._add_formulas([*range(known, len(self.x)), *(self.calls[row[1]].design for row in outcomes)])
            self.capacity += new("capacity", "time, workers", len(self.capacity))
            self.notes += new("notes", "time, text", len(self.notes))

    @property
    def estimates(self) -> Estimates:
        """What the measurements show about each design. All that reports on the run goes by these."""
        self._estimates = self._estimates or self.estimates_of(self.y)
        return self._estimates

    def estimates_of(self, y: Floats) -> Estimates:
        """The estimates at an earlier time, when these values (n, K) were known.

        A design outside the bounds counts as unmeasured, so that it is never feasible or best.
        """
        if len(outside := np.flatnonzero(self.outside[: len(y)])):
            y = y.copy()
            y[outside] = np.nan
        return self.estimates_in_any_bounds(y)

    def estimates_in_any_bounds(self, y: Floats) -> Estimates:
        """For listing values, not for judging designs."""
        return Estimates(self.layout.task, y, self.repeats, self.verifying, len(self.imported_y))

    def is_current(self, call: CallRow) -> bool:
        """False for a call of a formula from before the latest revision."""
        return call.id >= self.revision.calls or call.evaluator < self.layout.outputs.called

    def outcomes_between(self, first: int, end: int) -> list[OutcomeRow]:
        """Those with the numbers first to end - 1."""
        start, stop = (bisect_left(self.outcomes, number, key=attrgetter("id")) for number in (first, end))
        return self.outcomes[start:stop]

    def seed_of(self, call: int) -> int:
        """The `seed` that a call is given. It follows from the run's seed, so it need not be stored."""
        return int(np.random.SeedSequence([self.seed, call]).generate_state(1)[0])

    def design_of(self, row: int) -> int:
        """The number by which users know the design of a row: a repeat has that of what it repeats."""
        return row if row < len(self.imported_y) else self.repeats.get(row, row)

    @property
    def imported(self) -> Mask:
        """Whether each design came from a warm start or was added, (n,)."""
        return np.isin(np.arange(len(self.x)), list(self.given))

    @property
    def setup(self) -> dict[str, Any]:
        """What the latest leg started from: `study`, `path`, `folder`, `overrides`, `files`, `version`."""
        setup: dict[str, Any] = json.loads(self.legs[-1].setup)
        return setup

    @property
    def stop_reason(self) -> StopReason:
        """Why the run stopped; "running" while it goes on, and "killed" if it ended without recording why."""
        unstated = StopReason.RUNNING if self.running else StopReason.KILLED
        return StopReason(self.legs[-1].stop_reason or unstated)

    @property
    def seconds(self) -> float:
        """How long the run has been going, without the breaks between its legs."""
        return sum(leg.ended - leg.started for leg in self.legs)

    @property
    def cost(self) -> float:
        """The cost of the charged calls."""
        return float(self.charged @ self.layout.task.costs)

    def in_flight(self) -> dict[int, float]:
        """When each pending call that is with a worker now started, by call number."""
        with self._connect() as db:
            db.execute("BEGIN")
            # Calls may have ended since the last refresh, and others have taken their workers.
            query = "SELECT call FROM outcomes WHERE id >= ? AND status != ?"
            ended = {call for (call,) in db.execute(query, (self.outcome_count, stored.LOST))}
            query = "SELECT started FROM calls WHERE id = ?"
            started = {
                call: db.execute(query, (call,)).fetchall()[0][0]
                for call in self.pending
                if call not in ended
            }
        return {call: when for call, when in started.items() if when is not None}

    def details(self, outcome: int) -> dict[str, Any]:
        """What an attempt left for inspection, such as its command, exit status and last output."""
        with self._connect() as db:
            text = db.execute("SELECT details FROM outcomes WHERE id = ?", (outcome,)).fetchall()[0][0]
        details: dict[str, Any] = json.loads(text or "{}")
        return details

    def asks(self) -> list[AskRow]:
        """Every query to the search. They are read on demand, as few callers need them."""
        with self._connect() as db:
            last = db.execute("SELECT MAX(id) FROM asks").fetchall()[0][0]
            return list(map(AskRow._make, _rows(db, "asks", "*", 0, last)))

    def _read_legs(self, db: sqlite3.Connection) -> None:
        legs = list(map(LegRow._make, db.execute("SELECT * FROM legs ORDER BY id")))
        is_new = len(legs) > len(self.legs)
        self.legs = legs
        if is_new:
            setup = self.setup
            self.study = Study.from_stored(setup["study"], Path(setup["folder"]))
            self.layout = Layout(self.study)
            self.revisions = [Revision(*revision) for revision in setup.get("revisions", ())]

    def _add_designs(self, rows: list[tuple[bytes, bytes | None]]) -> None:
        if not rows:
            return
        first, space, outputs = len(self.x), self.layout.task.space, self.layout.outputs
        x = unpack(b"".join(row[0] for row in rows)).reshape(len(rows), -1)
        outside = np.zeros(len(x), dtype=bool)
        if self.revisions:
            x = space.canonical(x)
            outside = ~space.contains(x)
        for number, values in enumerate(x, first):
            key = hashlib.blake2b(values.tobytes(), digest_size=16).digest()
            if (same := self._first_rows.setdefault(key, number)) != number:
                self.repeats[number] = same
        y = np.full((len(rows), self.y.shape[1]), np.nan)
        if given := [index for index, row in enumerate(rows) if row[1] is not None]:
            measured = np.array([unpack(rows[index][1] or b"")[: outputs.measured] for index in given])
            y[given] = values = outputs.completed(x[given], measured)
            self.given.update(zip((first + index for index in given), values, strict=True))
            leading = [first + index == len(self.imported_y) + rank for rank, index in enumerate(given)]
            self.imported_y = np.vstack([self.imported_y, values[leading]])
        self.x, self.y = _extended(self.x, x), _extended(self.y, y)
        self.outside = np.concatenate([self.outside, outside])

    def _add_outcomes(self, outcomes: list[OutcomeRow]) -> None:
        self.outcomes += outcomes
        sources = self.layout.task.evaluators
        charged = [0] * len(sources)
        measured: list[dict[int, bytes]] = [{} for _ in sources]
        for outcome in outcomes:
            if outcome.status != stored.LOST:
                call = self.pending.pop(outcome.call)
                charged[call.evaluator] += outcome.status in stored.CHARGED
                if outcome.outputs is not None:
                    measured[call.evaluator][call.design] = outcome.outputs
                else:
                    self.failed.append(call.design)
        self.charged = self.charged + charged
        for source, values in zip(sources, measured, strict=True):
            if values and source.outputs:
                table = unpack(b"".join(values.values())).reshape(len(values), -1)
                self.y[np.ix_(list(values), source.outputs)] = table

    def _add_formulas(self, rows: list[int]) -> None:
        """Compute the formulas that the search never asks for: those not judged, and all after a revision."""
        outputs, task, changed = self.layout.outputs, self.layout.task, np.unique(np.array(rows, dtype=int))
        columns = np.arange(outputs.measured, len(task.owner))
        if not self.revisions:
            columns = np.setdiff1d(columns, task.judged_outputs)
        if rows and len(columns):
            self.y[np.ix_(changed, columns)] = outputs.calculator(self.x[changed], self.y[changed], columns)

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        path = self.folder / JOURNAL
        if not path.is_file():
            raise InputError(f"{self.folder} is not a run folder: it has no {JOURNAL}")
        try:
            # Not read-only: a commit that a crash cut short is rolled back by whoever opens the file next.
            with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=120)) as db:
                _check_format(db, path)
                self._may_be_damaged = self._may_be_damaged and is_damaged(db)
                with closing(repaired(db) if self._may_be_damaged else db) as sound:
                    yield sound
        except sqlite3.DatabaseError as error:
            advice = f". {NO_LOCKS_ADVICE}" if "LOCK" in getattr(error, "sqlite_errorname", "") else ""
            raise InputError(f"{path} cannot be read: {error}{advice}") from error


def _extended(array: Floats, rows: Floats) -> Floats:
    """The array with more rows, as a view of a buffer with room to spare, so that a refresh stays cheap."""
    count = len(array) + len(rows)
    buffer = array.base
    if buffer is None or len(buffer) < count:
        buffer = np.empty((count + len(array) // 2, array.shape[1]))
        buffer[: len(array)] = array
    buffer[len(array) : count] = rows
    return buffer[:count]


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchall()[0][0] != stored.APPLICATION_ID:
        raise InputError(f"{path} is not the journal of a run")
    version = db.execute("PRAGMA user_version").fetchall()[0][0]
    if version > stored.VERSION:
        raise InputError(
            f"{path} has format {version} and this release reads up to {stored.VERSION}: "
            "upgrade saea-orchestrator"
        )


def _rows(db: sqlite3.Connection, table: str, columns: str, first: int, last: int | None) -> list[Any]:
    rows: list[Any] = []
    end = 0 if last is None else last + 1
    for start in range(first, end, _ROWS_A_QUERY):
        query = f"SELECT {columns} FROM {table} WHERE id >= ? AND id < ? ORDER BY id"
        rows += db.execute(query, (start, min(start + _ROWS_A_QUERY, end))).fetchall()
    return rows
