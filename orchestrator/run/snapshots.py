"""Caches a snapshot of the search, which speeds up a rebuild and is safe to delete."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path

import algorithms
from orchestrator.storage.folder import CACHE, write_whole
from orchestrator.storage.reader import RunRecord


class Snapshots:
    """Keeps the latest snapshot. It is loaded only for the same run, task, code and files."""

    def __init__(self, record: RunRecord) -> None:
        setup = record.setup
        self._path = record.folder / CACHE / "search.pickle"
        stamp = [record.run_id, _search_code(), setup["files"], len(record.revisions)]
        self._stamp = hashlib.sha256(json.dumps(stamp).encode())

    def load(self) -> bytes | None:
        """The snapshot, if there is a valid one."""
        try:
            content = self._path.read_bytes()
        except OSError:
            return None
        size = self._stamp.digest_size
        return content[size:] if content[:size] == self._checksum(content[size:]) else None

    def save(self, snapshot: bytes) -> None:
        """Replace the snapshot. A failure to write it is no reason to stop."""
        with suppress(OSError):
            write_whole(self._path, self._checksum(snapshot) + snapshot)

    def _checksum(self, snapshot: bytes) -> bytes:
        checksum = self._stamp.copy()
        checksum.update(snapshot)
        return checksum.digest()


@cache
def _search_code() -> str:
    """A digest of the searches' source. A version number would miss the changes between two releases."""
    digest = hashlib.sha256()
    for path in sorted(Path(algorithms.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
