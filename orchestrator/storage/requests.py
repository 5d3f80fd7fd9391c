"""Requests to a run's driver, as files, since only the driver writes the journal and it may be elsewhere."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from orchestrator.storage.folder import REQUESTS, write_whole

STOP, STOP_NOW, ADD = "stop", "stop-now", "add"


class Addition(NamedTuple):
    """Designs x (n, D) from a `source`, with their measured outputs, NaN where unknown."""

    path: Path
    source: str
    x: Floats
    measured: Floats


def request_stop(folder: Path, now: bool) -> None:
    """Ask the driver to stop."""
    write_whole(folder / REQUESTS / (STOP_NOW if now else STOP), b"")


def forget_stops(folder: Path) -> None:
    """Delete the requests to stop that were meant for an earlier driver."""
    for name in (STOP, STOP_NOW):
        (folder / REQUESTS / name).unlink(missing_ok=True)


def request_addition(folder: Path, source: str, x: Floats, measured: Floats) -> None:
    """Leave designs for the present driver, or the next."""
    content = json.dumps([source, x.tolist(), measured.tolist()])
    write_whole(folder / REQUESTS / f"{ADD}.{time.time_ns()}.{os.getpid()}", content.encode())


def requested(folder: Path) -> set[str]:
    """The kinds of request that wait."""
    with suppress(OSError):
        return {path.name.partition(".")[0] for path in (folder / REQUESTS).iterdir()}
    return set()


def additions(folder: Path) -> list[Addition]:
    """The designs that wait, the oldest first."""
    found = []
    for path in sorted((folder / REQUESTS).glob(f"{ADD}.*")):
        # The driver may just have taken it.
        with suppress(FileNotFoundError):
            source, x, measured = json.loads(path.read_bytes())
            found.append(Addition(path, source, np.array(x, dtype=float), np.array(measured, dtype=float)))
    return found
