"""Starts and controls a guard: a helper process that runs a child and kills all its descendants."""

import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from evaluators.processes import guard_program
from evaluators.processes.cancellation import SLICE_SECONDS


@dataclass(frozen=True)
class Exit:
    """A negative `status` is a signal. `strays` counts the processes that had to be killed."""

    status: int
    strays: int = 0

    def __str__(self) -> str:
        with suppress(ValueError):
            if self.status < 0:
                return f"was killed by {signal.Signals(-self.status).name}"
            if self.status > 128:
                return f"exited with status {self.status} ({signal.Signals(self.status - 128).name})"
        return f"exited with status {self.status}"


def is_readable(descriptor: int, seconds: float) -> bool:
    """Whether a pipe or socket has data or has ended, within some time."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


class Guard:
    """Runs one child at a time. The child is killed even if this process gets SIGKILL.

    `scratch` is a private folder that is deleted when the guard ends.
    """

    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="saea-")).resolve()
        self._busy = False
        self._sending = threading.Lock()
        self._channel, theirs = socket.socketpair()
        self._channel.settimeout(None)
        with theirs:
            theirs.settimeout(None)
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", guard_program.__file__, str(os.getpid()), str(self.scratch)],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                cwd="/",
                start_new_session=True,
            )

    @property
    def is_free(self) -> bool:
        """Whether it can start a child."""
        return not self._busy and self.scratch.is_dir() and not is_readable(self._channel.fileno(), 0)

    def start(self, argv: Sequence[str], cwd: Path, env: Mapping[str, str], streams: Sequence[int]) -> None:
        """Start a child on three streams. If it cannot start, `wait` raises OSError."""
        self._busy = True
        with self._sending:
            guard_program.send(self._channel, ("start", list(argv), str(cwd), dict(env)), streams)

    def wait(self, should_stop: Callable[[], bool] = lambda: False) -> Exit:
        """Wait until the child and all that it started are gone. They are killed once `should_stop`."""
        is_stopping = False
        while not is_readable(self._channel.fileno(), SLICE_SECONDS):
            if not is_stopping and (is_stopping := should_stop()):
                self.stop()
        try:
            (kind, first, second), _ = guard_program.receive(self._channel)
        except EOFError:
            # One of the guard's two processes was killed, and the other is cleaning up.
            self._process.wait()
            return Exit(-signal.SIGKILL)
        self._busy = False
        if kind == "refused":
            raise OSError(first, second)
        return Exit(first, second)

    def stop(self) -> None:
        """From any thread, begin to kill the tree."""
        with self._sending, suppress(OSError):
            guard_program.send(self._channel, ("stop",))

    def close(self) -> None:
        """Kill the tree, wait for that, and remove the scratch folder."""
        with self._sending, suppress(OSError), self._channel:
            self._channel.shutdown(socket.SHUT_RDWR)
        self._process.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)


# Starting a guard takes far longer than a trivial command, so free ones are pooled. `pop` is atomic.
_free: list[Guard] = []
os.register_at_fork(after_in_child=_free.clear)


def _take_free() -> Guard | None:
    with suppress(IndexError):
        while not (guard := _free.pop()).is_free:
            guard.close()
        return guard
    return None


@contextmanager
def borrowed_guard() -> Iterator[Guard]:
    """A free guard. If the block is left with the child still running, its tree is killed."""
    guard = _take_free() or Guard()
    try:
        yield guard
    finally:
        if guard.is_free:
            _free.append(guard)
        else:
            guard.close()


def close_free_guards() -> None:
    """End the guards that no call is using."""
    while guard := _take_free():
        guard.close()
