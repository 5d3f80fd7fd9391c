"""The interface of a backend, and the events that it sends to the coordinator."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import TypeAlias

from evaluators.call import Call
from orchestrator.execution.capacity import Capacity
from orchestrator.execution.messages import ReplayLog, SearchQuery, SearchReply
from orchestrator.execution.worker import Finished


@dataclass(frozen=True)
class Lost:
    """A call's worker or job died. It `counts` against the call unless the cause is known to be another."""

    call: int
    cause: str
    counts: bool = True


@dataclass(frozen=True)
class Withdrawn:
    """A call that an earlier driver was about to submit never reached the scheduler."""

    call: int


@dataclass(frozen=True)
class Notice:
    """Something that the user should know."""

    text: str


@dataclass(frozen=True)
class SearchFailed:
    """The search did not reply: its process `died`, or the algorithm raised."""

    cause: str
    died: bool


@dataclass(frozen=True)
class BackendFailed:
    """A call could not be made, through no fault of the user's code or of a node. None means all jobs."""

    call: int | None
    cause: str


#: None only wakes the coordinator.
Event: TypeAlias = Finished | Lost | Withdrawn | Notice | SearchReply | SearchFailed | BackendFailed | None


class Backend(ABC):
    """Runs the calls and the search. No method blocks on either: their results arrive as events."""

    def __init__(self) -> None:
        #: Safe to put into from any thread, and from a signal handler.
        self.inbox: SimpleQueue[Event] = SimpleQueue()

    def now(self) -> float:
        """Seconds since 1970."""
        return time.time()

    def events(self, timeout: float) -> Sequence[Event]:
        """The queued events, after waiting at most `timeout` seconds for the first."""
        events = []
        with suppress(Empty):
            events.append(self.inbox.get(timeout=timeout))
            while True:
                events.append(self.inbox.get_nowait())
        return events

    def report_demand(self, calls: Sequence[int]) -> None:  # noqa: B027 (only a cluster can grow)
        """Take note of how many calls of each evaluator are running or ready, for autoscaling."""

    @abstractmethod
    def capacity(self) -> Capacity:
        """What can run at once, as last seen."""

    @abstractmethod
    def start_search(self, replay_log: ReplayLog) -> None:
        """Build the search anew, in place of any earlier one."""

    @abstractmethod
    def ask(self, query: SearchQuery) -> None:
        """Send a query to the search; a `SearchReply` or `SearchFailed` follows."""

    @abstractmethod
    def start_call(self, evaluator: int, call: Call) -> None:
        """Start a call; `Finished` or `Lost` follows."""

    @abstractmethod
    def close(self) -> None:
        """End the search and any call that still runs."""
