"""What lives where in a run folder, and the lock that keeps it to one driver."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrator.errors import InputError

JOURNAL = "journal.sqlite"
RESULT = "result.json"
#: A copy of the study's files, from which a run resumes when the originals are gone.
STUDY = "study"
#: The folders of calls that are kept for inspection.
KEPT_CALLS = "calls"
#: The files of prerequisites, until all that need them have run.
HANDOVER = "handover"
#: Safe to delete.
CACHE = "cache"
LOCK = ".lock"
#: Space set aside while a run goes on, for the day the disk fills.
RESERVE = ".reserve"

_LOCK_PATIENCE = 2.0


def lasting(path: Path) -> Path:
    """A relative path starts at home in a Ray job, since Ray deletes the folder in which the job runs."""
    in_job = not path.is_absolute() and "working_dir_files" in Path.cwd().parts
    return Path.home() / path if in_job else path


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system releases the lock when its holder dies, so none is ever stale."""
    with (folder / LOCK).open("a+") as file:
        # A reader holds the lock for an instant to see whether the run is alive.
        deadline = time.monotonic() + _LOCK_PATIENCE
        while not _try_lock(file.fileno(), fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                file.seek(0)
                raise InputError(f"{folder} is in use by another run ({file.read().strip()})")
            time.sleep(0.02)
        file.truncate(0)
        try:
            os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}\n".encode())
            yield
        finally:
            # A forked child shares the lock, and closing the file alone would leave it with the child.
            fcntl.flock(file, fcntl.LOCK_UN)


def is_running(folder: Path) -> bool:
    """Whether a driver holds the folder now."""
    try:
        with (folder / LOCK).open() as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def handover_bytes(folder: Path) -> int:
    """The size of the prerequisites' files that a run holds."""
    total = 0
    for path in (folder / HANDOVER).glob("*"):
        # A running driver deletes them as they are used.
        with suppress(OSError):
            total += path.stat().st_size
    return total


def write_whole(path: Path, content: bytes) -> None:
    """Write a file that is, after any crash, either complete or as it was."""
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
