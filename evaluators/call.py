"""The evaluator interface, with the input (`Call`) and the result (`Outcome`) of one attempt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from signal import SIGINT, SIGKILL, SIGTERM
from typing import Literal, Protocol, TypeAlias

Value: TypeAlias = float | int | str | list[float] | list[int] | list[str] | None
Design: TypeAlias = dict[str, Value]
#: An output: a number, or a vector.
Measured: TypeAlias = float | list[float]


@dataclass(frozen=True)
class Outcome:
    """How a call ended. `outputs` holds every declared output, finite, when done, and nothing otherwise.

    `details` is small and JSON-safe, and goes into the journal (command, exit status, end of the output).
    `files` is the call's folder as one archive, when a later evaluator needs it or it is to be kept.
    """

    status: Literal["done", "failed", "timed out"]
    outputs: Mapping[str, Measured] = field(default_factory=dict)
    error: str | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    files: bytes | None = None


@dataclass(frozen=True)
class Call:
    """The input of one attempt. `needed` has the outcomes of all its prerequisites, direct or not, in order.

    `seed` differs from call to call and is the same when a lost call is repeated. `design` holds the
    values of the call's case too, and `formulas` those of the variables alone, for templates. `folder` is
    where a job works; any other call gets a temporary one.
    """

    design: Design
    number: int = 0
    seed: int = 0
    needed: Mapping[str, Outcome] = field(default_factory=dict)
    formulas: Mapping[str, Measured] = field(default_factory=dict)
    folder: Path | None = None


class Evaluator(Protocol):
    """Measures designs. It is sent to nodes by cloudpickle, with all its files. Threads may share one."""

    def __call__(self, call: Call) -> Outcome:
        """Never raises for a fault of the user's code or program: that is a failed outcome."""

    def close(self) -> None:
        """From any thread: kill its running calls, which then fail, and release what it holds."""


STOPPED = Outcome("failed", error="stopped: the run is ending")
#: The exit statuses of a process that was told to end, and of a shell whose child was.
KILLED_STATUSES = [status for number in (SIGINT, SIGKILL, SIGTERM) for status in (-number, 128 + number)]


def timed_out(timeout: float, details: Mapping[str, object]) -> Outcome:
    """The outcome of a call that was killed after `timeout` seconds."""
    return Outcome("timed out", error=f"still running after {timeout:g} s", details=details)
