"""Runs one call on a worker. Every Ray worker imports this module, so it keeps its own imports few."""

import os
import pickle
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from evaluators.call import Call, Evaluator, Outcome

if TYPE_CHECKING:
    from evaluators.command.program_check import ProgramCheck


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


def program_check(evaluator: Evaluator) -> "ProgramCheck | None":
    """The check of a command's programs that the driver has left to the nodes."""
    return getattr(getattr(evaluator, "inner", evaluator), "programs", None)


def missing_program(check: "ProgramCheck") -> str | None:
    """The message for a program that this node lacks."""
    if (fault := check.fault()) is None:
        return None
    return (
        f"on the node {socket.gethostname()}, {fault}\n"
        "Install it there, or have the evaluator ask for a custom resource that only the right nodes have."
    )


# A Ray worker outlives a call, and keeps the evaluators of its latest run unpacked.
_evaluators: dict[tuple[str, int], Evaluator] = {}


def ray_task(message: bytes, large: Sequence[Any] = ()) -> bytes:
    """A call in a Ray worker, from and to plain pickles, which cost less than Ray's own.

    A small evaluator comes in the message, and a large one as a reference that is fetched only once. The
    reply is a `Finished`, or the message for a missing program.
    """
    import ray

    run, evaluator, small, call = pickle.loads(message)
    if (run, evaluator) not in _evaluators:
        for stale in [key for key in _evaluators if key[0] != run]:
            _evaluators.pop(stale).close()
        unpacked = pickle.loads(small or ray.get(large[0]))
        if (check := program_check(unpacked)) and (fault := missing_program(check)):
            return pickle.dumps(fault)
        _evaluators[run, evaluator] = unpacked
    return pickle.dumps(make_call(_evaluators[run, evaluator], call, _worker_name()))


@cache
def _worker_name() -> str:
    import ray

    return f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:6]}/{os.getpid()}"
