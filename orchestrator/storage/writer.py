"""The journal's only writer. Rows become durable at `commit`, which comes before anything acts on them."""

import json
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from algorithms.arrays import Floats
from orchestrator.errors import RunError
from orchestrator.storage import format as stored
from orchestrator.storage.folder import JOURNAL, RESERVE
from orchestrator.storage.format import AskRow, CallRow, OutcomeRow, pack

# Readers hold the file for milliseconds; one that was suspended in between must not end the run.
_BUSY_SECONDS = 24 * 3600
_RESERVE_BYTES = 2**21
_NEW_LEG = "INSERT INTO legs VALUES ((SELECT COUNT(*) FROM legs), ?, ?, NULL, NULL, ?)"
# What a new row must meet, so that no fault of the caller can leave a journal that cannot be read.
_RULES = {
    "designs": "NEW.id = {designs}",
    "asks": "NEW.id = {asks} AND NEW.told <= {outcomes}",
    "calls": "NEW.id = {calls} AND NEW.ask < {asks} AND NEW.design < {designs}",
    "outcomes": "NEW.id = {outcomes} AND NEW.call < {calls}",
}


class Journal:
    """Opens a new leg of a run (see `LegRow`). The caller holds the folder's lock.

    The first leg also stores the seed and the imported designs (x, y), all or nothing. Some disk space is
    set aside, so that the calls in flight can still be recorded when the disk fills, which sets
    `write_error`.
    """

    def __init__(
        self,
        folder: Path,
        setup: Mapping[str, object],
        seed: int,
        imported: Iterable[tuple[Floats, Floats]] = (),
    ) -> None:
        self._path, self._reserve = folder / JOURNAL, folder / RESERVE
        self._waiting: list[tuple[str, Sequence[object]]] = []
        self.write_error: str | None = None
        now = time.time()
        leg = (now, now, json.dumps(setup))
        try:
            if self._path.exists():
                self._open(self._path)
                self._db.execute(_NEW_LEG, leg)
                self._db.commit()
            else:
                self._create(leg, seed, imported)
            self._leg: int = self._db.execute("SELECT MAX(id) FROM legs").fetchall()[0][0]
            self._enforce_rules()
        except sqlite3.Error as error:
            raise RunError(self._describe(error)) from error
        with suppress(OSError):
            self._reserve.write_bytes(bytes(min(_RESERVE_BYTES, shutil.disk_usage(folder).free // 4)))

    def add_design(self, design: int, x: Sequence[float], imported: Floats | None = None) -> None:
        """Record a new design, with the values that it came with if a user added it."""
        values = None if imported is None else pack(imported)
        self._buffer("INSERT INTO designs VALUES (?, ?, ?)", design, pack(x), values)

    def add_ask(self, ask: AskRow, calls: Iterable[CallRow]) -> None:
        """Record a query to the search, and the calls in its reply."""
        self._buffer("INSERT INTO asks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *ask)
        for call in calls:
            self._buffer("INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", *call)

    def set_started(self, call: int, when: float | None) -> None:
        """Record that a call is handed to a worker, or with None that it waits again."""
        self._buffer("UPDATE calls SET started = ? WHERE id = ?", when, call)

    def add_outcome(self, outcome: OutcomeRow, details: Mapping[str, object] | None = None) -> None:
        """Record how an attempt ended."""
        text = json.dumps(details, default=str) if details else None
        statement = "INSERT INTO outcomes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self._buffer(statement, *outcome._replace(error=_storable(outcome.error)), text)

    def add_capacity(self, when: float, workers: int) -> None:
        """Record how many calls can run at once from now on."""
        self._buffer(
            "INSERT INTO capacity (id, time, workers) SELECT COUNT(*), ?, ? FROM capacity", when, workers
        )

    def add_note(self, when: float, text: str) -> None:
        """Record a message to the user."""
        self._buffer(
            "INSERT INTO notes (id, time, text) SELECT COUNT(*), ?, ? FROM notes", when, _storable(text)
        )

    @property
    def changed(self) -> bool:
        """Whether there is something to commit."""
        return bool(self._waiting)

    def commit(self, now: float, stop_reason: str | None = None, error: str | None = None) -> None:
        """Write all buffered rows durably, and set the leg's end to now."""
        statement = "UPDATE legs SET ended = ?, stop_reason = ?, error = ? WHERE id = ?"
        self._buffer(statement, now, stop_reason, _storable(error), self._leg)
        # Empty the buffer first, so that no row is written twice after an immediate stop during a commit.
        rows, self._waiting = self._waiting, []
        try:
            self._write(rows)
        except sqlite3.IntegrityError as error:
            raise RunError(
                f"{self._path} refused rows that do not fit it, and is unchanged: {error}"
            ) from error
        except sqlite3.Error as first:
            self.use_reserve(self._describe(first))
            try:
                self._write(rows)
            except sqlite3.Error as second:
                raise RunError(self._describe(second)) from second

    def discard(self) -> None:
        """Forget what is not committed."""
        self._waiting.clear()

    def use_reserve(self, write_error: str) -> None:
        """Free the space that was set aside. The run should now stop."""
        self.write_error = self.write_error or write_error
        self._reserve.unlink(missing_ok=True)

    def close(self) -> None:
        """Leave the journal as one file."""
        with suppress(sqlite3.Error):
            self._db.rollback()
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()
        with suppress(OSError):
            self._reserve.unlink()

    def _buffer(self, statement: str, *values: object) -> None:
        self._waiting.append((statement, values))

    def _write(self, rows: list[tuple[str, Sequence[object]]]) -> None:
        with self._db:
            for statement, values in rows:
                self._db.execute(statement, values)

    def _enforce_rules(self) -> None:
        counts = {table: f"(SELECT COALESCE(MAX(id) + 1, 0) FROM {table})" for table in _RULES}
        # Temporary triggers belong to this connection, and not to the stored format.
        self._db.execute("PRAGMA temp_store = MEMORY")
        for table, rule in _RULES.items():
            self._db.execute(
                f"CREATE TEMP TRIGGER check_{table} BEFORE INSERT ON main.{table} "
                f"WHEN NOT ({rule.format(**counts)}) BEGIN SELECT RAISE(ABORT, '{table} out of order'); END"
            )

    def _describe(self, error: sqlite3.Error) -> str:
        return f"cannot write {self._path}: {error}. Check that its disk has space."

    def _open(self, path: Path) -> None:
        self._db = sqlite3.connect(
            path, timeout=_BUSY_SECONDS, isolation_level="IMMEDIATE", check_same_thread=False
        )
        # A rollback journal, as write-ahead logging needs shared memory, which NFS lacks.
        self._db.execute("PRAGMA journal_mode = PERSIST")
        self._db.execute("PRAGMA synchronous = FULL")

    def _create(self, leg: Sequence[object], seed: int, imported: Iterable[tuple[Floats, Floats]]) -> None:
        # Built under another name, so that a journal that exists is always whole.
        partial = self._path.with_name(f".{JOURNAL}.partial")
        for leftover in partial.parent.glob(f"{partial.name}*"):
            leftover.unlink()
        self._open(partial)
        self._db.executescript(
            f"BEGIN; PRAGMA application_id = {stored.APPLICATION_ID};"
            f"PRAGMA user_version = {stored.VERSION}; {stored.SCHEMA}"
        )
        run_info = {"id": uuid.uuid4().hex, "seed": seed}
        self._db.executemany(
            "INSERT INTO run VALUES (?, ?)", [(k, json.dumps(v)) for k, v in run_info.items()]
        )
        self._db.executemany(
            "INSERT INTO designs VALUES (?, ?, ?)",
            ((design, pack(x), pack(y)) for design, (x, y) in enumerate(imported)),
        )
        self._db.execute(_NEW_LEG, leg)
        self._db.commit()
        self.close()
        self._open(partial.replace(self._path))


def _storable(text: str | None) -> str | None:
    """A program's output or a path may hold bytes that are no text, which SQLite would refuse."""
    return text and text.encode(errors="replace").decode()
