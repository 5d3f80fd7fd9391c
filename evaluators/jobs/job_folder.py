"""The folder through which a driver and one job communicate. Either may die at any moment."""

import fcntl
import json
import os
import pickle
import re
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from evaluators.call import Call, Evaluator, Outcome

SCRIPT, LOG = "job.sh", "job.log"
_NAME = re.compile(r"(\d+)-([a-z]+)-([0-9a-f]{10})")


class JobResult(NamedTuple):
    """A call's outcome, with when and where it ran."""

    outcome: Outcome
    started: float
    ended: float
    host: str


@dataclass(frozen=True)
class JobFolder:
    """One attempt of a call, named CALL-SCHEDULER-TOKEN. Its files appear in this order:

    - `call.pickle`, the input;
    - `submission`, the output of the submit command, which holds a lock on it, as a local job then does;
    - `started`, which only one job can create, so that the call cannot run twice;
    - `work/`, the call's folder;
    - `result`, a line of JSON followed by the outcome's archive.
    """

    path: Path
    call: int
    scheduler: str
    #: The job's name at the scheduler. PBS lists 15 characters of it.
    tag: str

    @classmethod
    def at(cls, path: Path) -> Self | None:
        """The job in this folder, or None if it is named like no job."""
        name = _NAME.fullmatch(path.name)
        return None if name is None else cls(path, int(name[1]), name[2], f"saea-{name[3]}")

    @classmethod
    def create(cls, root: Path, scheduler: str, evaluator: Path, call: Call) -> Self:
        """A new job under `root`. `evaluator` is the file of its pickle, which many jobs share."""
        job = cls.at(root / f"{call.number}-{scheduler}-{secrets.token_hex(5)}")
        assert job is not None
        job.path.mkdir(parents=True)
        (job.path / "call.pickle").write_bytes(pickle.dumps((evaluator, replace(call, folder=job.work))))
        return job

    @property
    def work(self) -> Path:
        """The folder in which the call runs."""
        return self.path / "work"

    @contextmanager
    def submitting(self) -> Iterator[BinaryIO]:
        """The locked standard output for the submit command. It records the job even if the driver dies."""
        with (self.path / "submission").open("wb") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield file

    @property
    def is_locked(self) -> bool:
        """Whether the submit command, or a local job, is still running."""
        try:
            with (self.path / "submission").open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, FileNotFoundError) as error:
            return isinstance(error, BlockingIOError)
        return False

    @property
    def job_id(self) -> str | None:
        """The number that the scheduler gave the job, if it has answered."""
        with suppress(FileNotFoundError):
            answer = (self.path / "submission").read_text(errors="replace")
            if found := re.search(r"^(?:Job <)?(\d+)(?:[>;.]|$)", answer, re.MULTILINE):
                return found[1]
        return None

    def load(self) -> tuple[Evaluator, Call]:
        """In the job: what it is to do."""
        evaluator, call = pickle.loads((self.path / "call.pickle").read_bytes())
        return pickle.loads(evaluator.read_bytes()), call

    def claim(self) -> bool:
        """In the job: whether it is the first to start."""
        try:
            (self.path / "started").touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    @property
    def started(self) -> float | None:
        """When the job left the queue."""
        with suppress(FileNotFoundError):
            return (self.path / "started").stat().st_mtime
        return None

    def cancel(self) -> None:
        """Keep the job from starting, and end it if it is local."""
        (self.path / "cancelled").touch()

    @property
    def is_cancelled(self) -> bool:
        """Whether it was cancelled, or its folder deleted."""
        return (self.path / "cancelled").exists() or not self.path.exists()

    def write_result(self, outcome: Outcome, started: float, ended: float) -> None:
        """In the job: leave the result, whole or not at all."""
        head = [asdict(replace(outcome, files=None)), started, ended, socket.gethostname()]
        partial = self.path / "result.partial"
        with partial.open("wb") as file:
            file.write(json.dumps(head, default=str).encode() + b"\n")
            file.write(outcome.files or b"")
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path / "result")

    @property
    def has_result(self) -> bool:
        """Whether the call has ended."""
        return (self.path / "result").exists()

    def result(self) -> JobResult | None:
        """The result, once it is there."""
        with suppress(FileNotFoundError), (self.path / "result").open("rb") as file:
            outcome, *when_and_where = json.loads(file.readline())
            return JobResult(Outcome(**outcome | {"files": file.read() or None}), *when_and_where)
        return None


def jobs_in(root: Path) -> list[JobFolder]:
    """The jobs under a folder, by call number."""
    return sorted(filter(None, map(JobFolder.at, root.glob("*"))), key=lambda job: job.call)
