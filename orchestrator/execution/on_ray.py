"""The backend that runs each call as a Ray task and the search as a Ray actor."""

import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import ray
from ray.exceptions import RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from algorithms import registry
from evaluators.call import Call, Evaluator
from evaluators.python.loading import import_root
from evaluators.python.serialisation import pickle_by_value
from orchestrator.execution import nodes
from orchestrator.execution.actors import SearchActor
from orchestrator.execution.autoscaling import NodeRequests, has_autoscaler, remote_task
from orchestrator.execution.base import Backend, BackendFailed, Lost, SearchFailed
from orchestrator.execution.capacity import Capacity
from orchestrator.execution.machine import usable_cpus
from orchestrator.execution.messages import ReplayLog, SearchQuery, SearchSpec
from orchestrator.execution.worker import ray_task
from orchestrator.study import Study

_NODE_POLL_SECONDS = 1.0
_MOST_SURROGATE_ACTORS = 8
_BYTES_SENT_WITH_EVERY_CALL = 2**15


class RayBackend(Backend):
    """Actors ask for no CPU, so they never starve the calls. `say` takes messages, from any thread."""

    def __init__(
        self,
        study: Study,
        search_spec: SearchSpec,
        evaluators: Sequence[Evaluator],
        say: Callable[[str], None],
        private: bool,
    ) -> None:
        super().__init__()
        self._study, self._search_spec, self._say = study, search_spec, say
        nodes.check_demands(study, lambda: not private and has_autoscaler())
        nodes.check_programs(study, evaluators)
        self._requests = None if private else NodeRequests(study, nodes.demands_of(study))
        self._calls: Sequence[int] = [0] * len(evaluators)
        self._run = uuid.uuid4().hex
        self._small = dict(enumerate(map(cloudpickle.dumps, evaluators)))
        large = [e for e, pickled in self._small.items() if len(pickled) > _BYTES_SENT_WITH_EVERY_CALL]
        # In a list, as Ray would fetch a bare reference for every call.
        self._large = {e: [ray.put(self._small.pop(e))] for e in large}
        self._tasks = [remote_task(ray_task, demand) for demand in nodes.demands_of(study)]
        self._running: dict[int, Any] = {}
        self._search: Any = None
        self._waiting_for: list[str] = []
        self._poll_nodes()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch_nodes, name="nodes", daemon=True)
        self._watcher.start()

    def capacity(self) -> Capacity:
        return self._capacity

    def report_demand(self, calls: Sequence[int]) -> None:
        self._calls = calls

    def start_search(self, replay_log: ReplayLog) -> None:
        self._end_search()
        # Prefer the driver's node: other nodes may be pre-empted, and losing this one stops the run anyway.
        home = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
        self._search = ray.remote(SearchActor).options(num_cpus=0, scheduling_strategy=home).remote()
        stated = self._study.surrogate_actors
        spare = min(_MOST_SURROGATE_ACTORS, usable_cpus() // 2)
        count = (spare if spare > 1 else 0) if stated is None else stated
        self._search.build.remote(self._pickle(replay_log), count, stated is not None)

    def ask(self, query: SearchQuery) -> None:
        self._search.answer.remote(query).future().add_done_callback(self._replied)

    def start_call(self, evaluator: int, call: Call) -> None:
        message, task = (
            pickle.dumps((self._run, evaluator, self._small.get(evaluator), call)),
            self._tasks[evaluator],
        )
        reference = (
            task.remote(message, self._large[evaluator]) if evaluator in self._large else task.remote(message)
        )
        self._running[call.number] = reference
        reference.future().add_done_callback(partial(self._call_ended, call.number))

    def close(self) -> None:
        self._closed.set()
        self._watcher.join(timeout=2)
        if self._requests:
            self._requests.withdraw()
        for reference in list(self._running.values()):
            with suppress(RayError):
                # Forced, since the worker's death is what makes the guard end a simulator's whole tree.
                ray.cancel(reference, force=True)
        self._end_search()

    def _pickle(self, replay_log: ReplayLog) -> bytes:
        """Pickle the spec and log, with the code of a user's algorithm, which no node can import."""
        folders = []
        if self._study.algorithm.name not in registry.NAMES:
            home = getattr(sys.modules.get(self._search_spec.method.__module__), "__file__", None)
            folders = [self._study.folder, *([import_root(Path(home))] if home else [])]
        return pickle_by_value((self._search_spec, replay_log), folders)

    def _end_search(self) -> None:
        # Ray ends an actor whose last handle is gone, without a round trip to a head that may be dead.
        self._search = None

    def _replied(self, future: Future[Any]) -> None:
        error = future.exception()
        if error is None:
            self.inbox.put(future.result())
        else:
            self.inbox.put(SearchFailed(str(error), died=not isinstance(error, RayTaskError)))

    def _call_ended(self, call: int, future: Future[Any]) -> None:
        self._running.pop(call, None)
        error = future.exception()
        if error is None:
            reply = pickle.loads(future.result())
            self.inbox.put(BackendFailed(call, reply) if isinstance(reply, str) else reply)
        elif isinstance(error, RayTaskError | RuntimeEnvSetupError) and not _is_rays_own(error):
            self.inbox.put(BackendFailed(call, f"a worker could not make a call:\n{error}"))
        else:
            self.inbox.put(Lost(call, f"{type(error).__name__}: {error}".partition("\n")[0]))

    def _watch_nodes(self) -> None:
        while not self._closed.wait(_NODE_POLL_SECONDS):
            # A head that restarts is unreachable for a while; if it never returns, Ray ends the driver.
            with suppress(RayError):
                before = self._capacity
                self._poll_nodes()
                if self._capacity != before:
                    self.inbox.put(None)

    def _poll_nodes(self) -> None:
        alive = nodes.live_nodes()
        self._capacity, waiting_for = nodes.cluster_capacity(self._study, list(alive.values()))
        if self._requests:
            self._requests.update(alive, self._capacity, self._calls)
        for message in waiting_for:
            if message not in self._waiting_for:
                self._say(message)
        self._waiting_for = waiting_for


def _is_rays_own(error: BaseException) -> bool:
    """Whether a task raised because Ray failed under it, as when its node is going down."""
    return isinstance(getattr(error, "cause", None), RayError | KeyboardInterrupt)
