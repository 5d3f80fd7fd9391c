"""What runs for each call. Every Ray worker imports this, so it imports next to nothing."""

import os
import pickle
import socket
import threading
import time
from dataclasses import dataclass
from typing import Any

from evaluators.call import Call, Evaluator, Outcome


@dataclass(frozen=True)
class Finished:
    """A call's outcome, with when and where it ran."""

    call: int
    outcome: Outcome
    started: float
    ended: float
    worker: str | None


def make_call(evaluator: Evaluator, call: Call, worker: str) -> Finished:
    """Make one call and time it."""
    started = time.time()
    outcome = evaluator(call)
    return Finished(call.number, outcome, started, time.time(), worker)


def inline_task(evaluator: Evaluator, call: Call) -> Finished:
    """A call in a thread of the driver."""
    return make_call(evaluator, call, threading.current_thread().name)


# A Ray worker outlives a call, and keeps the evaluators of its latest run unpacked.
_evaluators: dict[tuple[str, int], Evaluator] = {}


def ray_task(run: str, evaluator: int, pickled: list[Any], call: Call) -> Finished:
    """A call in a Ray worker. `pickled` has a reference in a list, which Ray then does not fetch."""
    import ray

    if (run, evaluator) not in _evaluators:
        for stale in [key for key in _evaluators if key[0] != run]:
            _evaluators.pop(stale).close()
        _evaluators[run, evaluator] = pickle.loads(ray.get(pickled[0]))
    node = ray.get_runtime_context().get_node_id()[:6]
    return make_call(_evaluators[run, evaluator], call, f"{socket.gethostname()}/{node}/{os.getpid()}")
