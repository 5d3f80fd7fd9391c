"""The layout of a run folder, and the lock that allows only one driver in it."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from orchestrator.errors import InputError

JOURNAL = "journal.sqlite"
#: The original of a journal that had to be repaired.
DAMAGED_JOURNAL = "journal.damaged.sqlite"
RESULT = "result.json"
#: A copy of the study's files, from which a run resumes when the originals are gone.
STUDY = "study"
#: The folders of calls that are kept for inspection.
KEPT_CALLS = "calls"
#: The files of prerequisites, until all that need them have run.
HANDOVER = "handover"
#: The files of the best designs.
BEST = "best"
#: A folder for each call that is a job, until its end is in the journal.
JOBS = "jobs"
#: What `stop` and `add` ask of the driver.
REQUESTS = "requests"
#: Safe to delete.
CACHE = "cache"
LOCK = ".lock"
#: Disk space that is reserved during a run, and freed if the disk fills.
RESERVE = ".reserve"

NO_LOCKS_ADVICE = (
    "A run folder needs working file locks. Put it on a local disk, or have the file system mounted with "
    "locks: `flock` on Lustre, and a running lock daemon on NFS."
)

_LOCK_TIMEOUT_SECONDS = 2.0
_held_locks: set[int] = set()


def persistent_path(path: Path) -> Path:
    """The path, or in a Ray job a relative one under the home folder, since Ray deletes the job's folder."""
    in_job = not path.is_absolute() and "working_dir_files" in Path.cwd().parts
    return Path.home() / path if in_job else path


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock the folder. The system releases the lock when its holder dies, so none is ever stale."""
    with _take_lock(folder) as file:
        _held_locks.add(file.fileno())
        try:
            file.truncate(0)
            os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}\n".encode())
            yield
        finally:
            _held_locks.discard(file.fileno())
            # A child that has only just been forked may still share it.
            fcntl.flock(file, fcntl.LOCK_UN)


def _take_lock(folder: Path) -> IO[str]:
    with ExitStack() as on_failure:
        try:
            file = on_failure.enter_context((folder / LOCK).open("a+"))
        except OSError as error:
            raise InputError(f"cannot write to the run folder {folder}: {error.strerror}") from error
        # A reader holds the lock for an instant to see whether the run is alive.
        deadline = time.monotonic() + _LOCK_TIMEOUT_SECONDS
        try:
            while not _try_lock(file.fileno(), fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    file.seek(0)
                    raise InputError(f"{folder} is in use by another run ({file.read().strip()})")
                time.sleep(0.02)
        except OSError as error:
            # No other kind of lock would help, as SQLite needs the same service for the journal.
            raise InputError(f"cannot lock {folder}: {error.strerror}. {NO_LOCKS_ADVICE}") from error
        on_failure.pop_all()
    return file


def _drop_inherited_locks() -> None:
    """Drop a forked child's share of the lock, which would keep the folder locked after the driver died."""
    while _held_locks:
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, _held_locks.pop(), inheritable=False)
        os.close(nothing)


os.register_at_fork(after_in_child=_drop_inherited_locks)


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
