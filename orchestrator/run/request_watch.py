"""Passes the requests of `orchestrator stop` and `orchestrator add` to the coordinator."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.run.coordinator import Coordinator
from orchestrator.run.interrupts import Interrupts
from orchestrator.storage.requests import STOP_NOW, requested

_POLL_SECONDS = 0.5
_SECONDS_TO_RESPOND = 2.0


@contextmanager
def watching_requests(folder: Path, coordinator: Coordinator, interrupts: Interrupts) -> Iterator[None]:
    """Look for requests from a thread, for as long as the block lasts."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(_POLL_SECONDS):
            if kinds := requested(folder):
                coordinator.steer(kinds)
            if STOP_NOW in kinds:
                # The loop may be blocked in an inline call.
                if not ended.wait(_SECONDS_TO_RESPOND):
                    interrupts.stop_at_once()
                return

    thread = threading.Thread(target=watch, name="requests", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
