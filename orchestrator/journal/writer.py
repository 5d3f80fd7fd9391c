"""The journal's only writer. Rows become lasting at `commit`, which comes before anything acts on them."""

import json
import sqlite3
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from algorithms.arrays import Floats
from orchestrator.journal import format as stored
from orchestrator.journal.folder import JOURNAL
from orchestrator.journal.format import AskRow, CallRow, OutcomeRow, pack

# Readers hold the file for milliseconds; one that was suspended in between must not end the run.
_BUSY_SECONDS = 24 * 3600


class Journal:
    """Opens a new leg of a run. The caller holds the folder's lock.

    The first leg also stores the seed and the imported designs (x, y), all or nothing.
    """

    def __init__(
        self,
        folder: Path,
        setup: Mapping[str, object],
        seed: int,
        imported: Iterable[tuple[Floats, Floats]] = (),
    ) -> None:
        path = folder / JOURNAL
        now = time.time()
        leg = "INSERT INTO legs VALUES ((SELECT COUNT(*) FROM legs), ?, ?, NULL, NULL, ?)"
        if path.exists():
            self._open(path)
            self._db.execute(leg, (now, now, json.dumps(setup)))
            self._db.commit()
        else:
            # Built under another name, so that a journal that exists is always whole.
            partial = folder / f".{JOURNAL}.partial"
            for leftover in folder.glob(f"{partial.name}*"):
                leftover.unlink()
            self._create(partial, seed, imported)
            self._db.execute(leg, (now, now, json.dumps(setup)))
            self._db.commit()
            self.close()
            self._open(partial.replace(path))
        self._leg: int = self._db.execute("SELECT MAX(id) FROM legs").fetchone()[0]

    def add_design(self, design: int, x: Iterable[float]) -> None:
        """Record a new design."""
        self._db.execute("INSERT INTO designs VALUES (?, ?, NULL)", (design, pack(list(x))))

    def add_ask(self, ask: AskRow, calls: Iterable[CallRow]) -> None:
        """Record a question to the search and the calls that it asked for."""
        self._db.execute("INSERT INTO asks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", ask)
        self._db.executemany("INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", calls)

    def set_started(self, call: int, when: float | None) -> None:
        """Record that a call is handed to a worker, or with None that it waits again."""
        self._db.execute("UPDATE calls SET started = ? WHERE id = ?", (when, call))

    def add_outcome(self, outcome: OutcomeRow, details: Mapping[str, object] | None = None) -> None:
        """Record how an attempt ended."""
        # A program's output may hold bytes that are no text, which SQLite would refuse.
        error = outcome.error and outcome.error.encode(errors="replace").decode()
        text = json.dumps(details, default=str) if details else None
        self._db.execute(
            "INSERT INTO outcomes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*outcome[:-1], error, text)
        )

    def add_capacity(self, when: float, workers: int) -> None:
        """Record how many calls can run at once from now on."""
        self._db.execute(
            "INSERT INTO capacity VALUES ((SELECT COUNT(*) FROM capacity), ?, ?)", (when, workers)
        )

    def add_note(self, when: float, text: str) -> None:
        """Record a message to the user."""
        self._db.execute("INSERT INTO notes VALUES ((SELECT COUNT(*) FROM notes), ?, ?)", (when, text))

    @property
    def changed(self) -> bool:
        """Whether there is something to commit."""
        return self._db.in_transaction

    def commit(self, now: float, stop_reason: str | None = None, error: str | None = None) -> None:
        """Make all rows lasting, and extend the leg to now."""
        self._db.execute(
            "UPDATE legs SET ended = ?, stop_reason = ?, error = ? WHERE id = ?",
            (now, stop_reason, error, self._leg),
        )
        self._db.commit()

    def close(self) -> None:
        """Drop what was not committed, and leave the journal as one file."""
        with suppress(sqlite3.Error):
            self._db.rollback()
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def _open(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=_BUSY_SECONDS, check_same_thread=False)
        # A rollback journal, as write-ahead logging needs shared memory, which NFS lacks.
        self._db.execute("PRAGMA journal_mode = PERSIST")
        self._db.execute("PRAGMA synchronous = FULL")

    def _create(self, path: Path, seed: int, imported: Iterable[tuple[Floats, Floats]]) -> None:
        self._open(path)
        self._db.executescript(
            f"BEGIN; PRAGMA application_id = {stored.APPLICATION_ID};"
            f"PRAGMA user_version = {stored.VERSION}; {stored.SCHEMA}"
        )
        facts = {"id": uuid.uuid4().hex, "seed": seed}
        self._db.executemany("INSERT INTO run VALUES (?, ?)", [(k, json.dumps(v)) for k, v in facts.items()])
        self._db.executemany(
            "INSERT INTO designs VALUES (?, ?, ?)",
            ((design, pack(x), pack(y)) for design, (x, y) in enumerate(imported)),
        )
